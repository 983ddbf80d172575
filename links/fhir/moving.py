"""Moves Appointments on a FHIR server, and keeps their Slots right.

Every write is of a copy that was read a moment before, with If-Match, so it changes only the times, the Slots and the
resource, and never overwrites someone else's change. A new Slot is taken before the Appointment goes there, and the
old one is released only when the whole deal is over, so there is always a way back.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from sooner.formats.fhir.containers import Entry, Json
from sooner.formats.fhir.revising import with_slot
from sooner.links.fhir import reading
from sooner.links.fhir.book import Book
from sooner.links.fhir.following import Follower
from sooner.links.fhir.server import Reply, Server, ServerError, UnsentError
from sooner.links.system import Outcome
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.errors import InputError
from sooner.schedule.spans import covers, merged

_SERVER_KEEPS_SLOTS = (403, 405, 501)
_UNCLEAR = (408, 502, 504)
"""A gateway gave up, and the server behind it may not have."""
_LOOKS = 3
_MOST_STALE = 3


class _NotMadeError(Exception):
    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


class Mover:
    def __init__(self, server: Server, book: Book, follower: Follower) -> None:
        self._server, self._book, self._follower = server, book, follower
        self._stale: Counter[Move] = Counter()
        self._ours: set[str] | None = None
        """The Slots that the open deal has left or taken. None after a restart, when any that it reserved may be."""

    def reserve(self, moves: Sequence[Move]) -> tuple[str, ...]:
        """The Slots that the moves leave, and free ones for the times that those do not cover."""
        book = self._book
        left = [s for m in moves for s in reading.slots_of(book.resources.get(f"Appointment/{m.appointment}", {}))]
        free = [
            reference for reference in book.reading.offered if reference in book.resources and book.is_free(reference)
        ]
        taken: list[str] = []
        self._ours = set(left)
        for move in moves:
            taken += self._covering(move.new, [slot for slot in (*left, *free) if slot not in taken])
        return tuple(dict.fromkeys([*left, *taken]))

    async def move(self, move: Move, reserved: Sequence[str]) -> Outcome:
        try:
            await self._read_afresh(move)
            # In a cycle the first move goes into a Slot that is still in use.
            slots = self._covering(move.new, sorted(reserved, key=lambda slot: bool(self._book.holders(slot))))
            for slot in slots:
                await self._claim(slot)
            revised = self._revised(move, slots)
        except _NotMadeError as error:
            return self._counted(move, error.outcome)
        except ServerError:
            return Outcome.UNSENT
        try:
            reply = await self._put(revised)
        except UnsentError:
            return Outcome.UNSENT
        except ServerError:
            return await self.look_up(move)
        return await self._outcome(move, revised, reply.status)

    async def move_together(self, moves: Sequence[Move], reserved: Sequence[str]) -> list[Outcome]:
        """Some servers keep the first writes of a transaction that fails, so each move is looked up all the same."""
        try:
            writes = await self._transaction(moves, reserved)
        except _NotMadeError as error:
            return [self._counted(moves[0], error.outcome), *[Outcome.STALE] * (len(moves) - 1)]
        except ServerError:
            return [Outcome.UNSENT for _ in moves]
        entries = [
            {"resource": one, "request": {"method": "PUT", "url": _reference(one), "ifMatch": _version(one)}}
            for one in writes
        ]
        try:
            bundle = {"resourceType": "Bundle", "type": "transaction", "entry": entries}
            reply = await self._server.request("POST", self._server.base, bundle)
        except UnsentError:
            return [Outcome.UNSENT for _ in moves]
        except ServerError:
            return [await self.look_up(move) for move in moves]
        status = _worst_status(reply)
        outcomes = [await self._outcome(move, one, status) for move, one in zip(moves, writes, strict=False)]
        return [*outcomes, self._counted(moves[0], Outcome.STALE)] if status in (409, 412) else outcomes

    async def look_up(self, move: Move) -> Outcome:
        for looks in range(_LOOKS):
            await asyncio.sleep(looks * self._server.timeout_seconds / 8)
            try:
                row = await self._row(move.appointment)
            except ServerError:
                continue
            if row and _is_in(row, move.new):
                return Outcome.CONFIRMED
            cancelled = not reading.holds_time(self._book.resources.get(f"Appointment/{move.appointment}", {}))
            if cancelled or (row and not _is_in(row, move.old)):
                return Outcome.STALE  # our write named an older version, so it can no longer land
        return Outcome.UNKNOWN

    async def tidy(self, reserved: Sequence[str]) -> bool:
        book, well = self._book, True
        try:
            if reserved:
                await self._follower.catch_up(full=False)  # someone else may have booked one of them
            for reference in reserved:
                slot, wanted = await self._follower.refresh(reference), "busy" if book.holders(reference) else "free"
                mine = self._ours is None or reference in self._ours
                if slot and {slot.get("status"), wanted} == {"free", "busy"} and (wanted == "busy" or mine):
                    status = (await self._put({**slot, "status": wanted})).status
                    well &= status < 300 or status in _SERVER_KEEPS_SLOTS
        except ServerError:
            return False
        return well

    async def _transaction(self, moves: Sequence[Move], reserved: Sequence[str]) -> list[Json]:
        """The Appointments first, and then the Slots whose status changes."""
        book, taken, writes = self._book, list[str](), []
        for move in moves:
            await self._read_afresh(move)
        for move in moves:
            taken += (slots := self._covering(move.new, [slot for slot in reserved if slot not in taken]))
            writes.append(self._revised(move, slots))
        for reference in reserved:
            staying = book.holders(reference) - {f"Appointment/{move.appointment}" for move in moves}
            was_ours = len(staying) < len(book.holders(reference))
            slot = await self._follower.refresh(reference)
            if reference in taken and not was_ours and not (slot and book.is_free(reference)):
                raise _NotMadeError(Outcome.STALE)
            wanted = "busy" if reference in taken or staying else "free"
            if slot and slot.get("status") in ("free", "busy") and (slot["status"] != wanted or not was_ours):
                writes.append({**slot, "status": wanted})
        return writes

    async def _read_afresh(self, move: Move) -> None:
        row = await self._row(move.appointment)
        if row is None or not _is_in(row, move.old) or row.link_fixed:
            raise _NotMadeError(Outcome.STALE)
        if not _version(self._book.resources[f"Appointment/{move.appointment}"]):
            raise _NotMadeError(Outcome.REFUSED)  # without If-Match, someone else's change could be overwritten

    async def _claim(self, reference: str) -> None:
        """A Slot that this deal has vacated is ours already. Any other must still be free."""
        if self._ours is None:
            if self._book.holders(reference):
                raise _NotMadeError(Outcome.STALE)
        elif reference in self._ours:
            return
        slot = await self._follower.refresh(reference)
        if slot is None or not (self._ours is None or self._book.is_free(reference)):
            raise _NotMadeError(Outcome.STALE)
        ours = set() if self._ours is None else self._ours
        ours.add(reference)  # even if no answer comes
        status = (await self._put({**slot, "status": "busy"})).status
        if status >= 300 and status not in _SERVER_KEEPS_SLOTS:
            ours.remove(reference)
            raise _NotMadeError(Outcome.STALE if status in (409, 412) else Outcome.REFUSED)

    async def _outcome(self, move: Move, sent: Json, status: int) -> Outcome:
        """The server's own copy has the last word, since it may have answered 200 and kept the old time."""
        if status in _UNCLEAR or status == 202:
            return await self.look_up(move)
        try:
            row = await self._row(move.appointment)
        except ServerError:
            return await self.look_up(move) if status < 300 or status >= 500 else Outcome.REFUSED
        if row and _is_in(row, move.new):
            return Outcome.CONFIRMED
        changed = row is None or _version(self._book.resources[_reference(sent)]) != _version(sent)
        if status == 412 or (changed and (status == 409 or row is None or not _is_in(row, move.old))):
            return self._counted(move, Outcome.STALE)
        return Outcome.UNSENT if status == 503 else Outcome.REFUSED

    def _counted(self, move: Move, outcome: Outcome) -> Outcome:
        """A move that is stale time after time is as good as refused."""
        self._stale[move] += outcome is Outcome.STALE
        return Outcome.REFUSED if self._stale[move] >= _MOST_STALE else outcome

    async def _row(self, id: str) -> Appointment | None:
        """Read alone, since the whole book takes too long for each step of a deal."""
        book = self._book
        if (resource := await self._follower.refresh(reference := f"Appointment/{id}")) is None:
            return None
        needed = (*book.references("Schedule"), *reading.slots_of(resource), *reading.patients_of(resource), reference)
        try:
            resources = {one: book.resources[one] for one in needed if one in book.resources}
            return reading.read(resources, book.hospital, time.time()).rows.get(id)
        except InputError:
            return None

    def _covering(self, slot: Slot | None, candidates: Sequence[str]) -> list[str]:
        """For each of its resources, the first of these Slots that together cover its time."""
        assert slot
        book, chosen = self._book, list[str]()
        end = slot.until if slot.timed else book.hospital.clock.midnight(book.hospital.clock.day(slot.start) + 1)
        for name in slot.resources:
            spans: list[tuple[int, int]] = []
            for reference in candidates:
                resource = book.resources.get(reference, {})
                span = reading.span_of(resource)
                if span and span[0] < end and slot.start < span[1] and (slot.timed or not spans):
                    here = name in book.reading.source.schedules.get(reading.schedule_of(resource), ())
                    if here and not covers(merged(spans), max(span[0], slot.start), min(span[1], end)):
                        spans.append(span)
                        chosen.append(reference)
        return sorted(set(chosen), key=lambda reference: reading.span_of(book.resources[reference]) or (0, 0))

    def _revised(self, move: Move, slots: Sequence[str]) -> Json:
        assert move.old and move.new
        book, resource = self._book, self._book.resources[f"Appointment/{move.appointment}"]
        clock, source = book.hospital.clock, book.reading.source
        if move.new.resource not in source.actors:
            raise _NotMadeError(Outcome.REFUSED)
        old, new, times = move.old, move.new, reading.span_of(resource)
        if times and not new.timed:  # the site books this resource by the day, and the server by the hour
            start = clock.shifted(times[0], clock.day(new.start) - clock.day(old.start))
            start = next((span[0] for slot in slots if (span := reading.span_of(book.resources[slot]))), start)
            old = replace(old, start=times[0], end=times[1])
            new = old.at(start, new.resource)
        row, entries = Appointment(move.appointment, move.patient, new), [Entry(book.resources[s], s) for s in slots]
        revised = with_slot(resource, old, row, entries, clock, source)
        # A narrative that the server made would still tell the old time, and it will make another.
        made = isinstance(text := resource.get("text"), dict) and text.get("status") == "generated"
        return {key: value for key, value in revised.items() if not (key == "text" and made)}

    async def _put(self, resource: Json) -> Reply:
        reply = await self._server.request(
            "PUT", self._server.base.join(_reference(resource)), resource, _version(resource)
        )
        if reply.status < 300 and "id" in reply.body and _reference(reply.body) == _reference(resource):
            self._follower.note(reply.body, reply.headers.get("ETag"))
        return reply


def _is_in(row: Appointment, slot: Slot | None) -> bool:
    """The buffer depends on the Slots, and on who else has them."""
    return slot is not None and replace(row.slot, buffer=slot.buffer) == slot


def _reference(resource: Json) -> str:
    return f"{resource.get('resourceType')}/{resource['id']}"


def _version(resource: Json) -> str | None:
    version = meta.get("versionId") if isinstance(meta := resource.get("meta"), dict) else None
    return f'W/"{version}"' if version and str(version).isascii() and str(version).isprintable() else None


def _worst_status(reply: Reply) -> int:
    """Of a transaction. Some servers answer 200, and give a failure among the entries."""
    try:
        return max([reply.status, *(int(entry["response"]["status"][:3]) for entry in reply.body.get("entry", ()))])
    except (KeyError, TypeError, ValueError):
        return reply.status
