"""Instants and calendar days in the hospital's time zone.

An instant is whole seconds since 1970-01-01 UTC. A day is a `date.toordinal()` number, so gaps are subtractions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cache, cached_property, lru_cache, partial
from zoneinfo import ZoneInfo

DAY_SECONDS = 86_400
DAY_MINUTES = 1_440
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_DAY = _EPOCH.toordinal()
_LAST_DAY = date.max.toordinal()


@dataclass(frozen=True)
class Clock:
    """The three conversions that every rule uses are remembered, and are attributes to spare a call for each."""

    zone: str = "UTC"

    def __reduce__(self) -> tuple[type["Clock"], tuple[str]]:
        return Clock, (self.zone,)

    def local(self, instant: int) -> datetime:
        return _local(self.zone, instant)

    @cached_property
    def day(self) -> Callable[[int], int]:
        """The day of an instant."""
        return _remembered(_day, self.zone)

    @cached_property
    def midnight(self) -> Callable[[int], int]:
        """The first instant of a day."""
        return _remembered(_at, self.zone)

    def at(self, day: int, minute: int) -> int:
        """The first instant at which the wall clock shows this minute of the day, or has skipped past it."""
        return _at(self.zone, day + minute // DAY_MINUTES, minute % DAY_MINUTES)

    @cached_property
    def wall_seconds(self) -> Callable[[int], int]:
        """An instant on a scale where every day has 24 hours."""
        return _remembered(_wall_seconds, self.zone)

    def shifted(self, instant: int, days: float) -> int:
        """So many days later by the wall clock, or earlier if negative."""
        minute, second = divmod(self.wall_seconds(instant) + round(days * DAY_SECONDS), 60)
        return self.at(_EPOCH_DAY, minute) + second

    def days_between(self, earlier: int, later: int) -> float:
        """Days by the wall clock, so that midnight to midnight is whole across a daylight-saving change."""
        wall = self.wall_seconds(later) - self.wall_seconds(earlier)
        elapsed = later - earlier
        # Inside a repeated hour the wall clock runs backwards.
        return (wall if wall * elapsed > 0 else elapsed) / DAY_SECONDS

    def show(self, instant: int, *, timed: bool = True) -> str:
        """For people: `2027-03-04`, or `2027-03-04 09:20`."""
        day = self.local(instant).date()
        return f"{day} {self.show_time(instant)}" if timed else str(day)

    def show_time(self, instant: int) -> str:
        """`09:20`. When the clocks go back, an hour comes twice: `02:00 (1st)` and `02:00 (2nd)`."""
        moment = self.local(instant)
        twice = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
        return f"{moment:%H:%M}" + (" (2nd)" if moment.fold else " (1st)" if twice else "")


def weekday(day: int) -> int:
    """Monday is 0."""
    return (day - 1) % 7


def _local(zone: str, instant: int) -> datetime:
    return (_EPOCH + timedelta(seconds=instant)).astimezone(ZoneInfo(zone))


@cache
def _remembered(convert: Callable[[str, int], int], zone: str) -> Callable[[int], int]:
    return lru_cache(maxsize=1 << 17)(partial(convert, zone))


def _day(zone: str, instant: int) -> int:
    return _wall_seconds(zone, instant) // DAY_SECONDS + _EPOCH_DAY


def _wall_seconds(zone: str, instant: int) -> int:
    # Exports write "never" as year 1 or 9999, at the very edge of what datetime holds.
    inside = min(max(instant, (3 - _EPOCH_DAY) * DAY_SECONDS), (_LAST_DAY - 3 - _EPOCH_DAY) * DAY_SECONDS)
    return instant + int((_local(zone, inside).utcoffset() or timedelta()).total_seconds())


@lru_cache(maxsize=1 << 16)
def _at(zone: str, day: int, minute: int = 0) -> int:
    wanted = (day - _EPOCH_DAY) * DAY_SECONDS + minute * 60
    wall = datetime.fromordinal(min(max(day, 3), _LAST_DAY - 3)) + timedelta(minutes=minute)
    instant = wanted - int((ZoneInfo(zone).utcoffset(wall) or timedelta()).total_seconds())
    while _wall_seconds(zone, instant - 60) >= wanted:
        instant -= 60
    return instant
