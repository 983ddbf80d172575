"""Appointments out of a live site: the whole book, or those of some days. These are tasks of a `Client`.

The office's ledger says where each appointment stands, and the patient's agent everything else. So no department needs
to be up.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from sooner.agents.live.client.agent import Client, batches, waiting_for, with_terms
from sooner.agents.tasks import Task
from sooner.protocols import office, requests
from sooner.protocols.message import OFFICE, Refused, patient_address
from sooner.protocols.roles import may_see
from sooner.schedule.appointment import Appointment, Patient
from sooner.schedule.calendar import Booking
from sooner.schedule.errors import SoonerError


@dataclass(slots=True)
class Snapshot:
    """The book as it stood at one moment, by patient and time."""

    appointments: list[Appointment] = field(default_factory=list)
    cancelled: list[Appointment] = field(default_factory=list)
    """Those cancelled within the last month, so that whoever has imported them can drop them."""
    unreadable: list[str] = field(default_factory=list)
    """The patients whose files cannot be read, and whose rows are the ledger's alone."""
    restored: int | None = None
    """When the site was last put back from a backup."""


def export(client: Client, unreadable: list[str] | None = None) -> Task[list[Appointment]]:
    """The standing appointments of a snapshot. Without a list for those that are `unreadable`, it refuses any."""
    taken = yield from snapshot(client)
    if unreadable is not None:
        unreadable += taken.unreadable
    elif taken.unreadable:
        raise SoonerError("Nothing was exported: a patient's file cannot be read.\n  See `sooner status`.")
    return taken.appointments


def snapshot(client: Client) -> Task[Snapshot]:
    """For the operator."""
    bookings: dict[str, Booking] = {}
    cancelled: dict[str, Booking] = {}
    cursors = []
    client.check_allowed(OFFICE, office.AskFeed(after=0, most=1))
    state = yield from _state(client, "exported")
    for name in dict.fromkeys([*client.config.hospital.resources, *state.resources]):
        page = yield from client.read(OFFICE, office.AskLedger(resource=name), office.LedgerPage)
        bookings |= {booking.appointment: booking for booking in page.bookings}
        cancelled |= {booking.appointment: booking for booking in page.cancelled}
        cursors.append(page.cursor)
    # The pages were read one after another, so the changes since the first bring them all to the same moment.
    cursor, more = min(cursors, default=0), len(set(cursors)) > 1
    while more:
        feed = yield from client.feed(cursor)
        cursor, more = feed.cursor, feed.more
        for entry in (entry for entry in feed.entries if entry.offer is None):
            bookings.pop(entry.appointment, None)
            if slot := entry.new or entry.old:
                (bookings if entry.new else cancelled)[entry.appointment] = Booking(
                    entry.appointment, entry.patient, slot
                )
    gone = [booking for id, booking in cancelled.items() if id not in bookings]
    taken = yield from _with_terms(client, bookings.values(), gone, "exported")
    taken.restored = state.restored
    return taken


def appointments(client: Client, first: int, last: int, resource: str | None = None) -> Task[list[Appointment]]:
    """Those that start from the instant `first` up to `last`, in order of time. A desk gets its own department's."""
    hospital, state = client.config.hospital, (yield from _state(client, "listed"))
    if resource is not None:
        client.resource(resource)
    bookings: dict[str, Booking] = {}
    for name in dict.fromkeys([*hospital.resources, *state.resources]):
        if resource in (None, name) and may_see(client.address, name, hospital):
            page = yield from client.read(
                OFFICE, office.AskLedger(resource=name, span=(first, last)), office.LedgerPage
            )
            bookings |= {booking.appointment: booking for booking in page.bookings}
    listed = yield from _with_terms(client, bookings.values(), (), "listed")
    return sorted(listed.appointments, key=lambda a: (a.slot.start, a.slot.resource, a.id))


def _state(client: Client, verb: str) -> Task[office.OfficeState]:
    state = yield from client.read(OFFICE, office.AskOffice(), office.OfficeState)
    if state.awaited:
        raise SoonerError(f"Nothing was {verb}: {waiting_for(state.awaited)}")
    return state


def _with_terms(client: Client, standing: Iterable[Booking], gone: Iterable[Booking], verb: str) -> Task[Snapshot]:
    patients: dict[str, tuple[list[Booking], list[Booking]]] = {}
    for index, bookings in enumerate((standing, gone)):
        for booking in sorted(bookings, key=lambda b: (b.patient, b.slot.start, b.appointment)):
            patients.setdefault(booking.patient, ([], []))[index].append(booking)
    taken = Snapshot()
    for batch in batches(list(patients)):
        asked = [(patient_address(id), requests.AskRecord(cancelled=bool(patients[id][1]))) for id in batch]
        for id, record in zip(batch, (yield from client.retry(asked, tries=4)), strict=True):
            if isinstance(record, Refused):
                taken.unreadable.append(id)
                record = requests.Record(profile=Patient(id), appointments=())
            if not isinstance(record, requests.Record):
                raise SoonerError(f"Nothing was {verb}: a patient's agent did not answer.\n  See `sooner status`.")
            taken.appointments += with_terms(patients[id][0], record)
            taken.cancelled += with_terms(patients[id][1], record)
    return taken
