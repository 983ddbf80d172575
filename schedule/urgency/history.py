"""What a department's past referrals say of its demand, and how a policy would have booked them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean, median_low

from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.clock import Clock, weekday
from sooner.schedule.policy import Group, Policy
from sooner.schedule.urgency.offer import offer
from sooner.schedule.urgency.scenario import PERIOD_DAYS, Scenario, Window

_BUSY_DAY = 5
"""At this many referrals a day, fewer than one working day in a hundred has none."""
_THIN = 1 / 4
_TELLING = 20
"""Where this many referrals are expected, chance does not bring as few as the share `_THIN` of them."""


@dataclass(frozen=True, slots=True)
class Referral:
    """All but `minute` are days."""

    group: str
    referred: int
    minute: int
    ready: int
    due: int | None
    start: int | None = None
    """When the patient was in fact seen."""

    def due_in(self, group: Group) -> int:
        return max(self.ready, self.referred) + group.due_days if self.due is None else self.due


def without_strays(referrals: Sequence[Referral]) -> Sequence[Referral]:
    """Without thin ends, which would pass for months with no demand.

    A mistyped year makes one, and so do the longest waiters in an export that was chosen by appointment date.
    """
    days, edge = [referral.referred for referral in referrals], len(referrals) // 10
    rate = (len(days) - 2 * edge) / (days[-1 - edge] - days[edge] + 1)

    def strays(inward: Sequence[int]) -> int:
        spans = [abs(day - inward[0]) for day in inward[: edge + 1]]
        thin = spans[max(range(len(spans)), key=lambda count: _THIN * rate * spans[count] - count)]
        # A quiet weekend next to the rest belongs to it.
        return sum(span <= thin - 7 for span in spans) if thin >= max(PERIOD_DAYS, _TELLING / rate) else 0

    return referrals[strays(days) : len(days) - strays(days[::-1])]


def usual_due_days(referrals: Sequence[Referral]) -> dict[str, int | None]:
    """For each group, the median days from ready to due, if the history has due dates."""
    spans: dict[str, list[int]] = {referral.group: [] for referral in referrals}
    for referral in referrals:
        if referral.due is not None:
            spans[referral.group].append(max(0, referral.due - referral.ready))
    return {group: median_low(days) if days else None for group, days in spans.items()}


def holidays_in(referrals: Sequence[Referral]) -> frozenset[int]:
    """The days with no referral at all, on weekdays that are too busy for that to be chance."""
    counts = Counter(referral.referred for referral in referrals)
    days = range(referrals[0].referred, referrals[-1].referred + 1)
    usual = [median_low([counts[day] for day in days if weekday(day) == number] or [0]) for number in range(7)]
    started = Counter(referral.start for referral in referrals)
    return frozenset(day for day in days if not counts[day] and started[day] <= 1 and usual[weekday(day)] >= _BUSY_DAY)


def fitted(scenario: Scenario, referrals: Sequence[Referral]) -> Scenario:
    """The scenario with the history's arrivals and windows. It has no holidays, so those are not averaged in."""
    holidays = holidays_in(referrals)
    span = range(referrals[0].referred, referrals[-1].referred + 1)
    days = Counter(weekday(day) for day in span if day not in holidays)
    arrivals, windows = [], []
    for group in scenario.groups:
        own = [referral for referral in referrals if referral.group == group.name]
        counts = Counter(weekday(referral.referred) for referral in own)
        arrivals.append(tuple(round(counts[number] / max(1, days[number]), 5) for number in range(7)))
        spans = Counter((max(0, r.ready - r.referred), max(-1, r.due_in(group) - r.referred)) for r in own)
        windows.append(tuple(Window(ready, due, count) for (ready, due), count in sorted(spans.items())))
    swings = _swings(referrals, [sum(means) for means in zip(*arrivals, strict=True)], holidays)
    return replace(scenario, arrivals=tuple(arrivals), windows=tuple(windows), swings=swings)


def _swings(referrals: Sequence[Referral], means: Sequence[float], holidays: frozenset[int]) -> tuple[float, ...]:
    """A policy that has met only an average month is unready for a busy one."""
    counts = Counter(referral.referred for referral in referrals)
    swings = []
    for first in range(referrals[0].referred, referrals[-1].referred + 2 - PERIOD_DAYS, PERIOD_DAYS):
        days = range(first, first + PERIOD_DAYS)
        if expected := sum(means[weekday(day)] for day in days if day not in holidays):
            swings.append(sum(counts[day] for day in days) / expected)
    return tuple(round(swing / fmean(swings), 3) for swing in swings) or (1.0,)


def replay(policy: Policy, scenario: Scenario, referrals: Sequence[Referral]) -> list[int | None]:
    """The day on which the policy books each referral, into a calendar that starts empty. None: no room in a year."""
    clock = Clock()
    calendar = Calendar(replace(scenario.resource(), closed=holidays_in(without_strays(referrals))), clock)
    days: list[int | None] = []
    for number, referral in enumerate(referrals):
        due = referral.due_in(policy.groups[policy.rank(referral.group)])
        now, earliest = clock.at(referral.referred, referral.minute), clock.midnight(referral.ready)
        offered = offer(policy, calendar, referral.group, now, earliest=earliest, due=due)
        if offered.slots:
            calendar.add(Booking(str(number), "", offered.slots[0], offered.group, due))
        days.append(clock.day(offered.slots[0].start) if offered.slots else None)
    return days
