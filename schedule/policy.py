"""What a tuned policy consists of. Groups are numbered from the most urgent, and weekdays from Monday."""

from dataclasses import dataclass
from itertools import accumulate

from sooner.schedule.errors import Fault, InputError

HORIZON_DAYS = 366
"""How far past the due date a policy looks for a slot."""


@dataclass(frozen=True, slots=True)
class Group:
    """Patients of one urgency."""

    name: str
    due_days: int
    min_access_days: int = 0
    """Calendar days that the patient needs to arrange the visit."""
    urgent: bool = False
    """An urgent patient takes the slot that the policy names, and is not offered a choice."""

    def first_day(self, referred: int) -> int:
        return referred + self.min_access_days


@dataclass(frozen=True, slots=True)
class Allocation:
    """The rule of Vermeulen et al.: each slot belongs to a group. Every table is by group, then weekday."""

    slots: tuple[tuple[int, ...], ...]
    nested: bool
    """Whether a group may use the slots of less urgent ones."""
    overflow: tuple[tuple[float, ...], ...]
    """Less urgent groups may use this group's slots while less than this share of them is booked."""
    balance: tuple[tuple[float, ...], ...]
    """By weekday of arrival: 0 takes the earliest slot, 1 the emptiest day."""

    def owners(self, weekday: int, count: int, closing: int) -> list[int]:
        """The group of each slot on a day with `count` of them: the most urgent last, but for the `closing` ones."""
        sizes = [slots[weekday] for slots in self.slots]
        routine = len(sizes) - 1
        if not (tuned := sum(sizes)):
            return [routine] * count
        # Rounding up from the urgent end keeps a slot for the most urgent on a short day.
        ends = [-(-total * count // tuned) for total in accumulate(sizes)]
        owners = [group for group, end in enumerate(ends) for _ in range(end - (ends[group - 1] if group else 0))]
        owners.reverse()
        moved = min(closing, owners.count(routine))
        return owners[moved:] + owners[:moved]

    def may_use(self, group: int, owner: int, weekday: int, booked: int, owned: int) -> bool:
        """Whether the group may take a slot of `owner`, who has `owned` slots that day with `booked` of them gone."""
        if owner < group:
            return booked < self.overflow[owner][weekday] * owned
        return owner == group or self.nested


@dataclass(frozen=True, slots=True)
class Backlog:
    """No slot has an owner. Each day keeps room for the patients still to come, and less as it draws near."""

    reserve: tuple[tuple[float, ...], ...]
    """By weekday, then days ahead: the slots wanted for later arrivals. The last figure holds from there on."""
    keep: tuple[float, ...]
    """By group: the share of the reserve that it leaves free, if any day up to its due date allows."""
    floor: tuple[float, ...]
    """By group: the share that it leaves free even if that makes the patient late."""
    spread: tuple[float, ...]
    """By group: the share of a day's free slots that is offered, from the earliest."""

    def wanted(self, weekday: int, days_ahead: int, elapsed: float) -> float:
        """The reserve once the share `elapsed` of today is over: it slides from today's figure to tomorrow's."""
        reserve = self.reserve[weekday]
        last = len(reserve) - 1
        today = reserve[min(days_ahead, last)]
        tomorrow = reserve[min(days_ahead - 1, last)] if days_ahead else 0.0
        return today - elapsed * (today - tomorrow)


@dataclass(frozen=True, slots=True)
class Policy:
    groups: tuple[Group, ...]
    slots: tuple[int, ...]
    """By weekday: the slots that it was tuned for. On a day with more or fewer, it is scaled."""
    rule: Allocation | Backlog
    choice: tuple[float, ...]
    """By group (the paper's m): how far beyond the best slot the offer reaches, from 0 (one slot) to 1."""
    closing: tuple[int, ...] = (0,) * 7
    """By weekday (the paper's k): how many of the day's last slots are open to patients who are not urgent."""

    def rank(self, name: str) -> int:
        """The number of the group with this name, in any letter case."""
        for rank, group in enumerate(self.groups):
            if group.name.casefold() == name.strip().casefold():
                return rank
        known = ", ".join(group.name for group in self.groups)
        raise InputError(Fault(f"urgency {name[:60]!r}", "the policy has no such group.", f"Use one of: {known}."))


def first_come_first_served(groups: tuple[Group, ...], slots: tuple[int, ...]) -> Policy:
    """Everyone takes the earliest free slot, and nothing is held for anyone."""
    zeros = ((0,) * 7,) * len(groups)
    return Policy(groups, slots, Allocation((*zeros[1:], slots), True, zeros, zeros), (0.0,) * len(groups))
