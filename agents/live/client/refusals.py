"""Why an agent would not book, move or cancel, in words that give the cause and the remedy."""

from sooner.protocols.message import Body, Refused, Reply
from sooner.protocols.moving import AskMoveChoices, Reschedule
from sooner.protocols.requests import NotBooked, NotFound
from sooner.schedule.rules import Reason

SEE_STATUS = "See `sooner status` for which parts are up."

_ORDER = (Reason.ORDER, Reason.BOOKED_GAP, Reason.LONG_GAP, Reason.MAX_GAP)
_WORDS = {
    Reason.BUSY: ("another deal holds the patient or the slot", f"Try again in a moment. {SEE_STATUS}"),
    Reason.FULL: ("the slot has been taken", "Choose another."),
    Reason.NOTICE: ("that time lies in the past", "Choose a later one."),
    Reason.ALTERED: (
        "the patient already has a plan of that name",
        "Give another name, or none. To add a step to that plan, use --before or --after.",
    ),
    Reason.LOST: (
        "the patient has no such appointment, or it is cancelled",
        "`sooner patient` lists those that stand.",
    ),
    Reason.PINNED: ("a pin stands in the way", "Lift it with `sooner pin --undo`."),
    Reason.ATTENDED: (Reason.ATTENDED.text, "Book a new appointment, or take the mark back with `sooner mark`."),
    Reason.SITE: ("that would change another department's schedule", "Ask the operator."),
    Reason.SERIES: ("a later visit of the series cannot move with it", "Lift its pin, or move this visit alone."),
    Reason.KIND: ("the appointment needs no resource of that kind", "Cancel it and book the other, if that is meant."),
    Reason.LINKED: (Reason.LINKED.text, "The change then comes here by itself."),
    Reason.NOT_WRITTEN: (Reason.NOT_WRITTEN.text, "See `sooner conflicts`, or make the change in the record system."),
}


def why_not(reply: Reply | None, request: Body) -> str:
    """What follows "Not booked: " or the like."""
    if isinstance(reply, NotFound):
        reply = NotBooked(reason=Reason.LOST)
    elif isinstance(reply, Refused) and reply.reason is not Reason.NO_ANSWER:
        reply = NotBooked(reason=reply.reason)
    if not isinstance(reply, NotBooked):
        return f"the patient's agent did not answer.\n  {SEE_STATUS}"
    cause, remedy = _cause_and_remedy(reply, request)
    return f"{cause}{f' (see appointment {reply.appointment})' if reply.appointment else ''}.\n  {remedy}"


def _cause_and_remedy(reply: NotBooked, request: Body) -> tuple[str, str]:
    reason, where = reply.reason, reply.resource or "a resource"
    if reason is Reason.NO_ANSWER:
        return f"{where} did not answer", SEE_STATUS
    if reason is Reason.CLOSED and reply.all_day:
        return f"{where} is closed on that day, or not open for long enough", "Choose another day."
    if reason is Reason.CLOSED:
        return f"{where} has no slot that starts at that time", "Check its hours and closures, or give only the day."
    if reason is Reason.UNAVAILABLE and reply.resource:
        return f"{where} has no free slot on that day that suits the patient and the plan", "Choose another day."
    moving = request.rescheduling if isinstance(request, Reschedule | AskMoveChoices) else None
    along = " With --with-later-steps, later steps move too." if moving and not moving.with_later_steps else ""
    if reason is Reason.NO_SLOT and reply.appointment:
        return f"{where} has no free slot before the plan's next step", f"Move that step first, to make room.{along}"
    if reason is Reason.NO_SLOT:
        return (
            f"{where} has no free slot within two years that suits the patient and the plan",
            "Check its hours and the patient's availability.",
        )
    if reason is Reason.BUNCHED:
        return reason.text, f"Choose another day, or add --short-gap if that is meant.{along}"
    if reason in _ORDER and moving:
        return reason.text, f"Choose another time.{along}"
    return _WORDS.get(reason, (reason.text, "Choose another slot."))
