"""A record system that speaks FHIR: when to read it, and what to do while it is down."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from ssl import SSLContext

import httpx

from sooner.broker.logs import warn
from sooner.links.fhir.book import Book
from sooner.links.fhir.credentials import Bearer, Smart
from sooner.links.fhir.following import Follower
from sooner.links.fhir.moving import Mover
from sooner.links.fhir.server import Server, ServerError
from sooner.links.store import Store
from sooner.links.system import News, Outcome
from sooner.protocols.links import Terms
from sooner.protocols.settlement import Move
from sooner.schedule.calendar import Booking
from sooner.schedule.errors import InputError
from sooner.schedule.hospital import Hospital

_LONGEST_PAUSE_SECONDS = 30
_FULL_READ_SECONDS = 20, 3_600
_FULL_READ_SHARE = 50
"""Within those limits, full reads take one part in this many of the time."""


@dataclass(frozen=True)
class FhirSettings:
    base: httpx.URL
    credentials: Bearer | Smart | None = None
    tls: SSLContext | None = None
    writes: bool = False
    swaps: bool = False
    every_seconds: float = 5
    timeout_seconds: float = 15


class FhirSystem:
    def __init__(
        self, settings: FhirSettings, hospital: Hospital, movable: tuple[str, ...], store: Store, news: News
    ) -> None:
        self._settings, self._movable = settings, movable
        self.server = Server(
            settings.base, settings.credentials, settings.tls, settings.timeout_seconds, settings.writes
        )
        self.book = Book(hospital, news)
        self._follower = Follower(self.server, self.book, news)
        self._mover = Mover(self.server, self.book, self._follower)
        self._marks = store.table("marks", float)
        self._joined = asyncio.Event()
        self.ready = False
        self.atomic = False
        self.current_at = self._marks.get("current at", time.time())
        self.trouble: str | None = None

    @property
    def terms(self) -> Terms:
        settings = self._settings
        return Terms("fhir", settings.writes, self._movable, sees_all=True, swaps=settings.swaps or self.atomic)

    async def run(self) -> None:
        """It waits to hear what the site has, or the first read could not tell what was deleted meanwhile."""
        try:
            await self._joined.wait()
            await self._follow()
        finally:
            await self.server.close()

    async def read(self, full: bool) -> bool:
        """One round. Return whether it went well."""
        began = time.time()
        try:
            if full and self._settings.writes:
                self.atomic = await self._has_transactions()
            await self._follower.catch_up(full)
            await self.book.publish()
        except InputError:  # its text may quote a patient's details
            self._note("The server's resources cannot be read as one book. Try `sooner check` on an export of them.")
            return False
        except ServerError as error:
            self._note(str(error))
            return False
        if full:
            self._marks["current at"] = began
        self.ready, self.current_at = True, began
        self._note(self._follower.side_trouble)
        return True

    async def _follow(self) -> None:
        next_full, pause = 0.0, 0.5
        while True:
            full = (began := time.monotonic()) >= next_full
            if not await self.read(full):
                await asyncio.sleep(pause := min(2 * pause, _LONGEST_PAUSE_SECONDS))
                continue
            if full:
                (shortest, longest), now = _FULL_READ_SECONDS, time.monotonic()
                next_full = now + min(max(_FULL_READ_SHARE * (now - began), shortest), longest)
            pause = 0.5
            await asyncio.sleep(max(self._settings.every_seconds, 0 if full else time.monotonic() - began))

    async def _has_transactions(self) -> bool:
        reply = await self.server.request("GET", self.server.base.join("metadata"))
        try:
            return any(
                one["code"] == "transaction" for rest in reply.body["rest"] for one in rest.get("interaction", ())
            )
        except (KeyError, TypeError, AttributeError):
            return False

    def restate(self, bookings: Sequence[Booking], newer: bool = False) -> None:
        self.book.restate(bookings)
        self._joined.set()

    async def prepare(self, moves: Sequence[Move]) -> tuple[str, ...]:
        return self._mover.reserve(moves)

    async def move(self, move: Move, reserved: Sequence[str]) -> Outcome:
        return await self._mover.move(move, reserved) if self._settings.writes else Outcome.UNSENT

    async def move_together(self, moves: Sequence[Move], reserved: Sequence[str]) -> list[Outcome]:
        return await self._mover.move_together(moves, reserved)

    async def look_up(self, move: Move) -> Outcome:
        return await self._mover.look_up(move)

    async def tidy(self, reserved: Sequence[str]) -> bool:
        """The news must show the deal's outcome before the office hears of either."""
        well = await self._mover.tidy(reserved) if self._settings.writes else not reserved
        with suppress(InputError):
            await self.book.publish()
        return well

    def _note(self, trouble: str | None) -> None:
        if trouble != self.trouble:
            warn("record system not read" if trouble else "record system read", role="link", why=trouble or "")
        self.trouble = trouble
