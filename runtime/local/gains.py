"""What a run gained, plan by plan and in all."""

from collections.abc import Sequence
from dataclasses import dataclass

from sooner.runtime.local.caution import Caution, caution_of
from sooner.runtime.local.groups import changes, expected_days, groups_of
from sooner.runtime.local.improve import Result
from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import Clock
from sooner.schedule.rules import Reason

SUMMARY_VERSION = 1
ACCEPTANCE_PERCENTS = (90, 70, 50, 10)


@dataclass(frozen=True, slots=True)
class PlanGain:
    patient: str
    plan: str
    before: tuple[Appointment, ...]
    after: tuple[Appointment, ...]
    """The same appointments, in the same order."""
    referred: int | None
    completion_before: int
    completion_after: int
    days_saved: float
    extra_trips: int
    """Days at the hospital beyond those it took before; never below 0."""


def plan_gains(result: Result) -> list[PlanGain]:
    plans: dict[tuple[str, str], list[tuple[Appointment, Appointment]]] = {}
    for old, new in zip(result.before.appointments, result.appointments, strict=True):
        plans.setdefault((old.patient, old.plan), []).append((old, new))
    return [_gain(pairs, result.before.hospital.clock) for pairs in plans.values()]


def _gain(pairs: Sequence[tuple[Appointment, Appointment]], clock: Clock) -> PlanGain:
    before, after = tuple(old for old, _ in pairs), tuple(new for _, new in pairs)
    was, now = (max(a.end(a.slot, clock) for a in side) for side in (before, after))
    trips_before, trips_after = (len({clock.day(a.slot.start) for a in side}) for side in (before, after))
    referred = min((a.referred for a in before if a.referred is not None), default=None)
    saved, extra_trips = clock.days_between(now, was), max(trips_after - trips_before, 0)
    return PlanGain(before[0].patient, before[0].plan, before, after, referred, was, now, saved, extra_trips)


@dataclass(frozen=True)
class Summary:
    """summary.json. docs/improve.md explains each key."""

    version: int
    protocol: str
    what_if: bool
    appointments: int
    patients: int
    plans: int
    patients_sooner: int
    plans_sooner: int
    plans_later: int
    days_saved: float
    moved: int
    longest_delay_days: float
    extra_trips: int
    left_alone: int
    plans_held_by_booked_gaps: int
    deals: int
    messages: int
    processes: int
    seconds: float
    independent: bool
    min_gain_days: float
    groups: int
    largest_group: int
    patients_moved: int
    patients_giving_way: int
    days_if_accepted: dict[str, float]
    caution: Caution


def summarise(result: Result) -> Summary:
    book, gains, moved = result.before, plan_gains(result), changes(result)
    delays = (book.hospital.clock.days_between(old.slot.start, new.slot.start) for old, new in moved)
    groups, exchange = groups_of(result), book.hospital.exchange
    sooner = {gain.patient for gain in gains if gain.days_saved > 0}
    told = {old.patient for old, _ in moved}
    return Summary(
        version=SUMMARY_VERSION,
        protocol=exchange.protocol,
        what_if=book.rules.now is None,
        appointments=len(book.appointments),
        patients=len({gain.patient for gain in gains}),
        plans=len(gains),
        patients_sooner=len(sooner),
        plans_sooner=sum(gain.days_saved > 0 for gain in gains),
        plans_later=sum(gain.days_saved < 0 for gain in gains),
        days_saved=round(sum(gain.days_saved for gain in gains), 6),
        moved=len(moved),
        longest_delay_days=round(max([0.0, *delays]), 6),
        extra_trips=sum(gain.extra_trips for gain in gains),
        left_alone=len({id for b in result.left_alone for id in (b.appointment, b.other) if id is not None}),
        plans_held_by_booked_gaps=sum(reason is Reason.BOOKED_GAP for reason in result.obstacles.values()),
        deals=result.deals,
        messages=result.messages,
        processes=result.processes,
        seconds=round(result.seconds, 3),
        independent=exchange.independent,
        min_gain_days=exchange.least_gain_days,
        groups=len(groups),
        largest_group=max((len(group.days_saved) for group in groups), default=0),
        patients_moved=len(told),
        patients_giving_way=len(told - sooner),
        days_if_accepted={f"{n}%": round(expected_days(groups, n / 100), 1) for n in ACCEPTANCE_PERCENTS},
        caution=caution_of(result.after),
    )
