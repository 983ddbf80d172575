"""Audits a trace with no other file. The checks of the protocol read messages alone, and never a digest."""

from collections.abc import Iterator
from pathlib import Path

from sooner.broker.traces.auditing.chain import check_chain, parse_fingerprint
from sooner.broker.traces.auditing.findings import Check, Findings, Holes, overturned
from sooner.broker.traces.auditing.replay import Replay
from sooner.broker.traces.deals import Deal, every_deal
from sooner.broker.traces.storing.reader import DamagedError, Filter, Row, Trace, open_trace
from sooner.broker.traces.words import Dates, who
from sooner.protocols.ledger import Doubt
from sooner.protocols.message import OFFICE, role_of
from sooner.protocols.notes import PlansNote
from sooner.protocols.settlement import Inquire
from sooner.protocols.turns import Close, Closed
from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import Clock
from sooner.schedule.wording import counted, listed

_Fault = tuple[Check, Row, str]
_MOST_NAMED = 20
_SILENCE_SECONDS = 60


def audit_file(place: Path, fingerprint: str | None = None) -> Findings:
    found, earlier = Findings(), None if fingerprint is None else parse_fingerprint(fingerprint)
    try:
        with open_trace(place) as trace:
            trace.db.execute("BEGIN")  # one view of a trace that is still written
            check_chain(trace, found, earlier)
            holes = Holes(trace)
            _check_deals(trace, holes, found)
            Replay(trace, holes, found).check()
            _check_run(trace, found)
            found.notes[:0] = _limits(trace, holes, found)
    except DamagedError as error:
        found.fault("digests", None, f"The audit could not go on: {error.faults[0].cause}")
        found.counts["broken off"] = 1
    return found


def _check_deals(trace: Trace, holes: Holes, found: Findings) -> None:
    dates = Dates(trace.clock)
    for deal in every_deal(trace):
        faults = [*_contradictions(deal, trace.of_run), *_unsupported(deal, holes)]
        if overturned(trace, deal):
            faults = [fault for fault in faults if fault[0] != "endings"]
            ids = listed([move.appointment for move in deal.moves])
            found.notes.append(
                f"Deal {deal.id} was committed, and the office had forgotten it after a restart, as after a restore "
                f"from a backup. See where {ids} now stand."
            )
        for check, row, text in faults:
            found.fault(check, row.seq, f"Deal {deal.id} {text}.")
        waiting = listed([who(party) for party in (_unreleased(deal) if trace.of_run else _in_doubt(trace, deal))])
        if holes.hide(deal) and (waiting or any(_lacking(deal))):
            found.counts["partly recorded"] += 1
        elif waiting and trace.of_run:
            found.fault("endings", deal.rows[-1].seq, f"Deal {deal.id} did not end for {waiting}.")
        elif waiting:
            found.counts["open"] += 1
            if found.counts["open"] <= _MOST_NAMED:
                since = dates.at(deal.rows[0].time)
                found.notes.append(f"Deal {deal.id}, begun on {since}, is not known to have ended for {waiting}.")
        elif deal.prepares:
            # With presumed abort, a deal that nobody holds for needs no decision.
            found.counts["committed" if deal.outcome == "committed" else "aborted"] += 1


def _unreleased(deal: Deal) -> list[str]:
    """In a run nothing is lost, so each party that promised must be told, and must acknowledge a commit."""
    released = deal.acks if deal.outcome == "committed" else {row.recipient for row, _ in deal.decisions}
    return [party for party in deal.yes if party not in released]


def _in_doubt(trace: Trace, deal: Deal) -> Iterator[str]:
    """On a site a party asks for as long as it holds. One that has since spoken only of other things does not."""
    told = {row.recipient for row, _ in deal.decisions} | deal.acks.keys()
    asking = dict.fromkeys(row.sender for row in deal.rows if row.kind in (Inquire.kind, Doubt.kind))
    for party in (party for party in (asking if deal.decisions else deal.yes) if party not in told):
        last = trace.first("sender = ? ORDER BY seq DESC", party)
        if last and last.time < deal.rows[-1].time + _SILENCE_SECONDS:
            yield party


def _contradictions(deal: Deal, of_run: bool) -> Iterator[_Fault]:
    """What is wrong whatever else may be missing."""
    for row, _ in deal.prepares.values():
        if row.sender != deal.coordinator:
            yield "votes", row, f"has a second coordinator, {who(row.sender)}"
    for row, _ in deal.decisions:
        if deal.coordinator not in (None, row.sender) and (of_run or row.sender != OFFICE):
            yield "votes", row, f"is decided by {who(row.sender)}, which does not coordinate it"
    if deal.outcome == "committed":
        # A coordinator forgets a commit that all have acknowledged, and may then answer a late inquiry with an abort.
        aborts = [r for r, yes in deal.decisions if not yes and deal.acks.get(r.recipient, r).seq >= r.seq]
        aborts += [row for row, report in deal.reports if not report.committed]
        if aborts:
            yield "endings", aborts[0], "is both committed and aborted"
    shares = {party: set(prepare.moves) for party, (_, prepare) in deal.prepares.items()}
    for move in deal.moves if deal.commit else ():
        for party in move.parties():
            if party in shares and move not in shares[party]:
                yield (
                    "votes",
                    deal.prepares[party][0],
                    f"does not show {who(party)} the same move of {move.appointment}",
                )


def _unsupported(deal: Deal, holes: Holes) -> Iterator[_Fault]:
    return (fault for fault in _lacking(deal) if not holes.hide(deal, fault[1].seq))


def _lacking(deal: Deal) -> Iterator[_Fault]:
    """The messages that lack those which must have come before them."""
    for party, row in deal.yes.items():
        if party not in deal.prepares or deal.prepares[party][0].seq > row.seq:
            yield "votes", row, f"has a vote from {who(party)}, which was not asked"
    if commit := deal.commit:
        if not deal.prepares:
            yield "votes", commit, "is committed, though nobody was asked"
        for party in deal.parties:
            if deal.yes.get(party, commit).seq >= commit.seq:
                how = "over the no of" if party in deal.no else "without the vote of"
                yield "votes", commit, f"is committed {how} {who(party)}"
    for row in (*deal.acks.values(), *(row for row, report in deal.reports if report.committed)):
        if commit is None or commit.seq > row.seq:
            yield "endings", row, f"is taken as committed by {who(row.sender)}, with no such decision"
            break


def _check_run(trace: Trace, found: Findings) -> None:
    """A run over a book ends with every agent's final state, in which no plan may finish later."""
    ends = trace.chain_ends
    if ends.last and not (ends.live or ends.closed):
        found.fault("endings", ends.last, "The trace was never closed: its run broke off.")
    if not trace.of_run:
        return
    unanswered = {row.recipient for row in trace.rows(Filter(kinds=[Close.kind]))}
    if not unanswered:
        found.fault("endings", trace.ends[1], "The chair never closed the run.")
    for row in trace.rows(Filter(kinds=[Closed.kind])):
        unanswered.discard(row.sender)
        closed = row.body(Closed)
        if closed is None or closed.open_deals:
            found.fault("endings", row.seq, f"The run ended with a deal still open for {who(row.sender)}.")
        elif role_of(row.sender) == "patient":
            _check_promise(trace, found, row, closed)
    if unanswered:
        found.fault("endings", trace.ends[1], f"No final state came from {listed(sorted(map(who, unanswered)))}.")


def _check_promise(trace: Trace, found: Findings, row: Row, closed: Closed) -> None:
    first = trace.first("sender = ? AND +kind = ? ORDER BY seq", row.sender, PlansNote.kind)
    if (note := first and first.body(PlansNote)) is None:
        found.fault("promise", row.seq, f"The plans with which {who(row.sender)} began are not in the trace.")
        return
    ids = {appointment.id for appointment in note.appointments}
    if lost := sorted(ids - {appointment.id for appointment in closed.appointments}):
        found.fault("promise", row.seq, f"At the end, {who(row.sender)} no longer has {listed(lost)}.")
    after = _completions([a for a in closed.appointments if a.id in ids], trace.clock)
    for plan, before in _completions(list(note.appointments), trace.clock).items():
        found.counts["plans"] += 1
        if after.get(plan, before) > before:
            found.fault("promise", row.seq, f"A plan of {who(row.sender)} finishes later than it did at the start.")


def _completions(appointments: list[Appointment], clock: Clock) -> dict[str, int]:
    return {a.plan: a.end(a.slot, clock) for a in sorted(appointments, key=lambda a: a.end(a.slot, clock))}


def _limits(trace: Trace, holes: Holes, found: Findings) -> Iterator[str]:
    if trimmed := trace.chain_ends.trimmed:
        yield f"The size limit has taken the oldest {counted(trimmed, 'message')}."
    if holes.gaps:
        rows = listed([f"{seq:,}" for seq in holes.gaps])
        yield f"A broker that was cut off, or a full disk, may have left messages unrecorded before row {rows}."
    if partly := found.counts["partly recorded"]:
        yield f"For {counted(partly, 'deal')}, only what was recorded could be checked."
    if unseen := found.counts["slots given unseen"]:
        yield (
            f"For {counted(unseen, 'slot')}, the resource's whole calendar was not known, so only a clash with a "
            "booking that the trace shows would be found."
        )
