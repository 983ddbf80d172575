"""A whole book into a live site and out of it. These are the operator's tasks: see `Client`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import TypeVar

from sooner.agents.live.client import Client, refuse, silence_of, with_terms
from sooner.agents.live.referrals import identifier_faults
from sooner.agents.tasks import Task
from sooner.protocols import office, requests
from sooner.protocols.message import OFFICE, Body, patient_address, resource_address
from sooner.schedule.appointment import Appointment, Patient
from sooner.schedule.calendar import Booking
from sooner.schedule.errors import OutcomeUnknownError, SoonerError
from sooner.schedule.rules import Reason

T = TypeVar("T")

_AT_ONCE = 32
_PAUSE_SECONDS = 3_600
"""How long exchange waits for a load that was broken off."""


@dataclass(slots=True)
class Loaded:
    added: int = 0
    already_there: int = 0
    misfits: dict[str, str] = field(default_factory=dict)
    """For each appointment that was left out, a clause that says why."""


_MISFITS = {
    Reason.STALE: "its id belongs to another appointment on this site",
    Reason.NOTICE: "it lies more than three months back or five years ahead",
    Reason.KIND: "the hospital file has no such resource",
}


def load(
    client: Client,
    appointments: Sequence[Appointment],
    profiles: Iterable[Patient] = (),
    progress: Callable[[int], None] | None = None,
) -> Task[Loaded]:
    """Add the rows that fit and are not there yet. `progress` is told how many rows have been dealt with."""
    hospital, profiles = client.setup.hospital, list(profiles)
    patients: dict[str, list[Appointment]] = {}
    for appointment in appointments:
        patients.setdefault(appointment.patient, []).append(appointment)
    refuse(*(fault for id in (*patients, *(p.id for p in profiles)) for fault in identifier_faults("patient", id)))
    used = {appointment.slot.resource for appointment in appointments}
    resources = [resource_address(name) for name in hospital.resources if name in used]
    name = blake2b(repr(sorted(appointment.id for appointment in appointments)).encode(), digest_size=8).hexdigest()

    attempt = client.new_id()

    def pause(seconds: float) -> Task[None]:
        body = requests.Pause(load=name, attempt=attempt, seconds=seconds)
        return _all_answer(client, [(address, body) for address in resources])

    for some in _batches(profiles):
        yield from _all_answer(client, [(patient_address(profile.id), _setting(profile)) for profile in some])
    loaded, paused_at = Loaded(), float("-inf")
    for batch in _batches(list(patients.items())):
        if client.now > paused_at + _PAUSE_SECONDS / 2:
            paused_at = client.now
            yield from pause(_PAUSE_SECONDS)
        replies = yield from client.insist(
            [(patient_address(id), requests.Load(appointments=tuple(rows))) for id, rows in batch]
        )
        for (_, rows), reply in zip(batch, replies, strict=True):
            if not isinstance(reply, requests.RowsLoaded):
                raise _broken_off("A patient's rows could not be settled.")
            loaded.added += len(reply.added)
            loaded.already_there += len(rows) - len(reply.added) - len(reply.misfits)
            loaded.misfits |= {id: _MISFITS.get(reason, reason.text) for id, reason in reply.misfits.items()}
        if progress:
            progress(loaded.added + loaded.already_there + len(loaded.misfits))
    yield from pause(0)
    return loaded


def export(client: Client) -> Task[list[Appointment]]:
    """The book as it stood at one moment, by patient and time. It needs only the patient agents to be up."""
    bookings: dict[str, Booking] = {}
    cursors = []
    state = yield from client.read(OFFICE, office.AskOffice(), office.OfficeState)
    for name in dict.fromkeys([*client.setup.hospital.resources, *state.resources]):
        page = yield from client.read(OFFICE, office.AskLedger(resource=name), office.LedgerPage)
        bookings |= {booking.appointment: booking for booking in page.bookings}
        cursors.append(page.cursor)
    # The pages were read one after another, so the changes since the first bring them all to the same moment.
    cursor, more = min(cursors, default=0), len(set(cursors)) > 1
    while more:
        feed = yield from client.feed(cursor)
        cursor, more = feed.cursor, feed.more
        for entry in (entry for entry in feed.entries if entry.offer is None):
            bookings.pop(entry.appointment, None)
            if entry.new:
                bookings[entry.appointment] = Booking(entry.appointment, entry.patient, entry.new)
    patients: dict[str, list[Booking]] = {}
    for booking in sorted(bookings.values(), key=lambda b: (b.patient, b.slot.start, b.appointment)):
        patients.setdefault(booking.patient, []).append(booking)
    book: list[Appointment] = []
    for batch in _batches(list(patients)):
        records = yield from client.insist([(patient_address(id), requests.AskRecord()) for id in batch], tries=4)
        for id, record in zip(batch, records, strict=True):
            if not isinstance(record, requests.Record):
                raise SoonerError("Nothing was exported: a patient's agent did not answer.\n  See `sooner status`.")
            book += with_terms(patients[id], record)
    return book


def _setting(profile: Patient) -> requests.SetProfile:
    fields = {name: getattr(profile, name) for name in ("consent", "short_notice", "available", "busy", "sites")}
    return requests.SetProfile.model_validate({"fields": tuple(fields), **fields})


def _all_answer(client: Client, asked: list[tuple[str, Body]]) -> Task[None]:
    for (recipient, _), reply in zip(asked, (yield from client.insist(asked)), strict=True):
        if not isinstance(reply, requests.Done | requests.Record):
            raise _broken_off(silence_of(recipient))


def _broken_off(cause: str) -> OutcomeUnknownError:
    return OutcomeUnknownError(
        f"The load broke off. {cause}\n  Once `sooner status` shows every part up, load the same book again: "
        "it carries on, and adds nothing twice."
    )


def _batches(items: list[T]) -> Iterator[list[T]]:
    return (items[start : start + _AT_ONCE] for start in range(0, len(items), _AT_ONCE))
