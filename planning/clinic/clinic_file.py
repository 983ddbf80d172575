"""The clinic file: its keys, and the faults that can be named before any search."""

import graphlib
from datetime import time
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from sooner.formats.settings.arrivals import parse_clock
from sooner.formats.settings.toml import key_place, read_toml
from sooner.formats.values.cells import CellError, folded
from sooner.planning.clinic.fit import check_fit
from sooner.planning.clinic.model import DAY_MINUTES, Clinic, Lognormal, Observed, PatientType, Stage, Visit
from sooner.planning.clinic.observed import read_observed
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import listed, nearest, quoted

MOST_PATIENTS = 2_000
_STEP_EXAMPLE = '["doctor", 30]'


def check_version(version: int) -> int:
    if version > 1:
        raise CellError(f"this file has version {version}, and this sooner reads version 1.", "Upgrade sooner.")
    return version


def _clock(value: object) -> int:
    return parse_clock(value.isoformat() if isinstance(value, time) else str(value))


def _stage_keys(value: object) -> object:
    return value if isinstance(value, dict) else {"rooms" if isinstance(value, list) else "servers": value}


def _step_keys(value: object) -> object:
    if isinstance(value, dict):
        return value
    if not isinstance(value, list) or len(value) != 2:
        raise CellError("this step is not a stage with its mean minutes.", f"Write a route as [{_STEP_EXAMPLE}, ...].")
    return {"stage": value[0], "minutes": value[1]}


def _distinct(names: list[str]) -> list[str]:
    if repeated := [name for index, name in enumerate(names) if name in names[:index]]:
        raise CellError(f"{quoted(repeated[0])} is listed twice.", "Name each room once.")
    return names


Version = Annotated[int, Field(ge=1), AfterValidator(check_version)]
_Clock = Annotated[int, BeforeValidator(_clock)]
_Cv = Annotated[float, Field(ge=0, le=5)]
_Chance = Annotated[float, Field(ge=0, lt=1)]
_Minutes = Annotated[float, Field(gt=0, le=7 * DAY_MINUTES)]
_Name = Annotated[str, Field(min_length=1)]
_Rooms = Annotated[list[_Name], Field(min_length=1, max_length=MOST_PATIENTS), AfterValidator(_distinct)]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class _StageKeys(_Keys):
    servers: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    rooms: _Rooms | None = None
    waiting_room: bool = True

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if (self.servers is None) == (self.rooms is None):
            raise CellError("a stage has either a number of servers or a list of rooms.", "Give one of the two.")
        return self


class _StepKeys(_Keys):
    stage: str
    minutes: _Minutes | None = None
    cv: _Cv | None = None
    observed: _Name | None = None
    column: _Name = "minutes"
    unit: Literal["minutes", "seconds"] = "minutes"
    where: dict[str, str | int | bool] = {}
    unless: dict[str, str | int | bool] = {}
    rooms: _Rooms | None = None
    surgeon: _Name | None = None

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        if self.minutes is None and self.observed is None:
            raise CellError("this step has no length.", "Give its mean as minutes, or a file of times as observed.")
        others = {"minutes", "cv"} if self.observed else {"column", "unit", "where", "unless"}
        if stray := sorted(others & self.model_fields_set):
            cause = f"{listed(stray)} cannot go {'with' if self.observed else 'without'} observed."
            raise CellError(cause, "Give either minutes and cv, or observed and its column, unit, where and unless.")
        return self


class _LateKeys(_Keys):
    share: Annotated[float, Field(ge=0, le=1)]
    minutes: _Minutes


class _TypeKeys(_Keys):
    count: Annotated[int, Field(ge=0)]
    route: list[Annotated[_StepKeys, BeforeValidator(_step_keys)]]
    cv: _Cv = 0.0
    no_show: _Chance | None = None
    late: _LateKeys | None = None


class _ClinicKeys(_Keys):
    version: Version = 1
    opens: _Clock = 8 * 60
    closes: _Clock | None = None
    last_arrival: _Clock | None = None
    block_minutes: Annotated[int, Field(ge=1, le=DAY_MINUTES)] = 15
    no_show: _Chance = 0.0
    late: _LateKeys | None = None
    stages: dict[str, Annotated[_StageKeys, BeforeValidator(_stage_keys)]]
    types: dict[str, _TypeKeys]


def read_clinic(path: Path, notes: list[str] | None = None, named: list[Path] | None = None) -> Clinic:
    """The clinic, or an InputError with all that is wrong in its file.

    Warnings are added to `notes`, and the files that it names to `named`.
    """
    notes = [] if notes is None else notes
    keys = read_toml(path, _ClinicKeys, notes)
    stages = {
        name: Stage(stage.servers or len(stage.rooms or ()), tuple(stage.rooms or ()), stage.waiting_room)
        for name, stage in keys.stages.items()
    }
    closes = DAY_MINUTES if keys.closes is None else (keys.closes - keys.opens) % DAY_MINUTES or DAY_MINUTES
    last_arrival = None if keys.last_arrival is None else (keys.last_arrival - keys.opens) % DAY_MINUTES
    faults = [fault for name, kind in keys.types.items() for fault in _route_faults(path, name, kind, stages)]
    faults += [
        Fault(key_place(path, ["types", name]), "this type has no name.", "Name it, as in [types.checkup].")
        for name in keys.types
        if not folded(name)
    ]
    faults += _size_faults(path, sum(kind.count for kind in keys.types.values()))
    if last_arrival is not None and last_arrival >= closes:
        cause = "the last arrival is not between opening and closing."
        faults.append(Fault(key_place(path, ["last_arrival"]), cause, "Correct it, or leave it out."))
    if faults:
        raise InputError(*faults)
    for key, clock in ("closes", keys.closes), ("last_arrival", keys.last_arrival):
        if clock is not None and (doubt := afternoon_doubt(clock, keys.opens)):
            notes.append(f"{key_place(path, [key])}: {doubt}")
    steps = [step for kind in keys.types.values() for step in kind.route]
    if named is not None:
        named += [path.parent / step.observed for step in steps if step.observed]
    spellings: dict[str, str] = {}
    for step in steps:
        step.surgeon = step.surgeon and spellings.setdefault(folded(step.surgeon), step.surgeon)

    types = []
    for name, kind in keys.types.items():
        route = tuple(
            Visit(step.stage, _service(path, name, index, kind, notes), tuple(step.rooms or ()), step.surgeon)
            for index, step in enumerate(kind.route)
        )
        late = kind.late or keys.late
        no_show = keys.no_show if kind.no_show is None else kind.no_show
        types.append(PatientType(name, kind.count, route, no_show, *((late.share, late.minutes) if late else ())))
    booked = tuple(kind for kind in types if kind.count)
    clinic = Clinic(stages, booked, keys.opens, keys.block_minutes, closes, last_arrival)
    _check_blocking(path, clinic)
    check_fit(clinic, path)
    return clinic


def afternoon_doubt(clock: int, opens: int) -> str | None:
    """A warning for a time that falls in the next day, but that a 12-hour clock would put in this one."""
    if not clock < opens < clock + DAY_MINUTES // 2 < DAY_MINUTES:
        return None
    hours, minutes = divmod(clock, 60)
    return f"{hours:02}:{minutes:02} is taken as the next morning. For the afternoon, write {hours + 12}:{minutes:02}."


def unknown(what: str, name: str, known: list[str], otherwise: str) -> tuple[str, str]:
    """The cause and remedy for a name that nothing has."""
    guess = nearest(name, known)
    choices = f"Use {listed([quoted(each) for each in known], 'or')}, or {otherwise}." if known else None
    remedy = f"Did you mean {quoted(guess)}?" if guess else choices or f"{otherwise[0].upper()}{otherwise[1:]}."
    return f"there is no {what} called {quoted(name)}.", remedy


def _route_faults(path: Path, name: str, kind: _TypeKeys, stages: dict[str, Stage]) -> list[Fault]:
    if not kind.route:
        place = key_place(path, ["types", name, "route"])
        return [Fault(place, "the route is empty.", f"List the stages to visit, as in route = [{_STEP_EXAMPLE}].")]
    faults = []
    for index, step in enumerate(kind.route):
        place = key_place(path, ["types", name, "route", index])
        if step.stage not in stages:
            faults.append(Fault(place, *unknown("stage", step.stage, [*stages], "add it under [stages]")))
            continue
        rooms, remedy = [*stages[step.stage].rooms], f"list it among the rooms of {quoted(step.stage)} under [stages]"
        faults += [
            Fault(place, *unknown("room", room, rooms, remedy)) for room in step.rooms or () if room not in rooms
        ]
    return faults


def _size_faults(path: Path, patients: int) -> list[Fault]:
    place = key_place(path, ["types"])
    if not patients:
        return [Fault(place, "there are no patients.", "Add a type with a count of 1 or more.")]
    if patients > MOST_PATIENTS:
        cause = f"the day cannot fit: it has {patients:,} patients, and the limit is {MOST_PATIENTS:,}."
        return [Fault(place, cause, "Check the counts, or plan the clinic in parts.")]
    return []


def _service(path: Path, name: str, index: int, kind: _TypeKeys, notes: list[str]) -> Lognormal | Observed:
    step = kind.route[index]
    if step.minutes is not None:
        return Lognormal(step.minutes, kind.cv if step.cv is None else step.cv)
    place = key_place(path, ["types", name, "route", index])
    file = path.parent / str(step.observed)
    return read_observed(file, step.column, step.unit, step.where, step.unless, place, notes)


def _check_blocking(path: Path, clinic: Clinic) -> None:
    """Patients who each hold the room that the next one needs would wait for ever."""
    blocking: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
    for kind in clinic.types:
        for held, wanted in pairwise(visit.stage for visit in kind.route):
            if not clinic.stages[wanted].waiting_room:
                blocking.add(wanted, held)
    try:
        blocking.prepare()
    except graphlib.CycleError as error:
        circle = " to ".join(map(quoted, error.args[1]))
        cause = f"patients go from {circle} with no waiting room, so they could block each other for ever."
        raise InputError(Fault(key_place(path, ["stages"]), cause, "Give one of these a waiting room.")) from None
