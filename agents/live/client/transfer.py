"""A whole book into a live site and out of it. These are the operator's tasks: see `Client`."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import TypeVar

from sooner.agents.live.client.agent import Client, refuse, silence_of, waiting_for, with_terms
from sooner.agents.live.client.links import note_loaded
from sooner.agents.live.patient.reloading import differences
from sooner.agents.live.referrals import identifier_faults
from sooner.agents.tasks import Task
from sooner.protocols import office, requests
from sooner.protocols.message import OFFICE, Body, Refused, patient_address, resource_address
from sooner.schedule.appointment import Appointment, Patient
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import Clock
from sooner.schedule.errors import OutcomeUnknownError, SoonerError
from sooner.schedule.rules import Reason
from sooner.schedule.wording import listed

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
    wishes: Mapping[str, Mapping[str, object]] | None = None,
    progress: Callable[[int], None] | None = None,
    unnamed: Collection[str] = (),
) -> Task[Loaded]:
    """Add the rows that fit and are not there yet. `progress` is told how many rows have been dealt with.

    `wishes` has, by patient, the fields of `Patient` that are to change. `unnamed` has the ids from `lasting_ids`.
    """
    hospital, wishes = client.config.hospital, wishes or {}
    patients: dict[str, list[Appointment]] = {}
    for appointment in appointments:
        patients.setdefault(appointment.patient, []).append(appointment)
    refuse(*(fault for id in (*patients, *wishes) for fault in identifier_faults("patient", id)))
    used = {appointment.slot.resource for appointment in appointments}
    resources = [resource_address(name) for name in hospital.resources if name in used]
    name = blake2b(repr(sorted(appointment.id for appointment in appointments)).encode(), digest_size=8).hexdigest()

    attempt = client.new_id()

    def pause(seconds: float) -> Task[None]:
        body = requests.Pause(load=name, attempt=attempt, seconds=seconds)
        return _all_answer(client, [(address, body) for address in resources])

    def rows_of(rows: list[Appointment]) -> requests.Load:
        return requests.Load(appointments=tuple(rows), unnamed=tuple(row.id for row in rows if row.id in unnamed))

    [state] = yield from client.retry([(OFFICE, office.AskOffice())])
    if not isinstance(state, office.OfficeState):
        raise _broken_off(silence_of(OFFICE))
    if state.awaited:
        raise SoonerError(f"Nothing was loaded: {waiting_for(state.awaited)}")
    for some in _batches([(id, stated) for id, stated in wishes.items() if stated]):
        yield from _all_answer(client, [(patient_address(id), requests.SetProfile.of(stated)) for id, stated in some])
    loaded, paused_at = Loaded(), float("-inf")
    for batch in _batches(list(patients.items())):
        if client.now > paused_at + _PAUSE_SECONDS / 2:
            paused_at = client.now
            yield from pause(_PAUSE_SECONDS)
        replies = yield from client.retry([(patient_address(id), rows_of(rows)) for id, rows in batch])
        for (_, rows), reply in zip(batch, replies, strict=True):
            if not isinstance(reply, requests.RowsLoaded):
                raise _broken_off("A patient's rows could not be settled.")
            loaded.added += len(reply.added)
            loaded.already_there += len(rows) - len(reply.added) - len(reply.misfits) - len(reply.clashes)
            loaded.misfits |= {id: _MISFITS.get(reason, reason.text) for id, reason in reply.misfits.items()}
            for row in (row for row in rows if row.id in reply.clashes):
                loaded.misfits[row.id] = _clash_text(row, reply.clashes[row.id], hospital.clock)
        if progress:
            progress(loaded.added + loaded.already_there + len(loaded.misfits))
    yield from note_loaded(client, [row for row in appointments if row.id not in loaded.misfits])
    yield from pause(0)
    return loaded


def export(client: Client, unreadable: list[str] | None = None) -> Task[list[Appointment]]:
    """The book as it stood at one moment, by patient and time. It needs only the patient agents to be up.

    `unreadable` is given the patients whose files cannot be read, and whose rows are the ledger's alone.
    """
    bookings: dict[str, Booking] = {}
    cursors = []
    state = yield from client.read(OFFICE, office.AskOffice(), office.OfficeState)
    if state.awaited:
        raise SoonerError(f"Nothing was exported: {waiting_for(state.awaited)}")
    for name in dict.fromkeys([*client.config.hospital.resources, *state.resources]):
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
        records = yield from client.retry([(patient_address(id), requests.AskRecord()) for id in batch], tries=4)
        for id, record in zip(batch, records, strict=True):
            if isinstance(record, Refused) and unreadable is not None:
                unreadable.append(id)
                record = requests.Record(profile=Patient(id), appointments=())
            if not isinstance(record, requests.Record):
                raise SoonerError("Nothing was exported: a patient's agent did not answer.\n  See `sooner status`.")
            book += with_terms(patients[id], record)
    return book


def _clash_text(row: Appointment, clash: requests.Clash, clock: Clock) -> str:
    other, slot = clash.appointment, clash.appointment.slot
    named = f"{other.id} ({slot.resource} {clock.show(slot.start, timed=slot.timed)})"
    if clash.why == "cancelled":
        return f"{named} was cancelled on this site. Remove the row, or give it a new id to book it again"
    if clash.why == "differs":
        return (
            f"it is on this site as {named}, and differs in {listed(differences(row, other))}. A load changes no "
            "appointment: use `sooner pin`, or cancel it and load the row under a new id"
        )
    return (
        f"it has no id, and may be the same as {named}, which this book no longer lists. If it replaces that one, "
        "cancel that and load again. If it is a further one, give it an id in an `appointment` column"
    )


def _all_answer(client: Client, asked: list[tuple[str, Body]]) -> Task[None]:
    for (recipient, _), reply in zip(asked, (yield from client.retry(asked)), strict=True):
        if not isinstance(reply, requests.Done | requests.Record):
            raise _broken_off(silence_of(recipient))


def _broken_off(cause: str) -> OutcomeUnknownError:
    return OutcomeUnknownError(
        f"The load broke off. {cause}\n  Once `sooner status` shows every part up, load the same book again: "
        "it carries on, and adds nothing twice."
    )


def _batches(items: list[T]) -> Iterator[list[T]]:
    return (items[start : start + _AT_ONCE] for start in range(0, len(items), _AT_ONCE))
