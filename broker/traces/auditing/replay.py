"""Plays every committed move onto the calendars that resources declared, to see that no slot went to two patients.

It trusts no agent's own check. Where the trace has a hole, it forgets what it knew, so that it never accuses wrongly.
"""

from dataclasses import replace
from functools import lru_cache

from sooner.broker.traces.auditing.findings import Findings, Holes, overturned
from sooner.broker.traces.deals import Deal, deal_of
from sooner.broker.traces.storing.layout import GAP
from sooner.broker.traces.storing.reader import Filter, Row, Trace
from sooner.broker.traces.words import Dates
from sooner.protocols.facts import Tell
from sooner.protocols.ledger import Enter, Entered
from sooner.protocols.message import name_of, role_of
from sooner.protocols.notes import CalendarNote
from sooner.protocols.settlement import Ack, Decision, Move
from sooner.protocols.turns import Closed
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.spans import FOREVER
from sooner.schedule.wording import counted, listed


class _Page:
    """What is known of one resource. After a hole, that is only what has been booked since."""

    def __init__(self) -> None:
        self.calendar: Calendar | None = None
        self.whole = False
        self.unacknowledged: dict[str, tuple[str, Booking | None]] = {}
        """For an appointment, the last commit that the resource may not have heard of, and where that leaves it."""

    def forget(self) -> None:
        self.whole = False
        self.unacknowledged.clear()
        if self.calendar and self.calendar.bookings:
            self.calendar = Calendar(self.calendar.resource, self.calendar.clock)


class Replay:
    def __init__(self, trace: Trace, holes: Holes, found: Findings) -> None:
        self._trace, self._holes, self._found = trace, holes, found
        self._dates = Dates(trace.clock)
        self._pages: dict[str, _Page] = {}
        self._deal = lru_cache(256)(self._read_deal)

    def check(self) -> None:
        for row in self._trace.saved_calendars():
            self._declare(row)
            self._page(name_of(row.sender)).forget()
        kinds = (CalendarNote.kind, Decision.kind, Ack.kind, Enter.kind, Entered.kind, Closed.kind, Tell.kind, GAP)
        gaps = set(self._holes.gaps)
        for row in self._trace.rows(Filter(kinds=kinds)):
            if row.seq in gaps:
                for page in self._pages.values():
                    page.forget()
            elif row.kind == CalendarNote.kind:
                self._declare(row)
            elif tell := row.body(Tell):
                # A record system, or a department on its own, has made changes that nobody voted on.
                if tell.facts and role_of(row.recipient) == "resource":
                    self._page(name_of(row.recipient)).forget()
            elif closed := row.body(Closed):
                self._close(row, closed)
            elif row.deal:
                self._settle(row, *self._deal(row.deal))

    def _read_deal(self, id: str) -> tuple[Deal, Row | None]:
        """The deal, and the row at which to play it if it committed.

        The office's word on a commit can go astray until long after. Its parties hold from before it is asked, so
        that moment is as good as the commit itself.
        """
        deal = deal_of(self._trace, id)
        return deal, deal.commit and (deal.entry or deal.commit)

    def _page(self, resource: str) -> _Page:
        return self._pages.setdefault(resource, _Page())

    def _declare(self, row: Row) -> None:
        if (note := row.body(CalendarNote)) is None or row.sender != f"resource:{note.resource.name}":
            return
        page = self._page(note.resource.name)
        bookings = {booking.appointment: booking for booking in note.bookings}
        for id, (_, booking) in page.unacknowledged.items():
            bookings.pop(id, None)
            if booking:
                bookings[id] = booking
        if page.whole and page.calendar and (differing := _differing(page.calendar.bookings, bookings, row.time)):
            self._found.notes.append(
                f"Row {row.seq:,}: {note.resource.name} declares a calendar that its deals do not account for, as "
                f"after a restore from a backup. It differs in {listed(differing)}."
            )
        # A closure or new opening hours say nothing of whether a slot was given twice.
        resource = replace(note.resource, closures=())
        page.calendar, page.whole = Calendar(resource, self._dates.clock, bookings.values()), True

    def _settle(self, row: Row, deal: Deal, commit: Row | None) -> None:
        if commit is None and row.kind != Ack.kind:
            return
        role, _, name = (row.sender if row.kind == Ack.kind else row.recipient).partition(":")
        if row != commit and overturned(self._trace, deal):
            for slot in (slot for move in deal.moves for slot in (move.old, move.new) if slot):
                for resource in slot.resources:
                    self._page(resource).forget()
        elif self._holes.hide(deal, row.seq):
            # Its moves are not all known, or were made at a point that the trace does not show.
            if role == "resource" and deal.acks.get(f"{role}:{name}", row).seq >= row.seq:
                self._page(name).forget()
        elif row == commit:
            self._commit(row, deal)
        elif row.kind == Ack.kind and role == "resource":
            page = self._page(name)
            page.unacknowledged = {id: last for id, last in page.unacknowledged.items() if last[0] != deal.id}

    def _commit(self, row: Row, deal: Deal) -> None:
        moves = deal.moves
        for move in moves:
            for resource in move.old.resources if move.old else ():
                self._leave(row, deal, move, self._page(resource))
        for move in moves:
            if move.new:
                for resource in move.new.resources:
                    self._arrive(row, deal, Booking(move.appointment, move.patient, move.new), resource)

    def _leave(self, row: Row, deal: Deal, move: Move, page: _Page) -> None:
        page.unacknowledged[move.appointment] = deal.id, None
        if page.calendar is None or move.old is None:
            return
        had = page.calendar.remove(move.appointment) if move.appointment in page.calendar.bookings else None
        if (had and (had.patient, had.slot) != (move.patient, move.old)) or (page.whole and not had):
            text = f"Deal {deal.id} moves {move.appointment} out of {self._dates.slot(move.old)}, where it was not."
            self._found.fault("slots", row.seq, text)

    def _arrive(self, row: Row, deal: Deal, booking: Booking, resource: str) -> None:
        slot, id = booking.slot, booking.appointment
        page = self._page(resource)
        page.unacknowledged[id] = deal.id, booking
        self._found.counts["slots given" if page.whole else "slots given unseen"] += 1
        if (calendar := page.calendar) is None:
            if self._trace.of_run:
                self._found.fault("slots", row.seq, f"{resource} gives out slots, but declared no calendar.")
            return
        if id in calendar.bookings:
            self._found.fault("slots", row.seq, f"Deal {deal.id} books {id} at {resource} a second time.")
            calendar.remove(id)
        takes = calendar.capacity(slot.start, slot.until)
        # On a site a slot can close between the vote and the commit.
        if calendar.room(slot.start, slot.until) <= 0 and (takes or self._trace.of_run):
            holders = [rival.appointment for rival in calendar.rivals(slot.start, slot.until)]
            wrong = (
                f"{resource if slot.also else 'it'} takes {counted(takes, 'patient')} and is held by {listed(holders)}"
            )
            text = f"Deal {deal.id} gives {self._dates.slot(slot)} to {id}, but "
            self._found.fault("slots", row.seq, f"{text}{wrong if takes else 'there is no such slot'}.")
        calendar.add(booking)

    def _close(self, row: Row, closed: Closed) -> None:
        page = self._pages.get(name_of(row.sender)) if row.sender.startswith("resource:") else None
        final = {booking.appointment: booking for booking in closed.bookings}
        if page and page.calendar and page.whole and (differing := _differing(page.calendar.bookings, final)):
            text = f"{name_of(row.sender)} ends with a calendar that its deals do not account for: {listed(differing)}."
            self._found.fault("slots", row.seq, text)


def _differing(ours: dict[str, Booking], theirs: dict[str, Booking], since: float = -FOREVER) -> list[str]:
    """A site forgets bookings that are long past, so the past can be left out."""
    held = ({(id, booking.patient, booking.slot) for id, booking in side.items()} for side in (ours, theirs))
    return sorted({id for id, _, slot in next(held) ^ next(held) if slot.start >= since})
