"""Moving an appointment by hand. These are tasks of a `Client`."""

from collections.abc import Iterator

from sooner.agents.live.client.agent import Attempt, Client, refuse
from sooner.agents.live.client.refusals import why_not
from sooner.agents.live.client.request_ids import digest_of_rescheduling, stem_of
from sooner.agents.live.referrals import identifier_faults, need_faults, time_faults
from sooner.agents.tasks import Task
from sooner.protocols.message import name_of
from sooner.protocols.moving import AskMoveChoices, Reschedule, Rescheduling
from sooner.protocols.office import Claim
from sooner.protocols.requests import Choices
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.errors import Fault, SoonerError


def move(
    client: Client, rescheduling: Rescheduling, request_id: str | None = None, *, fresh: bool = False
) -> Task[tuple[Appointment, ...]]:
    """All or nothing. Return the appointment, and then the later steps that moved. See `Client.book` for the rest."""
    fresh, request_id = fresh or request_id is None, client.new_id() if request_id is None else request_id
    refuse(*identifier_faults("request id", request_id), *_faults(client, rescheduling))
    if rescheduling.at is None and rescheduling.on is None:
        refuse(Fault("the move", "it has no time.", "Give a date, or a date and time."))
    patient = name_of((yield from client.locate(rescheduling.appointment)))
    claim = Claim(stem=stem_of(request_id), arguments=digest_of_rescheduling(rescheduling))
    attempt = Attempt(request_id, client.new_id(), fresh, claim)
    request = Reschedule(rescheduling=rescheduling, ticket=f"{claim.stem}/{attempt.id}")
    return (yield from client.at_most_once(attempt, patient, request)).appointments


def choices(client: Client, rescheduling: Rescheduling, most: int = 12) -> Task[tuple[Slot, ...]]:
    """The slots that it could move to, from the instant or the day given, or else from now."""
    refuse(*_faults(client, rescheduling))
    request = AskMoveChoices(rescheduling=rescheduling, most=most)
    [reply] = yield [((yield from client.locate(rescheduling.appointment)), request)]
    if not isinstance(reply, Choices):
        raise SoonerError(f"No slot can be offered: {why_not(reply, request)}")
    return reply.slots


def _faults(client: Client, rescheduling: Rescheduling) -> Iterator[Fault]:
    hospital = client.config.hospital
    yield from time_faults(rescheduling.at, rescheduling.on, hospital, client.now)
    if rescheduling.resource is not None:
        yield from need_faults(rescheduling.resource, client.address, hospital)
