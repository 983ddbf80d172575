"""What departments can do by themselves: fill their free slots from the waiting list, and perhaps swap two patients.

It is given more than a department has: every patient's rules and other appointments, and no messages to send.
"""

from collections.abc import Iterator

from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book, booking_of, with_opening
from sooner.schedule.calendar import Calendar
from sooner.schedule.diary import Diary
from sooner.schedule.spans import Spans, covers


def backfill(book: Book, *, swaps: bool = False) -> list[Appointment]:
    """Go through the appointments in order of time, moving each as early as it can go, until none moves."""
    departments = _Departments(with_opening(book), swaps)
    while True:
        in_order = sorted(departments.rows.values(), key=lambda appointment: appointment.slot.start)
        if not [row for row in in_order if departments.bring_forward(row.id)]:
            return list(departments.rows.values())


class _Departments:
    def __init__(self, book: Book, swaps: bool) -> None:
        if any(appointment.slot.also for appointment in book.appointments):
            raise ValueError("a department by itself cannot move what needs several resources")
        self.book, self.swaps = book, swaps
        self.rows = {appointment.id: appointment for appointment in book.appointments}
        self.diaries = {diary.patient.id: diary for diary in book.diaries()}
        self.calendars = {name: Calendar(r, book.hospital.clock) for name, r in book.hospital.resources.items()}
        self._windows: dict[str, Spans] = {}
        for appointment in book.appointments:
            self.calendars[appointment.slot.resource].add(booking_of(appointment))

    def bring_forward(self, id: str) -> bool:
        diary = self.diaries[self.rows[id].patient]
        window = diary.window(id, deadline=diary.end(id) - 1)
        options = [found for name in diary.resources(id) if (found := next(self._options(id, name, window), None))]
        if not options:
            return False
        slot, holder = min(options, key=lambda option: (option[0].start, option[1] is not None))
        if holder:
            self._move(holder, self.rows[id].slot)
        self._move(id, slot)
        return True

    def _options(self, id: str, resource: str, window: Spans) -> Iterator[tuple[Slot, str | None]]:
        """Earlier slots in order of time, each free or with a holder who would take this one's."""
        row, calendar = self.rows[id], self.calendars[resource]
        # Only a swap that ends a plan sooner is made, or two patients could trade for ever.
        swaps = self.swaps and resource == row.slot.resource and self.diaries[row.patient].last(row.plan) == [id]
        seconds, starts = row.slot.taken_seconds, calendar.starts if swaps else calendar.free
        for start in (start for first, stop in window for start in starts(seconds, first, stop - 1)):
            if calendar.room(start, start + seconds, (id,)) > 0:
                yield row.slot.at(start, resource), None
            for other, holder in calendar.at(start).items() if swaps else ():
                alike = holder.patient != row.patient and holder.slot.taken_seconds == seconds
                if alike and covers(self._window(other), row.slot.start):
                    yield row.slot.at(start), other

    def _window(self, id: str) -> Spans:
        if id not in self._windows:
            self._windows[id] = self.diaries[self.rows[id].patient].window(id)
        return self._windows[id]

    def _move(self, id: str, to: Slot) -> None:
        old = self.rows[id]
        new = self.rows[id] = old.moved_to(old.slot.at(to.start, to.resource))
        self.calendars[old.slot.resource].remove(id)
        self.calendars[new.slot.resource].add(booking_of(new))
        diary = self.diaries[old.patient]
        rows = [self.rows[other] for other in diary.appointments]
        self.diaries[old.patient] = Diary(diary.patient, rows, self.book.hospital, diary.rules)
        for other in diary.appointments:
            self._windows.pop(other, None)
