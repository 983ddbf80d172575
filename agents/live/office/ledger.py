"""The office's record: the feed of changes, and the last entry of each appointment for as long as it is current."""

from bisect import bisect_right
from collections.abc import Iterable

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent
from sooner.agents.live.client.request_ids import stem_in, was_booked_alone
from sooner.agents.live.look_alikes import LookAlikes
from sooner.protocols.office import Entry, FeedPage, Happening
from sooner.protocols.settlement import Move
from sooner.schedule.calendar import Booking

_AHEAD_MILLISECONDS = 600_000
"""No clock that is in step has given a cursor that lies further ahead."""


class Ledger:
    def __init__(self, agent: LiveAgent) -> None:
        self.agent = agent
        self.bookings = agent.table("ledger", Booking)
        self._feed = agent.table("feed", Entry)
        self._marks = agent.table("marks", int)
        self._entries = sorted(self._feed.values(), key=lambda entry: entry.cursor)
        self.by_patient: dict[str, dict[str, Booking]] = {}
        self.by_resource: dict[str, dict[str, Booking]] = {}
        """A booking that takes several resources is listed under each."""
        self.cancelled: dict[str, Booking] = {}
        """As they last stood, for as long as the feed has their cancellation."""
        self._ids = LookAlikes()
        self._alone: dict[str, dict[str, None]] = {}
        for booking in self.bookings.values():
            self._index(booking)
        self._index_cancelled()
        agent.on_new_day.append(self._forget)

    @property
    def cursor(self) -> int:
        return self._entries[-1].cursor if self._entries else self._marks.get("pruned", 0)

    def look_alikes(self, patient: str) -> list[str]:
        """Nothing, if it knows this very id."""
        if patient in self.by_patient or not (ids := self._ids.like(patient)):
            return []
        cancelled = {booking.patient for booking in self.cancelled.values()}
        return [] if patient in cancelled else [id for id in ids if id in self.by_patient or id in cancelled]

    def booked_alone(self, stem: str) -> list[str]:
        """The appointments, cancelled ones too, that departments booked alone under this request id."""
        return [id for id in self._alone.get(stem, ()) if id in self.bookings or id in self.cancelled]

    def enter(self, what: Happening, moves: Iterable[Move], deal: str | None = None, by: str = "") -> None:
        for move in moves:
            id = move.appointment
            self._remove(id)
            self.cancelled.pop(id, None)
            if move.new:
                self.bookings[id] = Booking(id, move.patient, move.new, move.urgency, move.due)
                self._index(self.bookings[id])
            elif move.old and what == "cancelled":
                self.cancelled[id] = Booking(id, move.patient, move.old)
            self.announce(what, move, deal, by=by)

    def announce(
        self,
        what: Happening,
        move: Move,
        deal: str | None,
        offer: str | None = None,
        expires: float | None = None,
        by: str = "",
    ) -> Entry:
        # Going by the time keeps cursors rising even if this store is put back from a backup.
        now = self.agent.now
        cursor = max(self.cursor + 1, int(now * 1000))
        entry = Entry(cursor, now, what, move.appointment, move.patient, move.old, move.new, deal, offer, expires, by)
        self._feed[str(cursor)] = entry
        self._entries.append(entry)
        return entry

    def mark_restored(self) -> None:
        self._marks["restored"], self._marks["restored at"] = self.cursor, int(self.agent.now)

    @property
    def restored_at(self) -> int | None:
        return self._marks.get("restored at")

    def page(self, after: int, most: int) -> FeedPage:
        # A reader whose cursor came from a wrong clock would otherwise hear nothing until that time came.
        if lost := after > max(self.cursor, int(self.agent.now * 1000) + _AHEAD_MILLISECONDS):
            after = self._marks.get("restored", 0)
        first = bisect_right(self._entries, after, key=lambda entry: entry.cursor)
        entries = self._entries[first : first + min(max(most, 1), 10_000)]
        return FeedPage(
            entries=tuple(entries),
            cursor=entries[-1].cursor if entries else after,
            more=first + len(entries) < len(self._entries),
            missed=lost or 0 < after < self._marks.get("pruned", 0),
        )

    def _index(self, booking: Booking) -> None:
        if booking.patient not in self.by_patient:
            self._ids.add(booking.patient)
        self.by_patient.setdefault(booking.patient, {})[booking.appointment] = booking
        for name in booking.slot.resources:
            self.by_resource.setdefault(name, {})[booking.appointment] = booking
        self._index_alone(booking.appointment)

    def _index_alone(self, id: str) -> None:
        if was_booked_alone(id):
            self._alone.setdefault(stem_in(id), {})[id] = None

    def _index_cancelled(self) -> None:
        self.cancelled.clear()
        for entry in self._entries:
            if entry.what == "cancelled" and entry.old and entry.appointment not in self.bookings:
                self.cancelled[entry.appointment] = Booking(entry.appointment, entry.patient, entry.old)
                self._ids.add(entry.patient)
                self._index_alone(entry.appointment)

    def _remove(self, id: str) -> None:
        if booking := self.bookings.pop(id, None):
            listings = [(self.by_resource, name) for name in booking.slot.resources]
            for index, key in (self.by_patient, booking.patient), *listings:
                del index[key][id]
                if not index[key]:
                    del index[key]

    def _forget(self) -> None:
        now = self.agent.now
        for id in [id for id, booking in self.bookings.items() if booking.slot.start < now - limits.HISTORY_SECONDS]:
            self._remove(id)
        old = next((n for n, e in enumerate(self._entries) if e.at >= now - limits.FEED_SECONDS), len(self._entries))
        for entry in self._entries[:old]:
            del self._feed[str(entry.cursor)]
        if old:
            self._marks["pruned"] = self._entries[old - 1].cursor
            del self._entries[:old]
            self._index_cancelled()
