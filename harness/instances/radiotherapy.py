"""CHUM's radiotherapy referrals as Pham, Legrain, De Causmaecker and Rousseau (2023) model them.

Days are working days from a Monday, and a linac's day is 120 blocks of five minutes. `book_by_blocks` books a flow on
daily totals alone. That is the paper's own model, and it is fast enough to tune on.
"""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from random import Random

import numpy as np

LINACS, BLOCKS = 7, 120
COUNTED_DAYS = 180
"""The paper's figures are for patients admitted before this day."""
_TRAINING = date(2017, 12, 4), date(2018, 9, 1)
"""From a Monday after the export's thin first months, to some weeks before the test flow begins."""
_READY_DAYS = {1: (0, 0), 2: (0, 2), 3: (5, 7), 4: (5, 7)}
_DUE_DAYS = {1: 0, 2: 2, 3: 10, 4: 20}
_AHEAD_DAYS = 260


@dataclass(frozen=True, slots=True)
class Course:
    """One patient's fractions, on consecutive working days at one linac."""

    priority: int
    fractions: int
    admitted: int
    ready: int
    due: int
    blocks: int


@dataclass(frozen=True, slots=True)
class Fraction:
    """One that was booked before the flow begins."""

    day: int
    linac: int
    patient: int
    blocks: int


@dataclass(frozen=True, slots=True)
class Rule:
    """First fit, where P3 and P4 must leave some of each day's blocks free."""

    reserves: tuple[int, ...]
    """By linac."""
    release_days: int = 0
    """Over so many calendar days before a day, its reserve shrinks evenly to nothing."""
    halfway: bool = False
    """P3 and P4 start no sooner than halfway to their due day."""

    def reserve(self, linac: int, days_ahead: int) -> int:
        full = self.reserves[linac]
        return full * days_ahead // self.release_days if days_ahead < self.release_days else full

    def first_day(self, course: Course) -> int:
        wait = (course.due - course.admitted) // 2 if self.halfway and course.priority > 2 else 0
        return max(course.ready, course.admitted + wait)


GREEDY = Rule((BLOCKS // 10,) * LINACS, halfway=True)
"""The paper's baseline."""


def calendar_day(working_day: int) -> int:
    return working_day // 5 * 7 + working_day % 5


def read_flow(folder: Path) -> tuple[list[Course], list[Fraction]]:
    """The paper's test flow: the new patients in order of admission, and what was booked before."""
    lines = [line.split(";") for line in (folder / "realins.csv").read_text(encoding="utf-8").splitlines()]
    split = next(number for number, line in enumerate(lines) if line[0] == "fixed appointment")
    courses = [Course(*map(int, line[4:10])) for line in lines[10:split]]
    fixed = (map(int, line[:5]) for line in lines[split + 2 :] if len(line) > 4)
    booked = [Fraction(day, linac, patient, last - first + 1) for day, linac, patient, first, last in fixed]
    return [course for course in courses if 0 <= course.admitted < COUNTED_DAYS], booked


def training_flow(folder: Path, seed: int) -> list[Course]:
    """As long as the test flow, made of whole weeks that are drawn from the referrals before it.

    As in the test flow, the ready and due days follow from the priority, and are not those that the hospital recorded.
    """
    weeks: dict[int, list[tuple[int, dict[str, str]]]] = {}
    with open(folder / "treatment_removedlinacs.csv", encoding="utf-8", newline="") as file:
        for row in (row for row in csv.DictReader(file) if row["Priority"]):
            if _TRAINING[0] <= (created := date.fromisoformat(row["AppCreate"][:10])) < _TRAINING[1]:
                week, day = divmod(int(np.busday_count(_TRAINING[0], created)), 5)
                weeks.setdefault(week, []).append((day, row))
    random, flow = Random(seed), []
    for week, drawn in enumerate(random.choices(sorted(weeks), k=COUNTED_DAYS // 5)):
        for day, row in weeks[drawn]:
            admitted, priority = 5 * week + day, int(row["Priority"][1])
            ready, due = admitted + random.randint(*_READY_DAYS[priority]), admitted + _DUE_DAYS[priority]
            flow.append(Course(priority, int(row["NoSections"]), admitted, ready, due, int(row["Duration"]) // 5))
    return sorted(flow, key=lambda course: course.admitted)


def book_by_blocks(flow: Sequence[Course], booked: Sequence[Fraction], rule: Rule) -> list[int]:
    """The calendar day on which each course starts."""
    free = np.full((LINACS, COUNTED_DAYS + _AHEAD_DAYS), BLOCKS)
    for fraction in booked:
        free[fraction.linac, fraction.day] -= fraction.blocks
    ahead = [[calendar_day(today + n) - today for n in range(_AHEAD_DAYS)] for today in range(5)]
    reserves = np.array([[[rule.reserve(linac, n) for n in days] for linac in range(LINACS)] for days in ahead])
    starts = []
    for course in flow:
        today, count = course.admitted, course.fractions
        kept = reserves[today % 5] if course.priority > 2 else 0
        fits = np.pad(free[:, today : today + _AHEAD_DAYS] - course.blocks >= kept, ((0, 0), (1, 0))).cumsum(axis=1)
        whole = fits[:, count:] - fits[:, :-count] == count
        whole[:, : rule.first_day(course) - today] = False
        first, linac = np.argwhere(whole.T)[0]
        free[linac, today + first : today + first + count] -= course.blocks
        starts.append(calendar_day(today + int(first)))
    return starts


def days_late(flow: Sequence[Course], starts: Sequence[int]) -> dict[str, float]:
    """The mean calendar days by which the first fraction passes its due day, by priority and in all."""
    late = [(c.priority, max(start - calendar_day(c.due), 0)) for c, start in zip(flow, starts, strict=True)]
    groups = {f"P{n}": [days for priority, days in late if priority == n] for n in range(1, 5)}
    return {name: sum(days) / max(len(days), 1) for name, days in {**groups, "all": [d for _, d in late]}.items()}
