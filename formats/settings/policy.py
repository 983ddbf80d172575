"""The policy file: a tuned policy, the scenario that it was tuned for, and how.

It is JSON. Tables are by group, from the most urgent, and by weekday, from Monday. `allocation` has the paper's a, t
and w as `slots`, `overflow` and `balance`; `choice` is its m by group, and `closing` its k by weekday. `backlog` stands
in place of `allocation`, with a `reserve` by weekday and days ahead. A scenario's `starts` are minutes by weekday, and
one from a history also has `windows` (ready, due, count) and `swings`.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from sooner.formats import limits
from sooner.formats.settings.toml import key_place, validate
from sooner.formats.tables.output import replacing
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.policy import Allocation, Backlog, Group, Policy
from sooner.schedule.urgency.scenario import Model, Preferences, Scenario, Window, flaws

VERSION = 1
MOST_GROUPS = 12
MOST_DAYS = 366

T = TypeVar("T")
Weekly = Annotated[tuple[T, ...], Field(min_length=7, max_length=7)]
Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0, le=1e6)]
Count = Annotated[int, Field(ge=0, le=10_000_000)]
DayCount = Annotated[int, Field(ge=0, le=MOST_DAYS)]
RunLength = Annotated[int, Field(ge=100, le=5_000_000)]
_TUNE_AGAIN = "Restore the file, or make it again with sooner policy tune."


@dataclass(frozen=True)
class Tuned:
    policy: Policy
    scenario: Scenario
    method: str
    search: str = ""
    seed: int = 0
    evaluations: int = 0


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Group(Strict):
    name: Annotated[str, Field(min_length=1)]
    due_days: DayCount
    min_access_days: DayCount
    urgent: bool


class _Allocation(Strict):
    slots: tuple[Weekly[Count], ...]
    nested: bool
    overflow: tuple[Weekly[Share], ...]
    balance: tuple[Weekly[Share], ...]


class _Backlog(Strict):
    reserve: Weekly[Annotated[tuple[Amount, ...], Field(min_length=1)]]
    keep: tuple[Amount, ...]
    floor: tuple[Amount, ...]
    spread: tuple[Share, ...]


class _Preferences(Strict):
    model: Model
    value: Amount
    beta: Share


class _Scenario(Strict):
    name: str
    slot_minutes: Annotated[int, Field(gt=0)] | None
    starts: Weekly[tuple[Annotated[int, Field(ge=0, lt=1440)], ...]]
    arrivals: tuple[Weekly[Amount], ...]
    patients: RunLength
    preferences: _Preferences | None
    windows: tuple[
        tuple[tuple[DayCount, Annotated[int, Field(ge=-1, le=MOST_DAYS)], Annotated[Count, Field(gt=0)]], ...], ...
    ]
    swings: Annotated[tuple[Amount, ...], Field(min_length=1)]


class _File(Strict):
    version: Literal[1]
    method: str
    search: str
    seed: int
    evaluations: int
    groups: Annotated[tuple[_Group, ...], Field(min_length=1, max_length=MOST_GROUPS)]
    allocation: _Allocation | None = None
    backlog: _Backlog | None = None
    choice: tuple[Share, ...]
    closing: Weekly[Count]
    scenario: _Scenario


def read_policy(path: Path) -> Policy:
    return read_tuned(path).policy


def read_tuned(path: Path) -> Tuned:
    file = validate(_load(path), _File, path)
    groups = tuple(Group(**group.model_dump()) for group in file.groups)
    told = file.scenario
    scenario = Scenario(
        told.name,
        told.starts,
        told.slot_minutes,
        groups,
        told.arrivals,
        told.patients,
        Preferences(**told.preferences.model_dump()) if told.preferences else None,
        tuple(tuple(Window(*window) for window in windows) for windows in told.windows),
        told.swings,
    )
    faults = [Fault(key_place(path, keys), cause, _TUNE_AGAIN) for keys, cause in _mismatches(file)]
    if faults := faults or [Fault(str(path), cause, _TUNE_AGAIN) for cause, _ in flaws(scenario)]:
        raise InputError(*faults)
    rule = Allocation(**dict(file.allocation)) if file.allocation else Backlog(**dict(file.backlog or ()))
    policy = Policy(groups, scenario.slots, rule, file.choice, file.closing)
    return Tuned(policy, scenario, file.method, file.search, file.seed, file.evaluations)


def write_tuned(path: Path, tuned: Tuned) -> None:
    policy, scenario = tuned.policy, asdict(tuned.scenario)
    scenario["windows"] = [[astuple(window) for window in windows] for windows in tuned.scenario.windows]
    document = {
        "version": VERSION,
        "method": tuned.method,
        "search": tuned.search,
        "seed": tuned.seed,
        "evaluations": tuned.evaluations,
        "groups": scenario.pop("groups"),
        "allocation" if isinstance(policy.rule, Allocation) else "backlog": asdict(policy.rule),
        "choice": policy.choice,
        "closing": policy.closing,
        "scenario": scenario,
    }
    # A list of numbers stays on one line, so that a table by weekday reads as a table.
    text = re.sub(r"\[\n[-+\d.e,\s]+\]", lambda row: json.dumps(json.loads(row[0])), json.dumps(document, indent=2))
    with replacing(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def _load(path: Path) -> Any:
    try:
        document = json.loads(limits.read_bytes(path, limits.TOML_BYTES))
    except (ValueError, RecursionError) as error:
        if path.suffix.lower() == ".toml":
            remedy = "Run sooner policy tune on a scenario, and name the JSON file that it writes."
            raise InputError(Fault(str(path), "this is a TOML file, not a policy file.", remedy)) from None
        line = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(Fault(f"{path}{line}", "this is not a policy file: it is not JSON.", _TUNE_AGAIN)) from None
    version = document.get("version") if isinstance(document, dict) else None
    if isinstance(version, int) and version > VERSION:
        cause = f"this policy file has version {version}, and this sooner reads up to {VERSION}."
        raise InputError(Fault(str(path), cause, "Upgrade sooner, or tune the policy again with this one."))
    if version is None or "groups" not in document:
        raise InputError(Fault(str(path), "this is not a policy file.", "Name one that sooner policy tune wrote."))
    return document


def _mismatches(file: _File) -> Iterator[tuple[Sequence[str], str]]:
    """What each value's own type cannot tell."""
    if (rule := file.allocation or file.backlog) is None or (file.allocation and file.backlog):
        yield (), "a policy has either an allocation or a backlog rule."
        return
    section = "allocation" if file.allocation else "backlog"
    by_group: dict[tuple[str, ...], Sequence[object]] = {
        ("choice",): file.choice,
        ("scenario", "arrivals"): file.scenario.arrivals,
        ("scenario", "windows"): file.scenario.windows or file.groups,
    }
    by_group.update(((section, key), value) for key, value in rule if key not in ("nested", "reserve"))
    for keys, values in by_group.items():
        if len(values) != len(file.groups):
            yield keys, f"there are {len(values)} entries for {len(file.groups)} groups."
    if not all(file.scenario.windows):
        yield ("scenario", "windows"), "a group has none."
    if any(list(starts) != sorted(starts) for starts in file.scenario.starts):
        yield ("scenario", "starts"), "a day's starts are not in order of time."
    slots = [len(starts) for starts in file.scenario.starts]
    if any(closing > count for closing, count in zip(file.closing, slots, strict=True)):
        yield ("closing",), f"this is more than the slots of each weekday, {slots}."
    if file.allocation and (sums := [sum(day) for day in zip(*file.allocation.slots, strict=True)]) != slots:
        yield ("allocation", "slots"), f"the groups' slots add up to {sums}, but the weekdays have {slots}."
    if file.backlog and len({len(row) for row in file.backlog.reserve}) > 1:
        yield ("backlog", "reserve"), "the weekdays' lists differ in length."
