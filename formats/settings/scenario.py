"""The scenario that a policy is tuned for: a TOML file, a referral history, or a TOML file that names a history."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from sooner.formats.settings.hospital import check_together
from sooner.formats.settings.hospital_keys import ResourceKeys
from sooner.formats.settings.policy import MOST_GROUPS, Amount, DayCount, RunLength, Share, Strict
from sooner.formats.settings.referrals import read_referrals
from sooner.formats.settings.toml import key_place, load_toml, validate
from sooner.formats.tables.table import ReadOptions
from sooner.formats.values.cells import CellError, folded, tidy
from sooner.formats.values.week import WHOLE_DAY, parse_weekdays, week_of
from sooner.schedule.clock import weekday
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Resource
from sooner.schedule.policy import Group
from sooner.schedule.spans import ALWAYS
from sooner.schedule.urgency.days import WEEKDAYS, usual_starts
from sooner.schedule.urgency.history import Referral, fitted, holidays_in, usual_due_days, without_strays
from sooner.schedule.urgency.scenario import (
    MOST_SLOTS_A_DAY,
    PERIOD_DAYS,
    Model,
    Preferences,
    Scenario,
    flaws,
    hopeless,
    spread_arrivals,
)
from sooner.schedule.wording import counted, listed, quoted

VERSION = 1
_URGENT_DAYS = 3
_FEWEST_REFERRALS = 30
_RUN_WEEKS = 170
"""The length of the paper's runs."""
_VALUE_KEYS = {"work": "not_working", "days": "days", "calendar": "busy_half_days"}
_REFERRALS_REMEDY = "Write referrals = { mon = 70, tue-fri = 55 }."
_PERCENTAGE = 10
"""A load above this was meant as one."""


def _by_weekday(value: object) -> object:
    if not isinstance(value, dict):
        raise CellError(f"{quoted(value)} names no weekday.", _REFERRALS_REMEDY)
    means: dict[int, object] = {}
    for days, mean in value.items():
        for day in parse_weekdays(days):
            if day in means:
                raise CellError(f"{WEEKDAYS[day]} is given twice.", "Name each weekday once.")
            means[day] = mean
    if all(mean == 0 for mean in means.values()):
        raise CellError("nobody is referred on any day.", _REFERRALS_REMEDY)
    return [means.get(day, 0) for day in range(7)]


class _GroupKeys(Strict):
    due_days: DayCount | None = None
    share: Annotated[Amount, Field(gt=0)] | None = None
    min_access_days: DayCount = 0
    urgent: bool | None = None


class _PreferenceKeys(Strict):
    model: Model
    not_working: Share | None = None
    days: DayCount | None = None
    busy_half_days: DayCount | None = None
    beta: Share = 0.5


class _ScenarioKeys(Strict):
    version: Literal[1] = 1
    load: Annotated[Amount, Field(gt=0)] | None = None
    referrals: Annotated[tuple[Amount, ...], BeforeValidator(_by_weekday)] | None = None
    history: str | None = None
    patients: RunLength | None = None
    resource: ResourceKeys
    groups: Annotated[dict[str, _GroupKeys], Field(max_length=MOST_GROUPS, default_factory=dict)]
    preferences: _PreferenceKeys | None = None


def read_scenario(
    path: Path, options: ReadOptions | None = None, notes: list[str] | None = None, named: list[Path] | None = None
) -> Scenario:
    """`options` are for the history that the file may name, and its path is added to `named`."""
    notes = [] if notes is None else notes
    document = load_toml(path, notes)
    if isinstance(version := document.get("version"), int) and version > VERSION:
        cause = f"this is a version {version} scenario file, and this sooner reads version {VERSION}."
        raise InputError(Fault(str(path), cause, "Upgrade sooner."))
    keys = validate(document, _ScenarioKeys, path)
    if faults := _faults(path, keys):
        raise InputError(*faults)
    given = keys.resource
    capacity = min(given.per_day or given.capacity or 1, MOST_SLOTS_A_DAY + 1)
    hours = given.hours or given.days or ALWAYS
    starts = usual_starts(Resource("", "", slot_minutes=given.slot_minutes, capacity=capacity, hours=hours))
    scenario = Scenario(path.stem, starts, given.slot_minutes, (), ())
    if wishes := keys.preferences:
        value = getattr(wishes, _VALUE_KEYS[wishes.model])
        scenario = replace(scenario, preferences=Preferences(wishes.model, value, wishes.beta))
    if keys.history is not None:
        history = path.parent / keys.history
        if named is not None:
            named.append(history)
        scenario = _fit(scenario, history, read_referrals(history, options, notes), keys.groups, notes)
    else:
        ranked = sorted(keys.groups.items(), key=lambda item: item[1].due_days or 0)
        shares = tuple(group.share or 0 for _, group in ranked)
        arrivals = spread_arrivals(shares, keys.referrals or scenario.slots, keys.load or 1)
        groups = tuple(_group(tidy(name), group.due_days or 0, group) for name, group in ranked)
        scenario = replace(scenario, groups=groups, arrivals=arrivals)
    return _checked(scenario, keys.patients, path)


def scenario_from_history(
    path: Path, per_day: int, options: ReadOptions | None = None, notes: list[str] | None = None
) -> Scenario:
    notes = [] if notes is None else notes
    return fit_per_day(path, read_referrals(path, options, notes), per_day, notes)


def fit_per_day(path: Path, referrals: Sequence[Referral], per_day: int, notes: list[str]) -> Scenario:
    """A resource that takes `per_day` patients on each weekday on which the history shows it at work."""
    counts = Counter(weekday(r.start) for r in referrals if r.start) or Counter(weekday(r.referred) for r in referrals)
    days = sorted(day for day, count in counts.items() if count >= max(counts.values()) / 10)
    starts = usual_starts(Resource("", "", capacity=per_day, hours=week_of([(days, [WHOLE_DAY])])))
    return _checked(_fit(Scenario(path.stem, starts, None, (), ()), path, referrals, {}, notes), None, path)


def _group(name: str, due_days: int, keys: _GroupKeys) -> Group:
    return Group(name, due_days, keys.min_access_days, due_days <= _URGENT_DAYS if keys.urgent is None else keys.urgent)


def _fit(
    scenario: Scenario, path: Path, referrals: Sequence[Referral], stated: Mapping[str, _GroupKeys], notes: list[str]
) -> Scenario:
    steady = without_strays(referrals)
    if strays := len(referrals) - len(steady):
        first, last = (date.fromordinal(steady[end].referred) for end in (0, -1))
        notes.append(
            f"{path}: demand is fitted from {first} to {last}, without {counted(strays, 'referral')} dated apart "
            "from the rest."
        )
    referrals = steady
    if (days := referrals[-1].referred - referrals[0].referred + 1) < PERIOD_DAYS:
        cause = f"the history spans {counted(days, 'day')}, too few to show a usual week."
        raise InputError(Fault(str(path), cause, f"Export at least {PERIOD_DAYS} days, and better a year."))
    usual, by_name = usual_due_days(referrals), {folded(name): keys for name, keys in stated.items()}
    faults = [
        Fault(str(path), f"nobody is referred in group {quoted(name)}.", f"Its groups are {listed(list(usual))}.")
        for name in stated
        if folded(name) not in map(folded, usual)
    ]
    groups = []
    for name, median in usual.items():
        keys = by_name.get(folded(name), _GroupKeys())
        if (due_days := median if keys.due_days is None else keys.due_days) is None:
            remedy = "Add a due column, or name this history in a scenario file that gives each group its due_days."
            faults.append(Fault(str(path), f"nothing says when group {quoted(name)} is due.", remedy))
        else:
            groups.append(_group(name, due_days, keys))
    if faults:
        raise InputError(*faults)
    for name, count in Counter(referral.group for referral in referrals).items():
        if count < _FEWEST_REFERRALS:
            notes.append(f"{path}: group {quoted(name)} has only {counted(count, 'referral')}, so its fit is rough.")
    if holidays := holidays_in(referrals):
        notes.append(f"{path}: {counted(len(holidays), 'day')} with no referral at all taken as holidays.")
    ranked = tuple(sorted(groups, key=lambda group: (group.due_days, group.name)))
    # A live site will set the stated due dates, so those are the ones to tune for.
    restated = {name for name, keys in by_name.items() if keys.due_days is not None}
    referrals = [replace(each, due=None) if folded(each.group) in restated else each for each in referrals]
    return fitted(replace(scenario, groups=ranked), referrals)


def _checked(scenario: Scenario, patients: int | None, path: Path) -> Scenario:
    # A small department would otherwise be simulated for centuries.
    usual = min(scenario.patients, max(1_000, round(sum(map(sum, scenario.arrivals)) * _RUN_WEEKS)))
    scenario = replace(scenario, patients=patients or usual)
    found = list(flaws(scenario))
    # With no slots there are no arrivals either, and one fault says it all.
    found = [flaw for flaw in found if any(scenario.slots) or "no slots" in flaw[0]] or list(hopeless(scenario))
    if found:
        raise InputError(*(Fault(str(path), cause, remedy) for cause, remedy in found))
    return scenario


def _faults(path: Path, keys: _ScenarioKeys) -> list[Fault]:
    faults = []

    def fault(at: tuple[str, ...], cause: str, remedy: str) -> None:
        faults.append(Fault(key_place(path, at), cause, remedy))

    try:
        check_together(keys.resource.model_fields_set)
    except CellError as error:
        fault(("resource",), error.cause, error.remedy)
    if not keys.resource.hours and not keys.resource.days:
        fault(("resource",), "nothing says when it is open.", 'Add hours = "mon-fri 08:00-17:00", or days = "mon-fri".')
    if keys.resource.arrivals:
        fault(("resource", "arrivals"), "a scenario cannot have planned arrivals.", "Give its hours instead.")
    if len(demand := keys.model_fields_set & {"load", "referrals", "history"}) != 1:
        cause = f"it has {listed(sorted(demand))} together." if demand else "nothing says how many patients come."
        fault((), cause, "Give one of load, referrals and history, above the first [table].")
    if keys.load and keys.load > _PERCENTAGE:
        cause = f"the scenario is overloaded: this is {keys.load:g} referrals for each slot."
        fault(("load",), cause, "Write 95% as 0.95.")
    if keys.history is None and not keys.groups:
        fault((), "there are no groups.", "Add a table such as [groups.urgent], with due_days and share.")
    for name, group in keys.groups.items():
        if not tidy(name) or not name.isprintable():
            fault(("groups", name), "this is not a usable name.", "Name the group as the desk will.")
        if keys.history is not None and group.share is not None:
            fault(("groups", name, "share"), "the history gives the shares.", "Remove it.")
        for key in ("due_days", "share"):
            if keys.history is None and getattr(group, key) is None:
                fault(("groups", name, key), "this is missing.", "Add it.")
    if wishes := keys.preferences:
        for model, key in _VALUE_KEYS.items():
            if (getattr(wishes, key) is None) == (model == wishes.model):
                cause = "this is missing." if model == wishes.model else f"this belongs to the {model} model."
                fault(("preferences", key), cause, f"The {wishes.model} model takes {_VALUE_KEYS[wishes.model]}.")
    return faults
