"""An appointment's story in plain sentences: who asked, who gave way, and who gained what.

It is told from the trace alone, so it can be had long after the run, and says what the agents really did.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

from sooner.broker.traces.deals import Deal
from sooner.broker.traces.explaining.history import Finish, History, patient_of
from sooner.broker.traces.explaining.obstacles import Obstacles
from sooner.broker.traces.explaining.occasions import asker_of, common_cause, fate_of_offer, occasion
from sooner.broker.traces.storing.reader import Trace
from sooner.broker.traces.words import Dates, plan_name, reason_text, sentence, who
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.rules import Reason
from sooner.schedule.wording import counted, listed, printable, span_of_days

_MOST_FAILED = 5
_MOST_OTHERS = 12
_PURPOSES = {
    "exchange": "an exchange",
    "closure": "a rebooking",
    "move": "a move by staff",
    "load": "a booking from a loaded book",
}
_OUTCOMES = {"committed": "", "aborted": " that fell through", "offered": " on offer", "open": " not yet decided"}
_INCOMPLETE = "The trace is incomplete or was changed, so this may be wrong. `sooner trace check` says where."
_PASSING = Reason.BUSY, Reason.STALE, Reason.NO_ANSWER
"""An agent tries again after these, so a deal that met one says little once a later deal has been decided."""


@dataclass(frozen=True)
class Chapter:
    title: str
    lines: list[str]
    deal: str | None = None
    conversation: str | None = None


@dataclass(frozen=True)
class Story:
    appointment: str
    patient: str
    moved: bool
    summary: list[str]
    chapters: list[Chapter]


class Narrator:
    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.dates = Dates(trace.clock)
        self.history = cache(lambda patient: History(trace, patient))

    def story(self, id: str) -> Story:
        if (patient := patient_of(self.trace, id)) is None:
            raise InputError(self._unknown(id))
        history = self.history(patient)
        deals = [deal for deal in history.deals if any(move.appointment == id for move in deal.moves)]
        made = [deal for deal in deals if deal.outcome == "committed"]
        telling = [d for d in deals if d is deals[-1] or (d.outcome != "open" and d.reason not in _PASSING)]
        failed = [deal for deal in telling if deal.outcome != "committed"][-_MOST_FAILED:]
        chapters = [self.chapter(deal, id) for deal in sorted([*made, *failed], key=lambda deal: deal.rows[0].seq)]
        moves = [move for deal in made for move in deal.moves if move.appointment == id]
        moved = any(move.old and move.new for move in moves)
        if now := history.held().get(id):
            lines, conversation = Obstacles(self.trace, self.history, now).explain()
            title = "Why it is no earlier" if moved else "What stood in the way"
            chapters += [Chapter(title, lines, conversation=conversation)] if lines else []
        summary = list(self._summary(history, id, moves, now))
        if more := len(deals) - len(made) - len(failed):
            summary.append(f"Left out below: {counted(more, 'earlier try', 'earlier tries')} that fell through.")
        if self.trace.chain_ends.trimmed:
            summary.append("The oldest messages were trimmed to the size limit, so its story may have begun before.")
        if self.trace.incomplete:
            summary.append(_INCOMPLETE)
        return Story(id, patient, moved, summary, chapters)

    def headline(self, deal: Deal) -> tuple[str, str]:
        """What a deal was, and how, in a line each."""
        moves, gainer = deal.moves, deal.gainer
        patients = list(dict.fromkeys(move.patient for move in moves))
        if deal.outcome == "committed" and len(patients) > 1 and common_cause(self.trace, deal):
            return f"{listed(patients, most=3)} change places", f"{counted(len(moves), 'move')}, and nobody ends later"
        if deal.outcome == "committed" and gainer:
            history = self.history(gainer)
            days = sum(finish.days_sooner for finish in history.finishes(*history.around(deal)))
            others = [patient for patient in patients if patient != gainer]
            how = f"{listed(others, most=3)} gave way" if others else "Nobody had to give way"
            return f"Patient {gainer} finishes {span_of_days(days) + ' ' if days > 0 else ''}sooner", how
        what = (
            f"{'Rebooking' if deal.purpose == 'closure' else deal.purpose.capitalize()} for {listed(patients, most=2)}"
        )
        if deal.outcome == "aborted" and deal.reason:
            return what, sentence(deal.reason.text)[:-1]
        if len(moves) != 1:
            return what, counted(len(moves), "appointment")
        return what, f"{moves[0].appointment} {self._moved(moves[0], deal.outcome == 'committed')}"

    def chapter(self, deal: Deal, id: str | None = None) -> Chapter:
        """A deal in full, with the appointment `id` and its patient first."""
        title = f"Deal {deal.id}: {_PURPOSES.get(deal.purpose, f'a {deal.purpose}')}"
        title += _OUTCOMES[deal.outcome]
        title += f", on {self.dates.at(deal.rows[0].time)}" if not self.trace.of_run else ""
        return Chapter(title, list(self._told(deal, id)), deal.id, deal.rows[0].conversation)

    def _summary(self, history: History, id: str, moves: list[Move], now: Appointment | None) -> Iterator[str]:
        subject = f"Appointment {id} of {who(history.address)}"
        first = (moves[0].old or moves[0].new) if moves else now.slot if now else None
        if now is None or first is None:
            if last := moves[-1].old if moves and not moves[-1].new else None:
                yield f"{subject} was cancelled. It was on {self.dates.slot(last)}."
            else:
                yield f"{subject} has no booking that this trace shows."
            return
        if first != now.slot:
            times = history.times_moved(id)
            steps = f" It took {times} moves." if times > 1 else ""
            yield f"{subject} moved {self.dates.change(first, now.slot)}.{steps}"
        elif any(move.old for move in moves):
            yield f"{subject} moved and came back: it is on {self.dates.slot(first)}, as at first."
        else:
            yield f"{subject} did not move. It is on {self.dates.slot(first)}."
        held = history.held()
        start = {other: replace(a, slot=history.first_slot(other) or a.slot) for other, a in held.items()}
        finish = next((finish for finish in history.finishes(start, held) if finish.plan == now.plan), None)
        if finish:
            yield sentence(self._finish(finish))
        elif history.notes and (end := history.last(held, now.plan)):
            yield sentence(f"{plan_name(now)} finishes on {self.dates.end(end, end.slot)}, as at first")

    def _finish(self, finish: Finish) -> str:
        plan, now = plan_name(finish.after), self.dates.end(finish.after, finish.after.slot)
        if not finish.days_sooner:
            return f"{plan} still finishes on {now}"
        amount = f"{span_of_days(abs(finish.days_sooner))} {'sooner' if finish.days_sooner > 0 else 'later'}"
        return f"{plan} finishes on {now} instead of {self.dates.end(finish.before, finish.before.slot)}: {amount}"

    def _told(self, deal: Deal, id: str | None) -> Iterator[str]:
        by_patient: dict[str, list[Move]] = {}
        asker = asker_of(self.trace, deal)
        for move in sorted(_nearest_first(deal.moves, id), key=lambda move: move.patient != asker):
            by_patient.setdefault(move.patient, []).append(move)
        yield from occasion(self.trace, deal)
        for patient, moves in list(by_patient.items())[:_MOST_OTHERS]:
            yield from self._part(deal, patient, moves, asker)
        if len(by_patient) > _MOST_OTHERS:
            yield f"And {counted(len(by_patient) - _MOST_OTHERS, 'more patient')}."
        yield self._ending(deal)

    def _gives_way(self, deal: Deal, patient: str, asker: str | None) -> bool:
        if asker or not deal.gainer or deal.outcome != "committed":
            return asker not in (None, patient)
        history = self.history(patient)
        return not any(finish.days_sooner > 0 for finish in history.finishes(*history.around(deal)))

    def _part(self, deal: Deal, patient: str, moves: list[Move], asker: str | None) -> Iterator[str]:
        gives_way = self._gives_way(deal, patient, asker)
        made = deal.outcome == "committed"
        history = self.history(patient)
        lead = "Appointment "
        if gives_way:
            lead = f"Patient {patient} {'gave' if made else 'would give'} way: "
        elif made and deal.gainer and not asker:
            lead = f"Patient {patient} gained: "
        told = [f"{lead}{'; '.join(f'{move.appointment} {self._moved(move, made)}' for move in moves[:_MOST_OTHERS])}."]
        if len(moves) > _MOST_OTHERS:
            told.append(f"The same goes for {counted(len(moves) - _MOST_OTHERS, 'more appointment')}.")
        finishes = history.finishes(*history.around(deal)) if made else ()
        yield " ".join([*told, *(sentence(self._finish(finish)) for finish in finishes)])

    def _moved(self, move: Move, made: bool) -> str:
        if move.old and move.new:
            return f"{'moved' if made else 'would move'} {self.dates.change(move.old, move.new)}"
        slot = move.new or move.old
        where = f"{'booked for' if move.new else 'taken out of'} {self.dates.slot(slot)}" if slot else "left as it was"
        return f"{'was' if made else 'would be'} {where}"

    def _ending(self, deal: Deal) -> str:
        if deal.outcome == "committed":
            if unheard := [who(party) for party in sorted(deal.parties) if party not in deal.yes]:
                return f"It was carried out, but the trace holds no yes from {listed(unheard)}."
            return f"Every party checked it and voted yes: {listed([who(party) for party in sorted(deal.parties)])}."
        if deal.outcome == "offered":
            return fate_of_offer(self.trace, deal)
        for party, reason in deal.no.items():
            if reason is not Reason.CONSENT:
                return f"Nothing changed, since {who(party)} said no: {reason_text(reason)}."
        if deal.ruling and deal.ruling.reason in (Reason.OFFER_OPEN, Reason.UNAVAILABLE):
            return "Nothing changed: one of these appointments was in another offer, or had turned the slot down."
        if deal.ruling and deal.entry:
            return f"Nothing changed, since the office did not enter it: {reason_text(deal.ruling.reason)}."
        silent = listed([who(party) for party in deal.parties if party not in deal.yes and party not in deal.no])
        if deal.outcome == "open":
            return f"It waits for {silent or 'the decision of ' + who(deal.coordinator or '')}."
        return f"Nothing changed, since {silent} did not answer in time." if silent else "Nothing changed."

    def _unknown(self, id: str) -> Fault:
        place = f'appointment "{printable(id)}"'
        remedy = "Use an id from the book, changes.csv or an export, or give a patient's id to list theirs."
        if theirs := sorted(self.history(id).held()):
            return Fault(place, "this is a patient's id.", printable(f"Ask for {listed(theirs, 'or', 20)}."))
        trimmed = " Its oldest messages were trimmed to the size limit." if self.trace.chain_ends.trimmed else ""
        incomplete = f" {_INCOMPLETE}" if self.trace.incomplete else ""
        return Fault(place, f"the trace has no appointment with this id.{trimmed}{incomplete}", remedy)


def _nearest_first(moves: list[Move], id: str | None) -> list[Move]:
    """An appointment's own move, then those that left its new slot or took its old one, and so on outwards."""
    found = [move for move in moves if move.appointment == id]
    for near in found:
        if len(found) > _MOST_OTHERS:
            break
        found += [
            move for move in moves if move not in found and (_meet(move.old, near.new) or _meet(move.new, near.old))
        ]
    return list(dict.fromkeys([*found, *moves]))


def _meet(one: Slot | None, other: Slot | None) -> bool:
    return bool(one and other and (one.resource, one.start) == (other.resource, other.start))
