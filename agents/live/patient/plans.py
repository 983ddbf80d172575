"""Which steps of a plan hang on one another, and where a further step goes."""

from collections.abc import Sequence
from dataclasses import replace

from sooner.schedule.appointment import Appointment
from sooner.schedule.diary import Diary


def later_steps(diary: Diary, id: str) -> list[str]:
    """The appointments that must follow this one, directly or not, each after all that it must follow."""
    plan = diary.plans[diary.appointments[id].plan]
    later = {id}
    for other in plan.order:
        if any(link.first in later for link in plan.ties[other].after):
            later.add(other)
    return [other for other in plan.order if other in later and other != id]


def make_room(diary: Diary, id: str, before: bool, steps: int) -> tuple[int, Sequence[Appointment]]:
    """Renumber a plan for so many new steps just before or after this appointment.

    Return the number of the first new step, and all the plan's appointments as they then are.
    """
    plan = diary.plans[diary.appointments[id].plan]
    rows = {other: diary.appointments[other] for other in plan.order}
    if any(row.step is None for row in rows.values()):
        # The order and the gaps that were only implied by the first booking are now written down.
        for number, others in enumerate(plan.steps(), 1):
            for other in others:
                gap = min((link.gap_days for link in plan.ties[other].after), default=None)
                rows[other] = replace(rows[other], step=number, min_gap_days=gap and max(gap, 0))
    first = (rows[id].step or 0) + (not before)
    return first, [
        replace(a, step=a.step + steps) if a.step is not None and a.step >= first else a for a in rows.values()
    ]
