"""A record system that speaks HL7 v2: hears its messages, and asks it for moves.

HL7 has no way to look an appointment up. So a move counts as made only on the record system's own word: an
acknowledgement that accepts it, or a message that shows the appointment at its new time.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from ssl import SSLError

from sooner.broker.logs import warn
from sooner.links.addresses import Endpoint, Network
from sooner.links.hl7.book import Book
from sooner.links.hl7.kept import KeptMessages
from sooner.links.hl7.mapping import Mapping
from sooner.links.hl7.message import Message, UnusableError, acknowledgement
from sooner.links.hl7.mllp import LARGEST_FRAME, Listener, framed, frames
from sooner.links.hl7.reading import Reader
from sooner.links.hl7.requests import move_request
from sooner.links.store import Store
from sooner.links.system import News, Outcome
from sooner.protocols.links import Terms
from sooner.protocols.settlement import Move
from sooner.runtime.site.processes import describe
from sooner.schedule.calendar import Booking
from sooner.schedule.hospital import Hospital

_ANSWERS = ("ACK", "SRR")


@dataclass(frozen=True)
class Hl7Settings:
    listen: Endpoint
    mapping: Mapping
    allowed: Sequence[Network] = ()
    send: Endpoint | None = None
    srm: bool = False
    swaps: bool = False
    timeout_seconds: float = 15


class Hl7System:
    ready = True
    atomic = False

    def __init__(
        self,
        settings: Hl7Settings,
        on_listening: Callable[[Endpoint], None],
        hospital: Hospital,
        movable: tuple[str, ...],
        store: Store,
        news: News,
    ) -> None:
        self.terms = Terms("hl7", settings.send is not None, movable, swaps=settings.swaps)
        self.trouble: str | None = None
        self._settings, self._on_listening, self._store, self._news = settings, on_listening, store, news
        self._reader = Reader(hospital, settings.mapping)
        self.book = Book(self._reader, store, news)
        self.kept = KeptMessages(store, news, self._reader)
        self._answers: dict[str, list[Message]] = {}
        """By the control id of the request that is waiting for them."""
        self._heard = asyncio.Event()
        self._started = time.time()

    @property
    def current_at(self) -> float:
        return time.time()

    async def run(self) -> None:
        self.retry_kept()
        probing = asyncio.create_task(self._probe())
        try:
            await Listener(self._settings.listen, self._settings.allowed, self.answer).serve(self._on_listening)
        finally:
            probing.cancel()

    async def _probe(self) -> None:
        """After a failure, find out when the record system is back, even if no move is waiting."""
        while True:
            await asyncio.sleep(5)
            if self.trouble and (connection := await self._connect()):
                connection[1].close()

    async def _connect(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter] | None:
        if (where := self._settings.send) is None:
            return None
        try:
            connecting = asyncio.open_connection(where.host, where.port, ssl=where.tls, limit=LARGEST_FRAME)
            connection = await asyncio.wait_for(connecting, self._settings.timeout_seconds)
        except OSError as error:
            why = "its TLS certificate is not trusted" if isinstance(error, SSLError) else "it takes no connection"
            if not self.trouble:
                warn("record system not reached", role="link", why=why)
            self.trouble = f"Moves cannot be sent to {where}: {why}."
            return None
        self.trouble = None
        return connection

    def restate(self, bookings: Sequence[Booking], newer: bool = False) -> None:
        if newer:
            self.book.yield_to(bookings, self._started)
        self.book.restate(bookings, time.time())
        self.kept.forget(time.time())

    def answer(self, data: bytes, whole: bool = True) -> bytes | None:
        """Take one message in, store what it means, and only then acknowledge it."""
        now, message, fault = time.time(), None, None
        try:
            if not whole:
                raise UnusableError(207, f"It is larger than the limit of {LARGEST_FRAME >> 20} MB.")
            message = Message.decode(data, self._settings.mapping.encoding)
            if message.kind[0] in _ANSWERS:
                self._answers.get(message.text("MSA-2"), []).append(message)
            else:
                self._take_in(message, now)
        except UnusableError as error:
            fault = error
        except Exception as error:  # the sender would repeat it for ever, and hold up every message behind it
            warn("message not read", role="link", **describe(error))
            message, fault = None, UnusableError(207, "Reading it failed, which is a fault in sooner.")
        if fault:
            self.kept.add(data, message, str(fault), now)
            warn("message refused", role="link", code=str(fault.code), remedy="see `sooner conflicts`")
        self._store.save()
        self._heard.set()
        if message and message.kind[0] == "ACK":
            return None
        return acknowledgement(data, message, fault, now, self._reader.hospital.clock)

    def _take_in(self, message: Message, now: float, retried: bool = False) -> None:
        id = message.text(*self._reader.fields.appointment)
        before = self.book.records.get(id)
        self.book.take_in(message, now, retried)
        if (after := self.book.records.get(id)) is not before and after and not after.doubtful and not retried:
            self.kept.settle(id)

    def retry_kept(self) -> None:
        """The hospital file or the mapping may have been put right."""
        for key, kept in list(self.kept.rows.items()):
            with suppress(UnusableError):
                if kept.whole:
                    message = Message.decode(kept.data.encode("latin-1"), self._settings.mapping.encoding)
                    self._take_in(message, time.time(), retried=True)
                    self.kept.remove(key)
        self._store.save()

    async def prepare(self, moves: Sequence[Move]) -> tuple[str, ...]:
        return ()

    async def tidy(self, reserved: Sequence[str]) -> bool:
        return True

    async def move_together(self, moves: Sequence[Move], reserved: Sequence[str]) -> list[Outcome]:
        return [Outcome.UNSENT for _ in moves]

    async def move(self, move: Move, reserved: Sequence[str]) -> Outcome:
        if (connection := await self._connect()) is None:
            return Outcome.UNSENT
        reader, writer = connection
        try:
            if (request := self._request(move)) is None:
                return Outcome.STALE
            self._answers = {request.control_id: []}
            writer.write(framed(request.encode()))
            listening = asyncio.create_task(self._listen(reader, writer))
            try:
                return await self._await_word(move, self._answers[request.control_id])
            finally:
                listening.cancel()
        finally:
            self._answers = {}
            writer.close()

    async def look_up(self, move: Move) -> Outcome:
        """The record system may still have a message queued for us."""
        return await self._await_word(move, [])

    def _request(self, move: Move) -> Message | None:
        """None if the appointment is no longer where the deal found it."""
        row, record = self.book.appointment(move.appointment), self.book.records.get(move.appointment)
        if row is None or move.new is None or row.slot != move.old or row.link_fixed or (record and record.doubtful):
            return None
        model = Message(record.message, record.encoding) if record and record.message else None
        other = next((record for record in self.book.records.values() if record.message), None)
        header = Message(other.message, other.encoding) if other else None
        return move_request(self._reader, row, move.new, model, header, self._settings.srm, time.time())

    async def _listen(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            async for data, whole in frames(reader):
                with suppress(UnusableError):
                    answer = Message.decode(data, self._settings.mapping.encoding)
                    if whole and answer.kind[0] != "SIU":
                        self._answers.get(answer.text("MSA-2"), []).append(answer)
                        self._heard.set()
                    elif whole and (ack := self.answer(data)):
                        writer.write(framed(ack))

    async def _await_word(self, move: Move, answers: list[Message]) -> Outcome:
        with suppress(TimeoutError):
            async with asyncio.timeout(self._settings.timeout_seconds):
                while (outcome := self._word(move, answers)) is None:
                    self._heard.clear()
                    await self._heard.wait()
                return outcome
        row = self.book.appointment(move.appointment)
        return Outcome.CONFIRMED if row and row.slot == move.new else Outcome.UNKNOWN

    def _word(self, move: Move, answers: list[Message]) -> Outcome | None:
        """What the record system has said of the move so far. CA says only that the request has arrived."""
        row = self.book.appointment(move.appointment)
        if row and row.slot == move.new:
            return Outcome.CONFIRMED
        for answer in answers:
            code = answer.text("MSA-1").upper()
            if code in ("AE", "AR", "CE", "CR"):
                return Outcome.REFUSED
            # A plain ACK to an SRM does not say that the request was granted.
            if code == "AA" and (answer.kind[0] == "SRR" or not self._settings.srm):
                return self._accept(move, answer)
        return None

    def _accept(self, move: Move, answer: Message) -> Outcome:
        assert move.new
        row, now = self.book.appointment(move.appointment), time.time()
        if row is None or row.slot != move.old:
            return Outcome.UNKNOWN  # it changed there meanwhile, and nothing shows which came last
        try:
            granted = (
                self._reader.appointment(answer, row).slot if answer.text(*self._reader.fields.start) else move.new
            )
        except UnusableError:
            return Outcome.UNKNOWN
        granted = granted if any(self._reader.resource_segments(answer)) else move.new.at(granted.start)
        self.book.note_written(move.appointment, granted, self._reader.stamp(answer, now), now)
        self._store.save()
        return Outcome.CONFIRMED if granted == move.new else Outcome.REFUSED if granted == move.old else Outcome.UNKNOWN
