"""Dates and lengths of time, as the report says them."""

from datetime import date
from functools import lru_cache

from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_MINUTES, Clock
from sooner.schedule.wording import counted


def figure(value: float) -> str:
    """One decimal, unless it is 0 or the number is large."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.1f}".removesuffix(".0")


def duration(days: float) -> str:
    minutes = abs(days) * DAY_MINUTES
    if minutes < 59.5:
        return counted(round(minutes), "minute") if minutes >= 1 else "under a minute"
    amount, unit = (figure(minutes / 60), "hour") if minutes < DAY_MINUTES else (figure(abs(days)), "day")
    return f"{amount} {unit}{'' if amount == '1' else 's'}"


@lru_cache(maxsize=1 << 12)
def day_text(day: int) -> str:
    when = date.fromordinal(min(max(day, 1), date.max.toordinal()))
    return f"{when:%a} {when.day} {when:%b} {when.year}"


@lru_cache(maxsize=1 << 16)
def _instant_text(instant: int, clock: Clock) -> str:
    return f"{day_text(clock.day(instant))}, {clock.show_time(instant)}"


def slot_text(slot: Slot, clock: Clock) -> str:
    return _instant_text(slot.start, clock) if slot.timed else day_text(clock.day(slot.start))


def round_step(span: float, most: int, steps: tuple[int, ...] = (1, 2, 7, 14, 28, 56)) -> int:
    """The smallest round step that cuts an axis into no more than `most` parts."""
    step = next((step for step in steps if span <= step * most), 100)
    while span > step * most:
        step *= 2
    return step
