"""Days and hours as booking goes by them: a chosen time, and the rhythm of a series.

A rhythm of 0 days is every working day, from Monday to Friday.
"""

from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_SECONDS, Clock, weekday
from sooner.schedule.spans import Span, Spans, merged


def next_day(day: int, every_days: int) -> int:
    return day + (every_days or {4: 3, 5: 2}.get(weekday(day), 1))


def span_of_day(day: int, clock: Clock) -> Span:
    return clock.midnight(day), clock.midnight(day + 1)


def period_of(at: int | None, on: int | None, timed: bool, clock: Clock) -> tuple[int, int] | None:
    """The first and the last start that a chosen instant or day allows. A day-level slot goes by the day alone."""
    if at is not None and timed:
        return at, at
    if (day := on if at is None else clock.day(at)) is None:
        return None
    return clock.midnight(day), clock.midnight(day + 1) - 1


def taken_span(slot: Slot, clock: Clock) -> Span:
    """With its buffer. A day-level slot takes its whole day."""
    return (slot.start, slot.until) if slot.timed else span_of_day(clock.day(slot.start), clock)


def weekends(first: int, last: int, clock: Clock) -> Spans:
    """Those that the instants from `first` to `last` touch."""
    return merged(span_of_day(day, clock) for day in range(clock.day(first), clock.day(last) + 1) if weekday(day) > 4)


def minute_of(instant: int, clock: Clock) -> int:
    """By the wall clock, so that a series keeps its hour when the clocks change."""
    return clock.wall_seconds(instant) % DAY_SECONDS // 60
