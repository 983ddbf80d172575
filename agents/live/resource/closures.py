"""A resource closes for a time, and sees that those who were booked then are rebooked or listed for a person."""

from collections.abc import Iterable
from dataclasses import replace

from sooner.agents.live import limits
from sooner.agents.live.agent import digest_of_resource, prune
from sooner.agents.live.resource.agent import Closed, LiveResource
from sooner.agents.live.rhythm import taken_span
from sooner.agents.party import Hold
from sooner.agents.tasks import Task
from sooner.protocols.closures import FATES
from sooner.protocols.message import patient_address
from sooner.protocols.requests import Displaced, NotBooked
from sooner.protocols.settlement import Move, Prepare, Settle
from sooner.protocols.waking import Displace
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import Clock
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER, Span, Spans, common, merged, without

_OVER = ("rebooked", "cancelled")


class Closures:
    def __init__(self, agent: LiveResource) -> None:
        self.agent = agent
        self.displaced = agent.table("displaced", Displaced)
        self._hours = agent.table("hours", str)
        self._same_resource = agent.table("same resource", Closed)
        """The closed periods whose patients stay with this resource."""
        self._working = False
        self.hours_changed = False
        """Whether the hospital file has described this resource differently since the last start."""
        agent.on_start.append(self._compare_hours)
        agent.on_ready.append(self._work)
        agent.on_recovery.append(self._recover)
        agent.on_change.append(self._on_change)
        agent.on_new_day.append(self._forget)
        agent.on_hold.append(self._note_consequences)
        agent.on_release.append(lambda hold: self._set_consequences(hold, ()))
        agent.vetoes.append(self._veto)

    @property
    def unplaced(self) -> int:
        rows = (row for row in self.displaced.values() if row.fate not in _OVER)
        return sum(self._span(row.booking.slot)[1] > self.agent.now for row in rows)

    def within(self, span: Span) -> list[Displaced]:
        rows = [row for row in self.displaced.values() if self._overlaps(row.booking.slot, span)]
        return sorted(rows, key=lambda row: (row.booking.slot.start, row.booking.appointment))

    def close(self, span: Span, by: str, same_resource: bool) -> None:
        self.agent.set_closures([*self.agent.closures, span])
        self._keep_patients(span, same_resource)
        prune(
            self.displaced, lambda row: row.fate not in (*_OVER, "pending") and self._overlaps(row.booking.slot, span)
        )
        self._review(self.agent.bookings.values(), by)

    def reopen(self, span: Span) -> None:
        self.agent.set_closures(without(self.agent.closures, (span,)))
        self._keep_patients(span, False)
        self._review(self.agent.bookings.values())

    def _keep_patients(self, span: Span, keep: bool) -> None:
        """It is kept with the period, since a booking may still land there. The latest word holds."""
        spans = without(self._kept(), (span,))
        coming = (each for each in ((*spans, span) if keep else spans) if each[1] >= self.agent.now)
        self._same_resource["all"] = Closed(merged(coming))

    def _kept(self) -> Spans:
        return self._same_resource.get("all", Closed()).spans

    def _review(self, bookings: Iterable[Booking], by: str = "") -> None:
        """Bookings outside changed hours stay: only a closure moves people."""
        agent = self.agent
        for booking in (booking for booking in bookings if self._span(booking.slot)[1] > agent.now):
            slot, key = booking.slot, _key(booking)
            row = self.displaced.get(key)
            if common((self._span(slot),), agent.closures):
                if row is None or row.fate in (*_OVER, "outside_hours"):
                    self.displaced[key] = Displaced(booking, by=by)
            elif agent.calendar.room(slot.start, slot.until) < 0 and not self._is_linked(booking):
                if row is None or row.fate != "outside_hours":
                    self.displaced[key] = Displaced(booking, "outside_hours")
            elif row:
                del self.displaced[key]
        self._work()

    def _on_change(self, left: list[Booking], came: list[Booking]) -> None:
        new = {move.appointment: move.new for move in self.agent.applying}
        for booking in left:
            if (row := self.displaced.get(_key(booking))) and booking.appointment in new:
                slot = new[booking.appointment]
                self.displaced[_key(booking)] = replace(row, fate="rebooked" if slot else "cancelled", new=slot)
        self._review(came)

    def _veto(self, prepare: Prepare) -> Reason | None:
        """The closed resource coordinates each rebooking, and so stops one that a reopening has overtaken."""
        if prepare.purpose != "closure" or prepare.deal not in self.agent.coordinator.voting:
            return None
        booking = self.agent.bookings.get(prepare.moves[0].appointment)
        row = self.displaced.get(_key(booking)) if booking else None
        return None if row and row.fate == "pending" else Reason.STALE

    def _note_consequences(self, hold: Hold) -> None:
        """Only the coordinator sees the later steps' moves, and it must still know of them after a restart."""
        voting = self.agent.coordinator.voting.get(hold.deal)
        if voting and voting.request and isinstance(settle := voting.request.body, Settle):
            self._set_consequences(hold, settle.moves)

    def _set_consequences(self, hold: Hold, moves: tuple[Move, ...]) -> None:
        booking = self.agent.bookings.get(hold.moves[0].appointment) if hold.purpose == "closure" else None
        row = self.displaced.get(_key(booking)) if booking else None
        if row and (noted := replace(row, past_due=past_due(moves, self.agent.clock), followers=len(moves[1:]))) != row:
            self.displaced[_key(row.booking)] = noted

    def _work(self) -> None:
        if not self._working and self.agent.session and self._pending():
            self._working = True
            self.agent.run(self._rebook())

    def _pending(self) -> list[Displaced]:
        rows = [row for row in self.displaced.values() if row.fate == "pending"]
        return sorted(rows, key=lambda row: rebooking_order(row.booking))

    def _rebook(self) -> Task[None]:
        """One after another, so that no two go for the same slot."""
        tries = 2
        while pending := self._pending():
            for row in pending:
                booking, key = row.booking, _key(row.booking)
                if self.displaced.get(key) is row:
                    stays = bool(common((self._span(booking.slot),), self._kept()))
                    displace = Displace(
                        appointment=booking.appointment, slot=booking.slot, by=row.by, same_resource=stays
                    )
                    [reply] = yield [(patient_address(booking.patient), displace)]
                    if isinstance(reply, NotBooked) and reply.reason in FATES and self.displaced.get(key) is row:
                        self.displaced[key] = replace(row, fate=FATES[reply.reason])
            if self._pending():
                yield from self.agent.back_off(tries := tries + 1, longest=8)
        self._working = False

    def _compare_hours(self) -> None:
        digest = digest_of_resource(self.agent.hospital.resources[self.agent.name])
        if self._hours.get("digest") != digest:
            self.hours_changed, self._hours["digest"] = True, digest
            self._review(self.agent.bookings.values())

    def _recover(self) -> None:
        bookings = self.agent.bookings
        prune(self.displaced, lambda r: r.fate not in _OVER and bookings.get(r.booking.appointment) != r.booking)
        self._review(bookings.values())

    def _forget(self) -> None:
        prune(self.displaced, lambda row: row.booking.slot.start < self.agent.now - limits.HISTORY_SECONDS)

    def _is_linked(self, booking: Booking) -> bool:
        """An overbooking that a record system has made is not for this site's staff to handle."""
        return booking.appointment in self.agent.tables.get("linked", ())

    def _span(self, slot: Slot) -> Span:
        return taken_span(slot, self.agent.clock)

    def _overlaps(self, slot: Slot, span: Span) -> bool:
        start, end = self._span(slot)
        return start < span[1] and span[0] < end


def rebooking_order(booking: Booking) -> tuple[int, int]:
    """The earliest due date first, and then the order in which they were booked to come."""
    return booking.due or FOREVER, booking.slot.start


def past_due(moves: Iterable[Move], clock: Clock) -> tuple[str, ...]:
    """The appointments that these moves delay past their due dates."""
    delayed = ((m, m.new) for m in moves if m.old and m.new and m.new.start > m.old.start)
    return tuple(move.appointment for move, new in delayed if move.due is not None and clock.day(new.start) > move.due)


def _key(booking: Booking) -> str:
    return f"{booking.slot.start} {booking.appointment}"
