"""What set a deal off, and on a site what became of one that had to wait for people."""

from collections.abc import Iterator

import msgpack

from sooner.broker.traces.deals import Deal, deal_of, deals
from sooner.broker.traces.explaining.searches import body_in
from sooner.broker.traces.storing.reader import Filter, Trace
from sooner.broker.traces.words import Dates, sentence, who
from sooner.protocols.consent import KeepAnswer
from sooner.protocols.explaining import Occasion
from sooner.protocols.ledger import OfferEnded, Witness
from sooner.protocols.message import name_of, patient_address, resource_address, role_of
from sooner.protocols.offers import Answered
from sooner.protocols.settlement import Move, Prepare
from sooner.schedule.rules import Reason
from sooner.schedule.wording import listed

_REQUESTS = {
    "booking": "asked for this booking",
    "cancellation": "asked to cancel",
    "load": "loaded a book",
    "move": "asked for this move",
}
_LOOKED_BACK = 20
_FREED = {"cancellation": "was cancelled", "closure": "was rebooked", "move": "was moved by staff"}


def common_cause(trace: Trace, deal: Deal) -> str | None:
    """What set a deal off that no one patient asked for, as its protocol words it."""
    root = trace.first("conversation = ? ORDER BY seq", deal.rows[0].conversation) if deal.rows else None
    return body.occasion() if root and isinstance(body := body_in(root), Occasion) else None


def asker_of(trace: Trace, deal: Deal) -> str | None:
    """The patient for whom an exchange was sought, whether or not it had to gain."""
    if common_cause(trace, deal):
        return None
    if deal.gainer or deal.purpose != "exchange":
        return deal.gainer
    request = trace.cause_of(deal.rows[0])
    return name_of(request.sender) if request and role_of(request.sender) == "patient" else None


def occasion(trace: Trace, deal: Deal) -> Iterator[str]:
    if deal.purpose == "closure":
        yield "Its slot was closed, so the patient's agent looked for another. Unlike an exchange, that may be later."
    elif deal.purpose in _REQUESTS:
        root = trace.first("conversation = ? ORDER BY seq", deal.rows[0].conversation)
        if root and role_of(root.sender) in ("operator", "desk"):
            yield sentence(f"{who(root.sender)} {_REQUESTS[deal.purpose]}")
    elif cause := common_cause(trace, deal):
        yield cause
    elif asker := asker_of(trace, deal):
        yield from _freed(trace, deal)
        yield f"The agent of patient {asker} asked {'to finish sooner' if deal.gainer else 'for an earlier slot'}."
        if offer := _ticket(deal):
            yield f"It had been offered as deal {offer}, and everyone who was asked had accepted."


def _ticket(deal: Deal) -> str | None:
    return next((witness.ticket for row in deal.rows if (witness := row.body(Witness)) and witness.ticket), None)


def _freed(trace: Trace, deal: Deal) -> Iterator[str]:
    """For each slot that the deal fills without emptying, the last deal before it that emptied the slot."""
    dates, vacated = Dates(trace.clock), {move.old for move in deal.moves}
    for slot in dict.fromkeys(move.new for move in deal.moves if move.new and move.new not in vacated):
        where = "recipient = ? AND +kind = ? AND seq < ? AND instr(body, ?) ORDER BY seq DESC LIMIT ?"
        values = resource_address(slot.resource), Prepare.kind, deal.rows[0].seq, msgpack.packb(slot.start)
        for row in list(trace.select(where, *values, _LOOKED_BACK)):
            earlier = deal_of(trace, row.deal or "")
            leavers = [move.appointment for move in earlier.moves if move.old == slot]
            change = len(leavers) - sum(move.new == slot for move in earlier.moves)
            if earlier.outcome == "committed" and change:
                if change > 0:
                    how = f"{leavers[0]} {_FREED.get(earlier.purpose, 'moved')} (deal {earlier.id})"
                    yield f"The slot on {dates.slot(slot)} had come free when {how}."
                break


def fate_of_offer(trace: Trace, deal: Deal) -> str:
    asked = [who(party) for party, reason in deal.no.items() if reason is Reason.CONSENT]
    return f"It needed the consent of {listed(asked) or 'a patient'}. {_answer(trace, deal)}"


def _answer(trace: Trace, deal: Deal) -> str:
    dates, began, state = Dates(trace.clock), deal.rows[0].seq, None
    about = "kind = ? AND seq > ? AND instr(body, ?) ORDER BY seq"
    for row in trace.select(about, Witness.kind, began, msgpack.packb(deal.id)):
        if row.deal and row.deal != deal.id and deal_of(trace, row.deal).outcome == "committed":
            return f"The offer was accepted, and carried out as deal {row.deal}."
    for row in trace.select(about, Answered.kind, began, f"{deal.id}.".encode()):
        if (answered := row.body(Answered)) and answered.offer.id.rpartition(".")[0] == deal.id:
            state = answered.offer.state
            if state == "declined":
                return f"Patient {answered.offer.patient} declined on {dates.at(row.time)}."
    if state == "expired" or any(_unanswered(trace, began, move) or _spent(trace, began, move) for move in deal.moves):
        return "The offer expired without an answer."
    if state == "unavailable" or _overtaken(trace, deal):
        return "The offer lapsed, because the schedule changed before it could be carried out."
    return f"{'Not everyone has answered' if state else 'No answer is recorded'}: `sooner offers` lists the open ones."


def _overtaken(trace: Trace, deal: Deal) -> bool:
    ids = {move.appointment for move in deal.moves}
    for patient in {move.patient for move in deal.moves}:
        for later in deals(trace, Filter(agents=[patient_address(patient)]), deal.rows[0].seq):
            if later.outcome == "committed" and any(move.appointment in ids for move in later.moves):
                return True
    return False


def _unanswered(trace: Trace, after: int, move: Move) -> bool:
    """Whether the first question about this move stayed open until its time was up."""
    open_until, where = 0.0, "recipient = ? AND +kind = ? AND seq > ? ORDER BY seq"
    for row in trace.select(where, patient_address(move.patient), KeepAnswer.kind, after):
        if (kept := row.body(KeepAnswer)) and kept.appointment == move.appointment:
            if open_until and kept.answer.open_until != open_until:
                return not kept.by and row.time >= open_until
            open_until = kept.answer.open_until
    return False


def _spent(trace: Trace, after: int, move: Move) -> bool:
    """How a trace of version 1 shows that an offer has expired."""
    ended = trace.select(
        "recipient = ? AND +kind = ? AND seq > ?", patient_address(move.patient), OfferEnded.kind, after
    )
    return any((body := row.body(OfferEnded)) and move in body.spent for row in ended)
