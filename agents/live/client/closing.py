"""Looking ahead to a closure. This is a task of a `Client`."""

from sooner.agents.live import limits
from sooner.agents.live.client.agent import Client
from sooner.agents.live.resource.closures import past_due, rebooking_order
from sooner.agents.live.rhythm import taken_span
from sooner.agents.tasks import Task
from sooner.protocols.closures import AskRebooking, Rebooking
from sooner.protocols.message import patient_address
from sooner.protocols.requests import Displaced
from sooner.protocols.settlement import Move
from sooner.schedule.calendar import Booking


def preview(
    client: Client, resource: str, first: int, last: int, same_resource: bool = False
) -> Task[tuple[Displaced, ...]]:
    """What `Client.close` would do if nothing else changed first. The patients are asked in the order that it uses."""
    span, clock = client.period(first, last), client.config.hospital.clock
    page = yield from client.calendar(resource, span[0] - limits.LONGEST_SECONDS, span[1])
    spans = {booking: taken_span(booking.slot, clock) for booking in page.bookings}
    hit = [booking for booking, (_, end) in spans.items() if end > max(span[0], client.now)]
    moved: dict[str, Move] = {}
    rows: dict[Booking, Displaced] = {}
    for booking in sorted(hit, key=rebooking_order):
        move = moved.get(booking.appointment)  # as the later step of one that came before
        slot = move.new if move and move.new else booking.slot
        if resource in slot.resources and slot.start < span[1]:
            request = AskRebooking(
                appointment=booking.appointment,
                resource=resource,
                span=span,
                taken=tuple(other.new for other in moved.values() if other.new and other.patient != booking.patient),
                moved=tuple(other for other in moved.values() if other.patient == booking.patient),
                same_resource=same_resource,
            )
            answer = yield from client.read(patient_address(booking.patient), request, Rebooking)
            moved |= {move.appointment: move for move in answer.moves}
            new = answer.moves[0].new if answer.moves else None
            rows[booking] = Displaced(
                booking, answer.fate, new, past_due(answer.moves, clock), followers=len(answer.moves[1:])
            )
        else:
            rows[booking] = Displaced(booking, "rebooked", slot)
    return tuple(rows[booking] for booking in hit)
