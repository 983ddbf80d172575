"""Synthetic clinics: the 18 test problems of Saremi et al. (2015)."""

import math
from collections import Counter
from itertools import product

from sooner.planning.clinic.model import Clinic, Lognormal, PatientType, Stage, Visit

# Table 1, as (stage, mean minutes). Its stage 10 is a return to the doctors of stage 9.
_ROUTES = (
    ((1, 15), (5, 15), (9, 105)),
    ((1, 15), (7, 45)),
    ((1, 15), (8, 105)),
    ((1, 15), (6, 120)),
    ((1, 15), (2, 105), (3, 60), (4, 120)),
    ((1, 15), (7, 75), (2, 15), (3, 120), (4, 45)),
    ((1, 15), (5, 75), (9, 120), (7, 90)),
    ((1, 15), (5, 15), (9, 30), (8, 120)),
    ((1, 15), (5, 30), (9, 75), (6, 105)),
    ((1, 15), (5, 105), (9, 45), (6, 90), (9, 105)),
)
_MINUTES_A_SERVER = 360
_LAST_ARRIVAL = 8 * 60

PROBLEMS = {f"P{p}T{t}C{cv}": (p, t, cv) for p, t, cv in product((10, 20, 40), (4, 6, 10), (0.1, 0.4))}


def paper_problem(name: str) -> Clinic:
    """The paper gives no counts, servers or horizon: equal shares, a server to six hours' work, and eight hours."""
    patients, type_count, cv = PROBLEMS[name]
    types = []
    work: Counter[str] = Counter()
    for index, steps in enumerate(_ROUTES[:type_count]):
        count = patients // type_count + (index < patients % type_count)
        route = tuple(Visit(f"stage {stage}", Lognormal(minutes, cv)) for stage, minutes in steps)
        types.append(PatientType(f"type {index + 1}", count, route))
        for stage, minutes in steps:
            work[f"stage {stage}"] += count * minutes
    stages = {stage: Stage(math.ceil(minutes / _MINUTES_A_SERVER)) for stage, minutes in work.items()}
    return Clinic(stages, tuple(types), last_arrival=_LAST_ARRIVAL)


def with_theatres(clinic: Clinic) -> Clinic:
    """The same clinic with what an operating department adds: surgeons, rooms that suit some, and blocking.

    Stage 3 is the operation and stage 4 the recovery. The first surgical type fits only the first room.
    """
    rooms = tuple(f"room {number + 1}" for number in range(clinic.stages["stage 3"].servers))
    stages = {
        **clinic.stages,
        "stage 3": Stage(len(rooms), rooms),
        "stage 4": Stage(clinic.stages["stage 4"].servers, waiting_room=False),
    }

    def staffed(visit: Visit, kind: PatientType) -> Visit:
        if visit.stage != "stage 3":
            return visit
        return Visit(visit.stage, visit.service, rooms[:1] if kind.name == "type 5" else (), f"{kind.name} surgeon")

    types = (PatientType(k.name, k.count, tuple(staffed(visit, k) for visit in k.route)) for k in clinic.types)
    return Clinic(stages, tuple(types), last_arrival=clinic.last_arrival)
