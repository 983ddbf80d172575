"""An appointment as a row under our own column names, from which every format that we write is made."""

from collections.abc import Iterable
from datetime import UTC, date, datetime
from functools import cache, lru_cache
from typing import Literal

from sooner.formats.rows.columns import LATER_TERMS, TERMS
from sooner.formats.rows.resources import resources_text
from sooner.formats.rows.urgency import says_urgent
from sooner.formats.values.cells import DateText, NumberText
from sooner.formats.values.dates import iso_text
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import Clock

HEADERS = ("appointment", "patient", "resource", "start", "end", *TERMS, *LATER_TERMS)

Offsets = Literal["none", "local", "utc"]
Cell = str | int | bool | None


def book_row(appointment: Appointment, clock: Clock) -> dict[str, Cell]:
    """One row under the book's column names, fit for JSON. None is a blank."""
    times = Times(clock, "local" if any_repeated([appointment], clock) else "none")
    return dict(zip(HEADERS, fresh_row(appointment, times), strict=True))


def terms_of(appointment: Appointment, clock: Clock) -> dict[str, str | int | bool]:
    """The columns beyond who, where and when that say something, for formats that carry them as extras."""
    row = dict(zip(HEADERS, fresh_row(appointment, _times_with_offsets(clock)), strict=True))
    row |= {"moves": appointment.moves or None, "pinned": appointment.pinned or None}
    return {name: value for name in (*TERMS, *LATER_TERMS) if (value := row[name]) is not None}


def fresh_row(a: Appointment, times: "Times") -> list[Cell]:
    start, end = times.span(a.slot, a.days)
    return [
        *(a.id, a.patient, resources_text(a.slot.resources), start, end if a.slot.timed else None, a.plan or None),
        *(None if a.slot.timed else a.days, a.step, a.min_gap_days, a.max_gap_days),
        *(None if instant is None else times.day_or_moment(instant) for instant in (a.referred, a.earliest)),
        *(None if a.due is None else times.day(a.due), a.pinned, a.urgency, a.moves),
        *later_terms(a),
    ]


def later_terms(a: Appointment) -> tuple[Cell, ...]:
    buffer = NumberText(f"{a.slot.buffer / 60:.10g}") if a.slot.buffer % 60 else a.slot.buffer // 60
    # A blank would let the name of its urgency group decide.
    urgent = a.no_delay if a.no_delay or (a.urgency and says_urgent(a.urgency)) else None
    return (
        *(buffer or None, a.series or None, a.every_days, a.keep_time or None, a.keep_resource or None),
        *(urgent, a.attendance, a.link or None),
    )


class Times:
    """Instants as ISO 8601 text, all in one style."""

    def __init__(self, clock: Clock, offsets: Offsets, *, seconds: bool = False) -> None:
        self.clock = clock
        self._offsets = offsets
        self._seconds = seconds
        self.moment = cache(self._moment)

    def _moment(self, instant: int) -> DateText:
        when = self.clock.local(instant)
        if self._offsets == "none" and not _is_repeated(when):
            return DateText(
                when.replace(tzinfo=None).isoformat(timespec="seconds" if self._seconds or when.second else "minutes")
            )
        # Local mean times, before zones were standard, have offsets with seconds, which few programs read.
        odd = when.utcoffset().seconds % 60  # type: ignore[union-attr]
        return DateText(iso_text(when.astimezone(UTC) if self._offsets == "utc" or odd else when))

    def day(self, day: int) -> DateText:
        return DateText(date.fromordinal(day).isoformat())

    def day_or_moment(self, instant: int) -> DateText:
        day = self.clock.day(instant)
        return self.day(day) if instant == self.clock.midnight(day) else self.moment(instant)

    def span(self, slot: Slot, days: int) -> tuple[DateText, DateText]:
        if slot.timed:
            return self.moment(slot.start), self.moment(slot.end)
        day = self.clock.day(slot.start)
        return self.day(day), self.day(day + days)


@lru_cache(maxsize=4)
def _times_with_offsets(clock: Clock) -> Times:
    return Times(clock, "local")


def _is_repeated(when: datetime) -> bool:
    return when.replace(fold=0).utcoffset() != when.replace(fold=1).utcoffset()


def any_repeated(appointments: Iterable[Appointment], clock: Clock) -> bool:
    """One time in a repeated hour needs its offset. Then all get theirs, so the file reads alike in any zone."""
    instants = {instant for a in appointments if a.slot.timed for instant in (a.slot.start, a.slot.end)}
    return any(_is_repeated(clock.local(instant)) for instant in instants)
