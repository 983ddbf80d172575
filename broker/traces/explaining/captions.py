"""What a message says, in a few words.

A message class can caption itself, and those of the exchange protocols do. The table here has the settlement's and a
site's own messages, read as plain fields so that a trace from another version still gets its captions.
"""

from collections.abc import Callable
from typing import Any

from sooner.broker.traces.explaining.searches import body_in
from sooner.broker.traces.storing.layout import GAP
from sooner.broker.traces.storing.reader import Row
from sooner.broker.traces.words import Dates, reason_text
from sooner.protocols.message import BROKER, Reply
from sooner.protocols.settlement import Ack, Vote
from sooner.protocols.wire import class_of
from sooner.protocols.words import yes_or_no
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER
from sooner.schedule.wording import counted, listed, printable, span_of_days

_Fields = dict[str, Any]


def line(row: Row, dates: Dates) -> str:
    """The row for a terminal."""
    route, at = f"{row.sender} -> {row.recipient}", dates.iso(row.time, "milliseconds")[:23]
    within = f"deal {row.deal}" if row.deal else f"conversation {row.conversation}"
    return printable(f"{at}  {row.id:<10} {route:<40} {row.kind:<14} {caption(row, dates)}  [{within}]")


def caption(row: Row, dates: Dates) -> str:
    """A kind with no caption of its own, or a malformed body, is shown by its plain fields."""
    fields = row.fields()
    try:
        if row.kind not in _CAPTIONS and (body := body_in(row)) and (own := body.caption(dates)):
            return own
        if row.kind != GAP or row.sender == BROKER:
            return _CAPTIONS[row.kind](fields, dates)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        pass
    plain = (f"{key} {value}" for key, value in fields.items() if key != "deal" and isinstance(value, str) and value)
    return ", ".join(plain)


def is_answer(row: Row) -> bool:
    kind = class_of(row.kind)
    return kind is not None and issubclass(kind, Reply | Vote | Ack)


def verdict(row: Row) -> bool | None:
    """Whether the message is a yes or a no, if it is either."""
    if row.kind in ("refused", "request.not-booked", "request.not-found"):
        return False
    body = body_in(row)
    return body.says_yes() if body else None


def _slot(fields: _Fields, dates: Dates) -> str:
    return dates.slot(Slot(**fields))


def _moves(moves: list[_Fields], dates: Dates) -> str:
    if len(moves) > 1:
        return f"{len(moves)} moves: {listed([move['appointment'] for move in moves], most=4)}"
    old, new = (moves[0][side] and Slot(**moves[0][side]) for side in ("old", "new"))
    return f"{moves[0]['appointment']} {dates.change(old, new)}"


def _answer(fields: _Fields, key: str, yes: str, no: str) -> str:
    return yes_or_no(fields[key], fields.get("reason"), yes, no)


def _turn(fields: _Fields, _: Dates) -> str:
    plan, at_least = fields["plan"] and f"plan {fields['plan']}", fields["at_least"]
    if at_least >= FOREVER:
        return f"quote: what could {plan or 'your plan'} gain?"
    turn = f"turn for {plan}" if plan else "your turn"
    return f"{turn}, if it gains {span_of_days(at_least / DAY_SECONDS)} or more" if at_least else turn


def _turn_over(fields: _Fields, _: Dates) -> str:
    if fields["could_gain"]:
        return f"could gain {span_of_days(fields['could_gain'] / DAY_SECONDS)}"
    deals = counted(fields["deals"], "deal") if fields["deals"] else "no deal"
    if fields["obstacle"] == Reason.NO_SLOT:
        return f"{deals}; no earlier slot can be had"
    return f"{deals}; held back: {reason_text(fields['obstacle'])}" if fields["obstacle"] else deals


def _slots(slots: list[_Fields], dates: Dates) -> str:
    return listed([_slot(slot, dates) for slot in slots], most=2) or "no slot"


def _steps(referral: _Fields) -> str:
    return listed([step["resource"] for step in referral["steps"]])


def _interest(fields: _Fields, _: Dates) -> str:
    windows, wishes = (len(fields["interest"][key]) for key in ("windows", "wishes"))
    return f"times it would accept for {counted(windows, 'appointment')}" + (", and wants sooner" if wishes else "")


def _gap(fields: _Fields, _: Dates) -> str:
    if fields["lost"]:
        return f"{counted(fields['lost'], 'message')} could not be written to disk"
    return "the broker was cut off, and its last messages may be missing"


_CLAIMS = {"open": "not yet booked", "made": "already booked", "other_arguments": "its id was used for another"}
_CAPTIONS: dict[str, Callable[[_Fields, Dates], str]] = {
    GAP: _gap,
    "refused": lambda f, _: reason_text(f["reason"]),
    "note.calendar": lambda f, _: f"has {counted(len(f['bookings']), 'booking')}",
    "note.plans": lambda f, _: f"has {listed([a['id'] for a in f['appointments']], most=4) or 'no appointment'}",
    "turn.open": lambda *_: "how much work is booked?",
    "turn.workload": lambda f, _: f"{span_of_days(f['seconds'] / DAY_SECONDS)} of work",
    "turn.begin": lambda *_: "which plans want a turn?",
    "turn.wishes": lambda f, _: f"wants {counted(len(f['turns']), 'turn')}",
    "turn.take": _turn,
    "turn.over": _turn_over,
    "turn.close": lambda *_: "the run is over",
    "turn.closed": lambda f, _: f"ends with {counted(len(f['appointments'] or f['bookings']), 'appointment')}",
    "deal.settle": lambda f, d: f"{f['purpose']}: {_moves(f['moves'], d)}",
    "deal.prepare": lambda f, d: _moves(f["moves"], d),
    "deal.vote": lambda f, _: _answer(f, "yes", "yes", "no"),
    "deal.decision": lambda f, _: _answer(f, "committed", "commit", "abort"),
    "deal.ack": lambda *_: "stored",
    "deal.inquire": lambda *_: "how did it end?",
    "deal.settled": lambda f, _: _answer(f, "committed", "committed", "aborted"),
    "booking.ask": lambda f, d: f"a free slot from {d.at(f['window'][0][0], f['seconds'] > 0)}?",
    "booking.offer": lambda f, d: _slot(f["slot"], d) if f["slot"] else "no free slot",
    "booking.ask-offer": lambda f, d: f"a slot from {d.at(f['window'][0][0], f['seconds'] > 0)}?",
    "booking.offered": lambda f, d: _slots(f["slots"], d) + (", past its due date" if f["late"] else ""),
    "request.book": lambda f, _: f"book {_steps(f['referral'])}",
    "request.booking-made": lambda f, d: f"booked {_slots([a['slot'] for a in f['appointments']], d)}",
    "request.not-booked": lambda f, _: reason_text(f["reason"]),
    "request.ask-choices": lambda f, _: f"which slots for {_steps(f['referral'])}?",
    "request.choices": lambda f, d: _slots(f["slots"], d),
    "request.load": lambda f, _: f"load {counted(len(f['appointments']), 'appointment')}",
    "request.rows-loaded": lambda f, _: f"{len(f['added'])} added, {len(f['misfits']) + len(f['clashes'])} left out",
    "request.pause": lambda f, _: "no exchange during this load" if f["seconds"] else "the load is over",
    "request.cancel": lambda f, _: f"cancel {f['appointment']}",
    "request.cancelled": lambda f, _: f"{f['appointment']['id']} {'is' if f['done'] else 'will be'} cancelled",
    "request.pin": lambda f, _: f"{'pin' if f['pinned'] else 'unpin'} {f['appointment']}",
    "request.set-profile": lambda f, _: f"change {listed(f['fields'])}",
    "request.close": lambda f, d: f"{'reopen' if f['reopen'] else 'close'} {' to '.join(map(d.at, f['span']))}",
    "closure.displace": lambda f, d: f"{f['appointment']} must leave {_slot(f['slot'], d)}",
    "office.claim": lambda *_: "is this request new?",
    "office.claimed": lambda f, _: _CLAIMS[f["state"]],
    "office.withdraw": lambda *_: "give up this attempt",
    "office.locate": lambda f, _: f"whose is {f['appointment']}?",
    "office.answer": lambda f, _: f"{'accept' if f['accept'] else 'decline'} offer {f['offer']}",
    "office.answered": lambda f, _: f"offer {f['offer']['id']} is {f['offer']['state']}",
    "office.resolve": lambda *_: "end this deal without its coordinator",
    "office.resolved": lambda f, _: _answer(f, "committed", "committed", "aborted"),
    "office.give-up": lambda f, _: f"wait no longer for {f['department']}",
    "offer.review": lambda f, _: f"end {counted(len(f['ruled_out']), 'offer')}" if f["ruled_out"] else "any offers?",
    "offer.left": lambda f, _: f"{counted(len(f['moves']), 'offer')} open",
    "offer.consented": lambda f, d: f"all have accepted: {_moves(f['moves'], d)}",
    "offer.ended": lambda *_: "the offer has ended",
    "ledger.witness": lambda f, d: f"{'must ask its patient' if f['asks'] else 'agrees'}: {_moves(f['moves'], d)}",
    "ledger.enter": lambda f, d: f"{f['purpose']}: {_moves(f['moves'], d)}",
    "ledger.entered": lambda f, _: _answer(f, "committed", "entered, so it is committed", "not entered"),
    "ledger.lookup": lambda *_: "was it entered?",
    "ledger.doubt": lambda *_: "its coordinator does not answer",
    "ledger.check-in": lambda f, _: f"has carried out {counted(f['deals'], 'deal')}",
    "ledger.checked-in": lambda f, _: f"its calendar is {f['standing']}",
    "ledger.summon": lambda *_: "compare yourself with the ledger",
    "ledger.recall": lambda *_: "which appointments are mine?",
    "ledger.recalled": lambda f, _: counted(len(f["bookings"]), "appointment"),
    "wake.register": _interest,
    "wake.turn": lambda *_: "an earlier slot may be had",
    "wake.over": lambda f, _: "an offer is out" if f["offered"] else "interrupted" if f["interrupted"] else "done",
    "wake.still-free": lambda f, d: _slots(f["slots"], d),
}
