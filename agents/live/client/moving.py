"""Moving an appointment by hand. These are tasks of a `Client`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sooner.agents.live.client.agent import Attempt, Client, refuse
from sooner.agents.live.client.refusals import why_not
from sooner.agents.live.client.request_ids import digest_of_rescheduling, stem_of
from sooner.agents.live.patient.bunching import ShortGap, short_gaps
from sooner.agents.live.referrals import identifier_faults, need_faults, time_faults
from sooner.agents.tasks import Task
from sooner.protocols.history import AskHistory, Events
from sooner.protocols.message import name_of, patient_address
from sooner.protocols.moving import AskMoveChoices, Reschedule, Rescheduling
from sooner.protocols.office import Claim
from sooner.protocols.requests import AskRecord, Choices, Record
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.errors import Fault, SoonerError
from sooner.schedule.wording import counted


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


@dataclass(frozen=True, slots=True)
class Aftermath:
    left: Mapping[str, Slot] = field(default_factory=dict)
    """The slot that each appointment has last left."""
    warnings: Sequence[str] = ()


def aftermath(client: Client, moved: Sequence[Appointment]) -> Task[Aftermath]:
    """What staff should hear after a move. That is done by now, so a silent agent is no failure."""
    asked = [(patient_address(a.patient), request) for a in moved[:1] for request in (AskHistory(), AskRecord())]
    match (yield from client.retry(asked, tries=1)):
        case [Events(events=events), Record(appointments=standing)]:
            slots = {appointment.id: appointment.slot for appointment in moved}
            left = {e.appointment: e.old for e in events if e.old and e.appointment and e.appointment in slots}
            before = [replace(a, slot=left.get(a.id, a.slot)) for a in standing]
            gaps = short_gaps(before, slots, client.config.hospital.clock)
            return Aftermath(left, [_gap_text(gap) for gap in gaps])
    return Aftermath()


def is_after_today(client: Client, appointment: str) -> Task[bool]:
    record = yield from client.patient(name_of((yield from client.locate(appointment))))
    day = client.config.hospital.clock.day
    return any(a.id == appointment and day(a.slot.start) > day(int(client.now)) for a in record.appointments)


def _gap_text(gap: ShortGap) -> str:
    return f"Two visits of the series are now {counted(gap.days, 'day')} apart, and not {gap.rhythm}."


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
