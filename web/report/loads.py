"""How the work is spread over the resources, and where plans queue."""

from collections.abc import Sequence
from dataclasses import dataclass

from sooner.runtime.local.gains import PlanGain
from sooner.runtime.local.improve import Result
from sooner.schedule.appointment import Slot
from sooner.schedule.hospital import Resource
from sooner.schedule.rules import Reason
from sooner.schedule.workload import theil_index


@dataclass
class Load:
    resource: Resource
    before: float = 0
    after: float = 0
    moved: int = 0
    queueing: int = 0
    """Plans that end here and would finish sooner if there were an earlier slot."""


@dataclass(frozen=True)
class Loads:
    """Resources whose work has one unit: hours for timed appointments, patients for day-level ones."""

    timed: bool
    loads: list[Load]
    heaviest: float
    theil_before: float
    theil_after: float


def loads_of(result: Result, gains: Sequence[PlanGain]) -> list[Loads]:
    hospital = result.before.hospital
    # An idle resource counts too, since it is what makes a spread uneven.
    loads = {(r.name, r.slot_minutes is not None): Load(r) for r in hospital.resources.values() if r.slots is None}

    def taken(slot: Slot) -> list[Load]:
        return [loads.setdefault((name, slot.timed), Load(hospital.resources[name])) for name in slot.resources]

    for old, new in zip(result.before.appointments, result.appointments, strict=True):
        work = old.slot.seconds / 3600 if old.slot.timed else 1
        for load in taken(old.slot):
            load.before += work
            load.moved += old.slot != new.slot
        for load in taken(new.slot):
            load.after += work
    for gain in gains:
        if result.obstacles.get((gain.patient, gain.plan)) is Reason.NO_SLOT:
            taken(max(gain.after, key=lambda a: a.end(a.slot, hospital.clock)).slot)[0].queueing += 1
    groups = []
    for timed in True, False:
        group = sorted((x for (_, t), x in loads.items() if t == timed), key=lambda x: (-x.after, x.resource.name))
        before, after = [x.before for x in group], [x.after for x in group]
        if any(before):
            theil = (max(theil_index(side), 0.0) for side in (before, after))
            groups.append(Loads(timed, group, max(before + after), *theil))
    return groups
