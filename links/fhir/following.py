"""Keeps the book up with the server: by `_lastUpdated` as a rule, and now and then by reading everything.

A search cannot show a deletion, and an empty or partial reply looks just like one. So an Appointment that a full read
leaves out is asked for by itself, and is cancelled only if the server then says that it is gone.
"""

import asyncio
import time
from collections.abc import Iterable
from datetime import UTC, datetime

from sooner.agents.live import limits
from sooner.formats.fhir.containers import Json
from sooner.links.fhir.book import Book
from sooner.links.fhir.reading import span_of, updated_at
from sooner.links.fhir.server import Server, ServerError, UnofferedError, is_id
from sooner.links.system import News
from sooner.schedule.clock import DAY_SECONDS

_OVERLAP_SECONDS = 15
"""A change may become visible this long after the time that it bears."""
_PATIENTS_AT_ONCE = 100


class Follower:
    def __init__(self, server: Server, book: Book, news: News) -> None:
        self._server, self._book, self._news = server, book, news
        self.written: set[str] = set()
        """What the link has written or read by itself since this round began. A search's copy may be older."""
        self.side_trouble: str | None = None
        self._since: dict[str, str] = {}
        self._newest: dict[str, float] = {}
        self._unoffered: set[str] = set()
        self._doubted: set[str] = set()
        self._asked_for: set[str] = set()
        self._one_at_a_time = asyncio.Lock()

    async def catch_up(self, full: bool) -> None:
        """Raises ServerError. Nothing that a round finds counts until all its searches have ended."""
        async with self._one_at_a_time:
            self.written.clear()
            now, since = time.time(), dict(self._since)
            windows = {
                "Schedule": {},
                "Slot": {"start": f"ge{_text(now - DAY_SECONDS)}"},
                "Appointment": {"date": f"ge{_text(now - limits.HISTORY_SECONDS)}"},
            }
            found = {}
            for kind, window in windows.items():
                if full or kind not in self._unoffered:
                    found[kind] = await self._search(kind, window if full else {"_lastUpdated": since[kind]}, since)
            for resources in found.values():
                self._put(resources, full)
            if full:
                await self._drop_missing(found, now)
            await self._read_patients(full, since)
            self._since = since

    async def refresh(self, reference: str) -> Json | None:
        """Read one resource by itself. None if the server does not have it. Its version is in `meta`."""
        reply = await self._server.read(reference)
        if reply.status in (404, 410):
            return None
        if reply.status != 200:
            raise ServerError(
                f"The server answers a read of one {reference.partition('/')[0]} with HTTP {reply.status}."
            )
        return self.note(reply.body, reply.headers.get("ETag"))

    def note(self, resource: Json, etag: str | None = None) -> Json:
        meta = resource["meta"] if isinstance(resource.get("meta"), dict) else {}
        if etag and not meta.get("versionId"):
            resource = {**resource, "meta": {**meta, "versionId": etag.removeprefix("W/").strip('"')}}
        self.written.add(f"{resource['resourceType']}/{resource['id']}")
        self._book.put(resource)
        return resource

    async def _search(self, kind: str, query: dict[str, str], since: dict[str, str]) -> list[Json]:
        """It notes in `since` what to ask for next time, by the server's clock and never by ours."""
        began = time.monotonic()
        try:
            resources = await self._server.search(kind, query)
        except UnofferedError:
            if kind == "Appointment" or self._book.references(kind):
                raise
            self._unoffered.add(kind)
            return []
        self._unoffered.discard(kind)
        newest = self._newest[kind] = max([self._newest.get(kind, 0), *map(updated_at, resources)])
        clock = self._server.time or newest
        settled = clock - (time.monotonic() - began) - _OVERLAP_SECONDS
        since[kind] = f"gt{_text(newest, 'milliseconds')}" if 0 < newest < settled else f"ge{_text(max(settled, 0))}"
        return resources

    def _put(self, resources: Iterable[Json], full: bool) -> None:
        """Only a full read may bring an older version, as it does after the server was restored."""
        for resource in resources:
            known = self._book.resources.get(reference := f"{resource['resourceType']}/{resource['id']}")
            if reference not in self.written and (full or known is None or updated_at(resource) >= updated_at(known)):
                self._book.put(resource)

    async def _drop_missing(self, found: dict[str, list[Json]], now: float) -> None:
        book = self._book
        listed = {f"{kind}/{resource['id']}" for kind, resources in found.items() for resource in resources}
        listed |= self.written
        # Without a Slot nothing is lost but a chance, so these need no second look.
        for reference in book.references("Slot"):
            if reference not in listed and (found["Slot"] or (span_of(book.resources[reference]) or (0, 0))[1] < now):
                book.delete(reference)
        recent = now - limits.HISTORY_SECONDS + DAY_SECONDS
        on_site = {f"Appointment/{id.partition('#')[0]}" for id, row in book.stated.items() if row.slot.start > recent}
        for reference in set(book.references("Appointment")) - listed - on_site if found["Appointment"] else ():
            book.delete(reference)
        doubted = set()
        for reference in sorted(on_site - listed):
            reply = await self._server.read(reference)
            if reply.status == 200:
                book.put(reply.body)
            # A server that has lost everything, or a proxy before it, also answers 404.
            elif reply.status == 410 or (reply.status == 404 and found["Appointment"]):
                book.delete(reference)
            else:
                doubted.add(reference)
        self._flag(doubted)

    def _flag(self, doubted: set[str]) -> None:
        if doubted and doubted != self._doubted:
            named = ", ".join(sorted(reference.partition("/")[2] for reference in doubted)[:10])
            text = (
                f"The record system no longer lists {len(doubted):,} of the site's appointments, and does not say that "
                f"they were deleted ({named}). They stay here. Check the server and the link's rights."
            )
            only = named if len(doubted) == 1 else None
            self._news.flag("unlisted", text, only)
        elif not doubted and (self._doubted or not self._since):
            self._news.flag("unlisted", None)
        self._doubted = doubted

    async def _read_patients(self, full: bool, since: dict[str, str]) -> None:
        """Only those with appointments. A server that shows no Patients still has its appointments mirrored."""
        book = self._book
        if "Patient" in self._unoffered and not full:
            return
        try:
            since.setdefault("Patient", f"ge{_text((self._server.time or time.time()) - _OVERLAP_SECONDS)}")
            changed = await self._search("Patient", {"_lastUpdated": since["Patient"]}, since)
            self._put((patient for patient in changed if f"Patient/{patient['id']}" in self._asked_for), True)
            while "Patient" not in self._unoffered and (
                wanted := set(book.wanted_patients(time.time())) - self._asked_for
            ):
                await self._fetch_patients(wanted)
        except ServerError as error:
            self.side_trouble = f"Patients' details and deaths are not being read. {error}"
        else:
            self.side_trouble = None

    async def _fetch_patients(self, wanted: set[str]) -> None:
        left = sorted(wanted)
        while left:
            some, left = left[:_PATIENTS_AT_ONCE], left[_PATIENTS_AT_ONCE:]
            if ids := [id for reference in some if is_id(id := reference.partition("/")[2])]:
                patients = await self._server.search("Patient", {"_id": ",".join(ids)})
                self._put((patient for patient in patients if f"Patient/{patient['id']}" in wanted), True)
            self._asked_for.update(some)


def _text(instant: float, precision: str = "seconds") -> str:
    return datetime.fromtimestamp(instant, UTC).isoformat(timespec=precision).replace("+00:00", "Z")
