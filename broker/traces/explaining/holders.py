"""Who had the earlier slots that an appointment could not get, and why they could not give them up.

Nobody asked these holders, so their reasons are worked out here, by the loosest rules that any run could have had.
"""

from collections.abc import Callable, Iterator

from sooner.broker.traces.explaining.history import History, loosest_diary
from sooner.schedule.appointment import Appointment
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans, common, covers
from sooner.schedule.wording import listed

_MOST_HOLDERS = 150
_FURTHEST_SECONDS = 366 * DAY_SECONDS
_WHY = {
    Reason.PINNED: "cannot be moved at all",
    Reason.CHOSEN: "would lose a time that was chosen for them",
    Reason.LINKED: "can be moved only in the hospital's record system",
    Reason.URGENT: "may not be delayed, being urgent",
    Reason.SERIES: "would break the rhythm of a series",
    Reason.LATER: "would finish their own plan later",
    Reason.DUE: "would miss a due date",
    Reason.ORDER: "would come too late for their next step",
    Reason.MAX_GAP: "would leave too long a gap between steps",
    Reason.OVERLAP: "would clash with another of their appointments",
    Reason.LENGTH: "would need a slot of another length",
    None: "may be held by booked gaps, availability, site, travel, notice, an opt-out or a limit on moves",
}


def earlier_slots(
    calendar: Calendar, spans: Spans, appointment: Appointment, history: Callable[[str], History], seq: int
) -> Iterator[str]:
    """The state of a calendar within these spans, before row `seq`."""
    name, slot = calendar.resource.name, appointment.slot
    spans = common(spans, ((slot.start - _FURTHEST_SECONDS, slot.start),))
    holders = [b for b in calendar.between(slot.start - _FURTHEST_SECONDS, slot.start) if covers(spans, b.slot.start)]
    if any(next(calendar.free(slot.taken_seconds, first, stop - 1), None) is not None for first, stop in spans):
        yield f"At {name} some of that time is free, but on offer, kept for urgent patients or of no use to the plan."
    elif not holders and (overlapping := _overlapping(calendar, spans, appointment)):
        yield f"In that time, every start at {name} would overlap {listed(overlapping, 'or')}."
    elif not holders and calendar.resource.slots is not None:
        yield f"The book has no such slot at {name}. A hospital file with its hours would add the free ones."
    elif not holders:
        yield f"In that time, {name} has no slot that is open and long enough."
    if own := [booking.appointment for booking in holders if booking.patient == appointment.patient]:
        yield f"At {name} the patient is already booked in that time, for {listed(own)}."
        holders = [booking for booking in holders if booking.patient != appointment.patient]
    groups: dict[Reason | None, list[str]] = {}
    for booking in holders[-_MOST_HOLDERS:]:
        groups.setdefault(_objection(booking, appointment, history(booking.patient), seq), []).append(
            booking.appointment
        )
    if len(holders) == 1:
        only = f"{holders[0].appointment} of patient {holders[0].patient}"
        held = f"The {'other' if own else 'only earlier'} booking at {name} is {only}"
        yield f"{held}, who {'' if None in groups else 'in a swap '}{_WHY[next(iter(groups))]}."
    elif holders:
        ranked = sorted(groups.items(), key=lambda group: -len(group[1]))
        counts = ["all" if len(ids) == len(holders) else str(len(ids)) for _, ids in ranked]
        parts = [
            f"{count} {_WHY[reason]} ({listed(ids, most=3)})"
            for count, (reason, ids) in zip(counts, ranked, strict=True)
        ]
        some = f" with the last {_MOST_HOLDERS}" if len(holders) > _MOST_HOLDERS else ""
        yield f"At {name}, {len(holders):,} appointments hold the earlier slots. In a swap{some}, {'; '.join(parts)}."


def _overlapping(calendar: Calendar, spans: Spans, appointment: Appointment) -> list[str]:
    """The other bookings that reach into slots which start within these spans."""
    seconds = appointment.slot.taken_seconds
    starts = (start for first, stop in spans for start in calendar.starts(seconds, first, stop - 1))
    ids = (booking.appointment for start in starts for booking in calendar.rivals(start, start + seconds))
    return [id for id in dict.fromkeys(ids) if id != appointment.id]


def _objection(holder: Booking, appointment: Appointment, history: History, seq: int) -> Reason | None:
    held = history.held(seq)
    if holder.appointment not in held or not history.notes:
        return None
    swapped = {holder.appointment: held[holder.appointment].slot.at(appointment.slot.start)}
    reasons = {breach.reason for breach in loosest_diary(held, history.trace.clock).objections(swapped)}
    if holder.slot.taken_seconds != appointment.slot.taken_seconds:
        reasons.add(Reason.LENGTH)
    return next((reason for reason in _WHY if reason in reasons), None)
