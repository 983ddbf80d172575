"""Sets of instants, as sorted, disjoint, half-open spans; and the weekly hours that produce them."""

from bisect import bisect_right
from collections.abc import Container, Iterable, Iterator, Sequence

from sooner.schedule.clock import DAY_MINUTES, Clock, weekday

Span = tuple[int, int]
Spans = tuple[Span, ...]

Week = tuple[Spans, ...]
"""Seven days from Monday, each with spans in minutes after midnight. An overnight span ends after minute 1,440."""

ALWAYS: Week = (((0, DAY_MINUTES),),) * 7
FOREVER = 1 << 40


def merged(spans: Iterable[Span]) -> Spans:
    result: list[Span] = []
    for start, end in sorted(spans):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(end, result[-1][1]))
        elif start < end:
            result.append((start, end))
    return tuple(result)


def without(spans: Sequence[Span], holes: Sequence[Span]) -> Spans:
    result = []
    for start, end in spans:
        for index in range(max(bisect_right(holes, (start, FOREVER)) - 1, 0), len(holes)):
            hole_start, hole_end = holes[index]
            if hole_start >= end:
                break
            if hole_start > start:
                result.append((start, hole_start))
            start = max(start, hole_end)
        if start < end:
            result.append((start, end))
    return tuple(result)


def common(spans: Sequence[Span], others: Sequence[Span]) -> Spans:
    return without(spans, without(spans, others))


def covers(spans: Sequence[Span], start: int, end: int | None = None) -> bool:
    """Whether one span holds the instant `start`, or all of `start` to `end`."""
    index = bisect_right(spans, (start, FOREVER)) - 1
    return index >= 0 and start < spans[index][1] and (end is None or end <= spans[index][1])


def shifts(week: Week, clock: Clock, days: range, closed: Container[int] = ()) -> Iterator[Span]:
    """Each weekly span that begins on one of these days, as instants. A closed day also cuts short the night before."""
    for day in days:
        if day not in closed:
            for opens, closes in week[weekday(day)]:
                yield clock.at(day, opens), clock.at(day, min(closes, DAY_MINUTES) if day + 1 in closed else closes)
