"""A department's commands and desk at work on its own databases, with no broker.

It makes no difference whether the department's daemon is running. A resource finds out from SQLite that its file has
changed, before it writes again, and starts afresh from it.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TypeVar

from sooner.agents.live.alone import UNCHECKED as UNCHECKED
from sooner.agents.live.alone import Department, is_placeholder
from sooner.agents.live.client import moving
from sooner.agents.live.client.agent import Booked, Client
from sooner.agents.live.config import live_config
from sooner.agents.machine import InitialState
from sooner.agents.table import adapter_for
from sooner.agents.tasks import Task
from sooner.broker.site.admission import follows, shown_time
from sooner.protocols.message import client_address
from sooner.protocols.moving import Rescheduling
from sooner.protocols.requests import CalendarPage, Choices, Referral
from sooner.runtime.site.databases import databases_of
from sooner.runtime.site.folders import Part, find_part, own_parts
from sooner.runtime.site.places import last_admitted, place_of
from sooner.runtime.site.store import Database, StoreError, read_whole
from sooner.runtime.site.uplink import new_tag
from sooner.schedule.appointment import Appointment
from sooner.schedule.errors import Fault, InputError, OutcomeUnknownError, SoonerError
from sooner.schedule.spans import FOREVER

T = TypeVar("T")

_WAIT_SECONDS = 60
"""Requests that are made at the same time take turns."""


class Alone:
    """Every call blocks, and any thread may make one."""

    def __init__(self, part: Part, by: str = "") -> None:
        self.part, self.hospital, self.department = part, part.hospital, part.settings.department
        self._by = by
        self._paths = databases_of(part.folder, part.hospital, self.department)

    @classmethod
    def at(cls, site: Path, department: str | None = None, by: str = "") -> "Alone":
        """`by` is a person's login, if that is known."""
        parts = [find_part(site, "department", department)] if department else own_parts(site)
        parts = [part for part in parts if part.settings.role == "department" and not part.settings.added]
        if len(parts) != 1:
            remedy = "Name the folder that has the department's databases, such as SITE/departments/radiology."
            raise InputError(Fault(str(site), "working alone takes one department's own folder.", remedy))
        return cls(parts[0], by)

    def read(self, request: Callable[[Client], Task[T]]) -> T:
        """Run a client's task that changes nothing."""
        client = self._client()
        return self._as_stored(client).do(request(client), "")[0]

    def change(self, request: Callable[[Client], Task[T]]) -> T:
        """Run a client's task that books, moves or cancels. What it did is on the disk when this returns."""
        self._refuse_if_in_doubt()
        with ExitStack() as stack:
            databases = {
                address: stack.enter_context(closing(Database(path, _WAIT_SECONDS)))
                for address, path in self._paths.items()
            }
            for database in databases.values():
                database.lock()
            client = self._client()
            department = Department(client, {address: db.read() for address, db in databases.items()}, time.time())
            key = f"departments/{self.department}, alone"
            result, stores = department.do(request(client), f"{self._by} ({key})" if self._by else key)
            for written, (address, store) in enumerate(stores.items()):
                try:
                    databases[address].write({place: _plain(row) for place, row in store.rows.items()})
                except StoreError as error:
                    if not written:
                        raise
                    raise OutcomeUnknownError(f"{error}\n  Part of it is stored, and the rest follows later.") from None
        return result

    def calendar(self, resource: str, first: int = -FOREVER, last: int = FOREVER) -> CalendarPage:
        page = self.read(lambda client: client.calendar(resource, first, last))
        return page.model_copy(update={"bookings": tuple(b for b in page.bookings if not is_placeholder(b))})

    def appointments(self, first: int = -FOREVER, last: int = FOREVER) -> list[Appointment]:
        """Those that start from `first` up to `last`. A department does not know their plans."""
        bookings = (b for b in self._as_stored(self._client()).bookings.values() if first <= b.slot.start < last)
        return [
            Appointment(b.appointment, b.patient, b.slot, due=b.due, urgency=b.urgency)
            for b in sorted(bookings, key=lambda booking: (booking.slot.start, booking.slot.resource))
        ]

    def unreported(self) -> int:
        """How many changes the site has yet to take in."""
        return len(
            {id for resource in self._as_stored(self._client()).resources.values() for id in resource.unreported}
        )

    def choices(self, referral: Referral, most: int = 12) -> Choices:
        return self.read(lambda client: client.choices(referral, most))

    def book(self, referral: Referral, request_id: str | None = None, **options: Any) -> Booked:
        return self.change(lambda client: client.book(referral, request_id, **options))

    def cancel(self, appointment: str) -> Appointment:
        return self.change(lambda client: client.cancel(appointment))

    def move(self, rescheduling: Rescheduling, request_id: str | None = None) -> tuple[Appointment, ...]:
        if rescheduling.with_later_steps:
            raise SoonerError("Only the patient's agent knows a plan's later steps.\n  Move each by itself.")
        return self.change(lambda client: moving.move(client, rescheduling, request_id))

    def _client(self) -> Client:
        return Client(InitialState(client_address(new_tag(), self.department), new_tag()), live_config(self.hospital))

    def _as_stored(self, client: Client) -> Department:
        return Department(client, {address: read_whole(path) for address, path in self._paths.items()}, time.time())

    def _refuse_if_in_doubt(self) -> None:
        """There is no broker to tell a copy or a wrong clock, so this goes by the last time that there was."""
        if (admitted := last_admitted(self.part.folder)) is None:
            return
        (then, at), now = admitted, place_of(self.part.folder)
        if (then.host, then.stamp) != (now.host, now.stamp):
            raise SoonerError(
                f"Nothing was changed: {self.part.folder} is a copy, or was restored, and may lack bookings.\n"
                "  It can work alone once it has checked in with the site."
            )
        if not follows(at, time.time()):
            raise SoonerError(
                f"Nothing was changed: this host's clock shows {shown_time(time.time())}, but the department last "
                f"heard from the site at {shown_time(at)}.\n"
                "  Set the clock right. If it is right, bring the site back first."
            )


def _plain(row: object) -> object:
    return None if row is None else adapter_for(type(row)).dump_python(row, mode="json")
