"""A link's conversation with the office: it reports the record system's changes, and writes the site's deals.

The two take turns, so the office never hears of a move as news while the deal that made it is still open. That is why
the echo of our own change is no new change.
"""

import asyncio
import time
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from typing import TypeVar

from sooner.agents.live.client.contacts import load_contacts
from sooner.agents.tasks import Task
from sooner.broker.logs import warn
from sooner.links.store import Store
from sooner.links.system import News, RecordSystem
from sooner.links.writing import Writer
from sooner.protocols import links
from sooner.protocols.facts import Merge
from sooner.protocols.message import OFFICE, Body, Reply
from sooner.runtime.site.session import Session
from sooner.schedule.errors import SoonerError

R = TypeVar("R", bound=Reply)
V = TypeVar("V")

_AT_ONCE = 500
_BEAT_SECONDS = 0.5
_GATHER_SECONDS = 0.05
"""Changes that come in a burst share a report, and so a write to each agent's disk."""
_COMPARE_SECONDS = 600


class Mirror:
    def __init__(self, session: Session, system: RecordSystem, store: Store, news: News) -> None:
        self._session, self._system, self._store, self._news = session, system, store, news
        self._writer = Writer(system, store, news, session.hospital.clock)
        self._terms: links.Terms | None = None
        """Those on which it has joined."""
        self._joined_at = 0.0
        self._numbers = store.table("reports", int)
        self._number = 0
        self._deal_waits = False
        self._current_at = system.current_at
        self._site_trouble: str | None = None

    async def run(self) -> None:
        beating = asyncio.create_task(self._beat())
        try:
            while True:
                self._news.arrived.clear()
                try:
                    await self._take_turn()
                    self._note_site(None)
                except _SilenceError as error:
                    self._note_site(str(error))
                    self._terms = None
                    await asyncio.sleep(1)
                    continue
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._news.arrived.wait(), _BEAT_SECONDS)
                    await asyncio.sleep(_GATHER_SECONDS)
        finally:
            beating.cancel()
            with suppress(_SilenceError, TimeoutError):
                await asyncio.wait_for(self._ask(links.Beat(lag=self._lag, last=True), links.Heard), 1)

    @property
    def _lag(self) -> float:
        return max(time.time() - self._current_at, 0)

    async def _take_turn(self) -> None:
        system, news = self._system, self._news
        if self._terms != system.terms or news.compare or time.monotonic() > self._joined_at + _COMPARE_SECONDS:
            await self._join()
        if not self._writer.unfinished:
            await self._report()
        if system.ready and (self._deal_waits or self._writer.unfinished):
            await self._write(await self._ask(links.Take(), links.ToWrite))
        await self._pass_on()

    async def _write(self, taken: links.ToWrite) -> None:
        self._deal_waits = False
        if taken.deal and not self._writer.unfinished:
            await self._writer.begin(taken.deal, taken.moves)
        if self._writer.unfinished:
            wrote = await self._writer.finish(taken.deal)
            await self._pass_on()  # so that a conflict is listed by the time that anyone hears of the outcome
            self._hear(await self._ask(wrote, links.Heard))
            self._writer.forget()
            self._news.arrived.set()

    async def _join(self) -> None:
        terms, self._news.compare = self._system.terms, False
        joined = await self._ask(links.Join(terms=terms), links.Joined)
        self._terms, self._joined_at = terms, time.monotonic()
        # A crash can come between the office's taking a report in and our noting it, but not between two.
        self._system.restate(joined.bookings, newer=joined.number > self._numbers.get("last", 0) + 1)
        self._note_number(joined.number)

    async def _report(self) -> None:
        """What is lost on the way is stated again, since any silence makes the link join anew."""
        news, current_at = self._news, self._system.current_at
        merges: dict[str, Merge] = {}
        for _ in range(len(news.changes) // _AT_ONCE + 1):
            merges = dict(news.merges)  # in every batch, so that no appointment reaches a survivor without its pin
            changes = [news.changes.pop(id) for id in list(islice(news.changes, _AT_ONCE))]
            # A vacancy counts on every change that came with it.
            vacancies = {} if news.changes else {name: news.vacancies.pop(name) for name in list(news.vacancies)}
            if changes or vacancies or merges:
                report = links.Report(
                    number=self._number + 1, changes=tuple(changes), vacancies=vacancies, merges=tuple(merges.values())
                )
                heard = await self._ask(report, links.Heard)
                if heard.number != report.number:
                    raise _SilenceError("The office is not taking changes in. It may be waiting after a restore.")
                self._note_number(report.number)
                self._deal_waits = heard.writes
        for key in merges:
            del news.merges[key]
        self._current_at = current_at

    async def _pass_on(self) -> None:
        """Conflicts and patients' details, a few at a time so that appointments need not wait."""
        news = self._news
        flags, details = _some(news.flags), _some(news.details)
        for flag in flags.values():
            await self._ask(flag, links.Heard)
        if details:
            await self._do(load_contacts(self._session.client, {row.patient: row.fields for row in details.values()}))
        for table, sent in (news.flags, flags), (news.details, details):
            for key in [key for key, row in sent.items() if table.get(key) is row]:
                del table[key]
        self._store.save()
        if news.flags or news.details or news.changes:
            news.arrived.set()

    async def _beat(self) -> None:
        """On a task of its own, so that a stalled write does not make the link look dead."""
        while True:
            lag, trouble = self._lag, self._site_trouble or self._system.trouble
            self._session.report(trouble, lag)
            with suppress(_SilenceError):
                number = self._number
                heard = await self._ask(links.Beat(lag=lag, trouble=trouble), links.Heard)
                if heard.number is None or heard.number < number:
                    self._terms = None  # the office was restored from a backup
                self._hear(heard)
            await asyncio.sleep(_BEAT_SECONDS if self._system.terms.writes else 4 * _BEAT_SECONDS)

    def _note_number(self, number: int) -> None:
        self._number = self._numbers["last"] = number
        self._store.save()

    def _hear(self, heard: links.Heard) -> None:
        self._deal_waits = heard.writes
        if heard.writes:
            self._news.arrived.set()

    async def _ask(self, body: Body, expected: type[R]) -> R:
        return await self._do(self._session.client.read(OFFICE, body, expected))

    async def _do(self, task: Task[V]) -> V:
        try:
            return await self._session.do(task)
        except SoonerError as error:
            raise _SilenceError(str(error).partition("\n")[0]) from None

    def _note_site(self, trouble: str | None) -> None:
        if trouble != self._site_trouble:
            warn(
                "site not reached" if trouble else "site reached", role="link", **({"why": trouble} if trouble else {})
            )
        self._site_trouble = trouble


class _SilenceError(Exception):
    """The site did not answer. The link carries on, and keeps what it has to tell."""


def _some(table: Mapping[str, V]) -> dict[str, V]:
    return dict(islice(table.items(), 100))
