"""Cautious limits for what a book does not say.

An export with no plan names and no steps shows when a patient comes, but not why. A long gap may be a follow-up, and
evenly spaced visits a course of treatment, so both are kept. With no referral date, nothing shows how early a visit
could have been. `Rules.cautious` switches these limits on, and `Diary` applies them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import weekday
from sooner.schedule.hospital import Hospital

MOST_DELAY_DAYS = 14
LONG_GAP_DAYS = 42
"""A longer gap is never shortened."""
MOST_ADVANCE_DAYS = 28
"""In a what-if study, for a row with neither a referral nor an earliest date."""


def is_guess(plan: Sequence[Appointment]) -> bool:
    """Whether these rows form a plan only because they are one patient's."""
    return not plan[0].plan and all(appointment.step is None for appointment in plan)


def likely_series(plan: Sequence[Appointment], hospital: Hospital) -> Iterator[tuple[str, ...]]:
    """Each run of three or more appointments of one kind that were first booked at even intervals."""
    kinds: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for appointment in plan:
        slot = appointment.first_slot
        resource = hospital.resources.get(slot.resource)
        kinds[resource.kind if resource else slot.resource][hospital.clock.day(slot.start)].append(appointment.id)
    for visits in kinds.values():
        days = sorted(visits)
        runs: list[list[int]] = []
        for three in zip(days, days[1:], days[2:], strict=False):
            if _evenly_spaced(*three):
                if not runs or three[0] not in runs[-1]:
                    runs.append([])
                runs[-1] += [day for day in three if day not in runs[-1]]
        yield from (tuple(id for day in run for id in visits[day]) for run in runs)


def _evenly_spaced(first: int, second: int, third: int) -> bool:
    return second - first == third - second or (second, third) == (_next_working_day(first), _next_working_day(second))


def _next_working_day(day: int) -> int:
    return day + (3 if weekday(day) == 4 else 1)
