"""A department's week and the demand on it: what a policy is tuned for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from sooner.schedule.clock import DAY_MINUTES
from sooner.schedule.hospital import Resource
from sooner.schedule.policy import Group
from sooner.schedule.spans import merged

Model = Literal["work", "days", "calendar"]

STEADY_LOAD = 0.98
PERIOD_DAYS = 28
NOON = 12 * 60
MOST_SLOTS_A_DAY = 2_000
MOST_DAYS_A_RUN = 200_000


@dataclass(frozen=True, slots=True)
class Preferences:
    """What patients who are not urgent would like."""

    model: Model
    value: float
    """`work`: the share who do not work. `days`: preferred weekdays each. `calendar`: half-days that each is busy."""
    beta: float = 0.5
    """The objective's weight on the minimum service level. The rest goes to the share of preferences met."""


@dataclass(frozen=True, slots=True)
class Window:
    """When a referred patient is ready and due, in days from the referral, and how often the history has that."""

    ready: int
    due: int
    count: int


@dataclass(frozen=True, slots=True)
class Scenario:
    name: str
    starts: tuple[tuple[int, ...], ...]
    """By weekday: the minute at which each place starts."""
    slot_minutes: int | None
    """None for a resource that counts patients per day."""
    groups: tuple[Group, ...]
    arrivals: tuple[tuple[float, ...], ...]
    """By group, then weekday: the mean number referred."""
    patients: int = 50_000
    """The length of a simulated run."""
    preferences: Preferences | None = None
    windows: tuple[tuple[Window, ...], ...] = ()
    """By group, when fitted from a history. Without them, everyone is ready at once and due as the group says."""
    swings: tuple[float, ...] = (1.0,)
    """The demand in each period of four weeks, over the mean. A run goes through them in turn, again and again."""

    @property
    def slots(self) -> tuple[int, ...]:
        return tuple(map(len, self.starts))

    @property
    def load(self) -> float:
        """Arrivals over slots."""
        return sum(map(sum, self.arrivals)) / sum(self.slots)

    def at_load(self, load: float) -> "Scenario":
        scale = load / self.load
        return replace(self, arrivals=tuple(tuple(mean * scale for mean in week) for week in self.arrivals))

    def windows_of(self, group: int) -> tuple[Window, ...]:
        """With the group's minimum access time counted in."""
        least = self.groups[group].min_access_days
        windows = self.windows[group] if self.windows else (Window(0, self.groups[group].due_days, 1),)
        return tuple(replace(window, ready=max(window.ready, least)) for window in windows)

    def best_possible(self, group: int) -> float:
        """The share of the group with any open day between ready and due. No capacity puts more of them on time."""
        possible = total = 0.0
        for window in self.windows_of(group):
            for referred, mean in enumerate(self.arrivals[group]):
                total += window.count * mean
                if any(self.starts[(referred + day) % 7] for day in range(window.ready, window.due + 1)):
                    possible += window.count * mean
        return possible / total if total else 1.0

    def resource(self) -> Resource:
        """A real resource with these slots."""
        length = self.slot_minutes or DAY_MINUTES
        hours = tuple(merged((start, start + length) for start in starts) for starts in self.starts)
        capacity = max(starts.count(starts[0]) for starts in self.starts if starts)
        return Resource(self.name, self.name, slot_minutes=self.slot_minutes, capacity=capacity, hours=hours)


def flaws(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Each reason why the scenario cannot be simulated at all, with its remedy."""
    names = [group.name.strip().casefold() for group in scenario.groups]
    weekly = sum(map(sum, scenario.arrivals))
    if len(set(names)) < len(names):
        yield "two groups have the same name.", "Rename one."
    if not 0.9 < sum(scenario.swings) / len(scenario.swings) < 1.1:
        yield "the swings in demand do not average 1.", "Fit the history again."
    if not any(scenario.slots):
        yield "the scenario is impossible: the week has no slots.", "Give opening hours that hold at least one slot."
    if max(scenario.slots) > MOST_SLOTS_A_DAY:
        yield f"a day has more slots than the limit of {MOST_SLOTS_A_DAY:,}.", "Tune for one resource at a time."
    if scenario.patients * 7 > weekly * MOST_DAYS_A_RUN:
        yield f"{weekly:.3g} patients a week are too few for runs of {scenario.patients:,}.", "Lower `patients`."
    for group, week in zip(scenario.groups, scenario.arrivals, strict=True):
        if not any(week):
            yield f"nobody is referred in group {group.name!r}.", "Give it a share, or remove it."
        if group.min_access_days > group.due_days:
            yield (
                f"the scenario is impossible: group {group.name!r} is due in {group.due_days} days, but may not be "
                f"booked within {group.min_access_days}.",
                "Lower its min_access_days, or raise its due_days.",
            )
    if wishes := scenario.preferences:
        days = sum(map(bool, scenario.slots))
        halves = sum(len({start >= NOON for start in starts}) for starts in scenario.starts)
        if wishes.model != "days" and scenario.slot_minutes is None:
            yield f"the {wishes.model} preferences need times of day.", 'Give slot_minutes, or use model = "days".'
        elif wishes.model == "work" and wishes.value > 1:
            yield "the share who do not work is above 1.", "Write 75% as 0.75."
        elif wishes.model == "days" and wishes.value not in range(1, days + 1):
            yield f"patients cannot prefer {wishes.value:g} of {days} open days.", f"Write a number from 1 to {days}."
        elif wishes.model == "calendar" and wishes.value not in range(halves):
            yield f"patients cannot be busy on {wishes.value:g} of {halves} half-days.", f"Write 0 to {halves - 1}."
        if all(group.urgent for group in scenario.groups):
            yield "there are preferences, but every group is urgent.", "Set urgent = false for those with a choice."


def hopeless(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Each reason why no policy can serve the scenario, with its remedy."""
    weekly, slots = sum(map(sum, scenario.arrivals)), sum(scenario.slots)
    if round(scenario.load, 9) >= 1:
        yield (
            f"the scenario is overloaded: {weekly:,.1f} patients a week for {slots:,} slots (load "
            f"{scenario.load:.2f}), so the backlog grows without end under any policy.",
            f"Give it at least {math.ceil(round(weekly / STEADY_LOAD, 6)):,} slots a week, or fewer referrals.",
        )
    for rank, group in enumerate(scenario.groups):
        if not scenario.best_possible(rank):
            yield (
                f"the scenario is impossible: no patient in group {group.name!r} has an open day by the due date.",
                "Raise its due_days, or open on more days.",
            )


def cautions(scenario: Scenario) -> Iterator[str]:
    if round(scenario.load, 9) > STEADY_LOAD:
        yield f"At load {scenario.load:.3f} the scenario is close to overloaded: the backlog may grow for years on end."
    if len(scenario.swings) > 1 and (over := sum(swing * scenario.load >= 1 for swing in scenario.swings)):
        yield f"It is overloaded in {over} of the history's {len(scenario.swings)} periods of four weeks."
    for rank, group in enumerate(scenario.groups):
        if (share := 1 - scenario.best_possible(rank)) >= 0.005:
            yield (
                f"Being on time is impossible for {share:.0%} of group {group.name!r}: "
                "they have no open day between being ready and being due."
            )


def spread_arrivals(shares: tuple[float, ...], slots: tuple[float, ...], load: float) -> tuple[tuple[float, ...], ...]:
    """Referrals that come evenly through the opening hours."""
    return tuple(tuple(load * count * share / sum(shares) for count in slots) for share in shares)


def paper_scenario(
    load: float = 0.98, due_days: tuple[int, ...] = (2, 3, 5, 10), shares: tuple[float, ...] = (14, 14, 28, 43)
) -> Scenario:
    """The "normal, normal" scenario of Vermeulen et al.: 60 slots from 08:00 to 17:00, Monday to Friday."""
    starts = (tuple(range(8 * 60, 17 * 60, 9)),) * 5 + ((), ())
    names = ("urgent", "soon", "week", "routine")
    groups = tuple(
        Group(name, days, min_access_days=0 if rank < 2 else 2, urgent=rank < 2)
        for rank, (name, days) in enumerate(zip(names, due_days, strict=True))
    )
    return Scenario("paper", starts, 9, groups, spread_arrivals(shares, tuple(map(len, starts)), load))
