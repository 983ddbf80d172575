"""The hospital file: resources, their hours, and how exchange is run."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from sooner.formats.calendars.closure_table import Closure
from sooner.formats.calendars.closures import closed_resources, closures_in, days_and_spans
from sooner.formats.settings.arrivals import read_arrivals
from sooner.formats.settings.hospital_keys import VERSION, HospitalKeys, ResourceKeys
from sooner.formats.settings.toml import key_place, load_toml, validate
from sooner.formats.tables.headers import header_key
from sooner.formats.values.cells import CellError, folded, tidy
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Exchange, Hospital, Resource, Visit
from sooner.schedule.spans import ALWAYS
from sooner.schedule.wording import listed, nearest, quoted

_Keys = tuple[str | int, ...]


def read_hospital(path: Path, notes: list[str] | None = None, zone: str | None = None) -> Hospital:
    """Read the file and those that it names, or raise all their faults. Warnings are added to `notes`.

    `zone` takes the place of the file's `timezone`.
    """
    notes = [] if notes is None else notes
    document = load_toml(path, notes)
    if not document:
        raise InputError(
            Fault(str(path), "the file is empty.", "Give it a timezone and departments, as in docs/files.md.")
        )
    if isinstance(version := document.get("version"), int) and version > VERSION:
        cause = f"this is a version {version} hospital file, and this sooner reads version {VERSION}."
        raise InputError(Fault(str(path), cause, "Upgrade sooner."))
    reader = _Reader(path, notes)
    try:
        keys = validate(document, HospitalKeys, path)
    except InputError as error:
        reader.hospital(_sound_part(document))
        raise InputError(*error.faults, *reader.faults) from None
    hospital = reader.hospital(keys.model_copy(update={"timezone": zone}) if zone else keys)
    if reader.faults:
        raise InputError(*reader.faults)
    return hospital


def _sound_part(document: dict[str, Any]) -> HospitalKeys:
    """The holidays and the resources whose keys are in order, so that their faults are told along with the others'."""
    sound: dict[str, Any] = {}
    with suppress(AttributeError):  # Something that should be a table is not, which has been told.
        for department, content in document.get("departments", {}).items():
            for name, given in content.get("resources", {}).items():
                with suppress(ValidationError):
                    keys = ResourceKeys.model_validate(given)
                    sound.setdefault(department, {"resources": {}})["resources"][name] = keys
    return HospitalKeys.model_validate(
        {"timezone": "UTC", "holidays": document.get("holidays", []), "departments": sound}
    )


class _Reader:
    def __init__(self, path: Path, notes: list[str]) -> None:
        self._path = path
        self._notes = notes
        self._spellings: dict[tuple[str, str], str] = {}
        self.faults: list[Fault] = []

    def hospital(self, keys: HospitalKeys) -> Hospital:
        if keys.timezone is None:
            self._notes.append(
                f'{self._path}: there is no timezone, so UTC is used. Add timezone = "Europe/Amsterdam".'
            )
        holidays = self._closures(("holidays",), keys.holidays)
        closed: dict[str, list[Closure]] = {}
        resources: dict[str, Resource] = {}
        policies: dict[str, Any] = {}
        homes: dict[str, str] = {}
        for department, content in keys.departments.items():
            if not re.fullmatch(r'(?![. ])[^/\\:*?"<>|\x00-\x1f]{1,60}', department):
                cause = "a department's name is also its folder's, and this one cannot be."
                self._fault(("departments", department), cause, "Use up to 60 letters, digits, spaces and hyphens.")
            for text, given in content.resources.items():
                at, name = ("departments", department, "resources", text), tidy(text)
                if not name or not name.isprintable():
                    self._fault(at, "this is not a usable name.", "Name the resource as the book does.")
                elif folded(name) in homes:
                    cause = f"department {quoted(homes[folded(name)])} already has a resource of this name."
                    self._fault(at, cause, "Give each resource its own name, whatever the letter case.")
                homes[folded(name)] = department
                closed[name] = self._closures((*at, "closed"), given.closed)
                with self._at(at):
                    resources[name] = self._resource(at, name, department, given)
                if given.policy:
                    with self._at((*at, "policy")):
                        policies[name] = self._policy(given.policy, resources.get(name))
        if keys.exchange.protocol != Exchange().protocol:
            from sooner.agents.exchange.registry import protocol_named

            with self._at(()):
                protocol_named(keys.exchange.protocol, key_place(self._path, ("exchange", "protocol")))
        clock = Clock(keys.timezone or "UTC")
        return Hospital(
            clock=clock,
            resources=self._with_closures(resources, holidays, closed, clock),
            notice_days=keys.notice_days,
            nearby=self._nearby(keys),
            policies=policies,
            exchange=Exchange(**keys.exchange.model_dump(exclude={"max_moves"})),
            max_moves=keys.exchange.max_moves,
            broker_address=keys.broker.address[0],
            standby_addresses=tuple(dict.fromkeys(keys.broker.address))[1:],
            travel_minutes=keys.travel_minutes,
            visits=self._visits(keys, resources),
            consent=keys.consent,
            offer_hours=keys.offer_hours,
            trace_megabytes=keys.trace_megabytes,
        )

    def _closures(self, at: _Keys, entries: list[Any]) -> list[Closure]:
        closures: list[Closure] = []
        for index, entry in enumerate(entries):
            with self._at((*at, index) if len(entries) > 1 else at):
                closures += closures_in(entry, self._path.parent, self._notes)
        return closures

    def _with_closures(
        self, resources: dict[str, Resource], holidays: list[Closure], own: dict[str, list[Closure]], clock: Clock
    ) -> dict[str, Resource]:
        """A row of a table that names a resource, kind, site or department closes only that."""
        called: dict[str, set[str]] = defaultdict(set)
        for name, resource in resources.items():
            for word in filter(None, map(header_key, (name, resource.kind, resource.site, resource.department))):
                called[word].add(name)
        shared = [(closure, closed_resources(closure, called, self._notes)) for closure in holidays]
        result = {}
        for name, resource in resources.items():
            # In a resource's own list, a word that merely equals another's name does not take the row away from it.
            mine = [(c, closed_resources(c, called, self._notes) if c.resource else None) for c in own[name]]
            days, spans = days_and_spans((c for c, names in shared + mine if names is None or name in names), clock)
            result[name] = replace(resource, closed=days, closures=spans)
        return result

    def _resource(self, at: _Keys, name: str, department: str, given: ResourceKeys) -> Resource:
        kind, site = self._spelled("kind", given.kind or name), self._spelled("site", given.site)
        stated = given.model_fields_set - {"kind", "site"}
        if not stated:
            self._notes.append(
                f"{key_place(self._path, at)}: with no slot_minutes or per_day, its only slots are a book's."
            )
            return Resource(name, kind, department, site, slots=())
        check_together(stated)
        hours = given.hours or given.days or ALWAYS
        if not given.hours and not given.days:
            self._notes.append(
                f"{key_place(self._path, at)}: with no {'days' if given.per_day or given.arrivals else 'hours'}, "
                "it is taken to be open at all times, weekends too."
            )
        starts: tuple[int, ...] = ()
        if given.arrivals:
            with self._at((*at, "arrivals")):
                starts = self._named_file(given.arrivals, read_arrivals)
        capacity = given.per_day or given.capacity or 1
        return Resource(name, kind, department, site, given.slot_minutes, capacity, hours, starts=starts)

    def _policy(self, file: str, resource: Resource | None) -> Any:
        from sooner.formats.settings.policy import read_policy
        from sooner.schedule.urgency.days import misfit

        policy = self._named_file(file, read_policy)
        if resource and (objection := misfit(policy, resource)):
            raise CellError(*objection)
        return policy

    def _visits(self, keys: HospitalKeys, resources: dict[str, Resource]) -> dict[str, Visit]:
        kinds = {folded(resource.kind): resource.kind for resource in resources.values()}
        known = kinds | {folded(name): name for name in resources}
        visits: dict[str, Visit] = {}
        for text, given in keys.visits.items():
            at, name = ("visits", text), tidy(text)
            if not name or not name.isprintable() or folded(name) in {*known, *map(folded, visits)}:
                cause = "a visit is booked by its name, and this one is blank, or that of a resource, kind or visit."
                self._fault(at, cause, "Give the visit a name of its own.")
            for need in given.needs:
                if folded(need) not in known:
                    meant = nearest(need, known.values())
                    remedy = f"Did you mean {meant}?" if meant else f"The file has {listed([*known.values()])}."
                    self._fault((*at, "needs"), f"{quoted(need)} is neither a resource nor a kind.", remedy)
            needs = tuple(known.get(folded(need), need) for need in given.needs)
            by_day = [r.name for r in resources.values() if {r.name, r.kind} & {*needs} and _counts_per_day(r)]
            if by_day and (given.minutes or given.buffer_minutes):
                cause = f"it has minutes, but {quoted(by_day[0])} counts patients per day."
                self._fault(at, cause, "Remove the minutes, or give the resource slot_minutes.")
            visits[name] = Visit(needs, given.minutes, given.buffer_minutes)
        return visits

    def _nearby(self, keys: HospitalKeys) -> dict[str, frozenset[str]]:
        sites = {key: name for (what, key), name in self._spellings.items() if what == "site" and name}
        nearby: dict[str, set[str]] = defaultdict(set)
        for site, given in keys.sites.items():
            for name in (site, *given.near):
                if folded(name) not in sites:
                    meant = nearest(name, sites.values())
                    remedy = f"Did you mean {meant}?" if meant else "Give a resource this site, or remove it here."
                    self._fault(("sites", site), f"no resource is at a site called {quoted(name)}.", remedy)
                elif folded(site) in sites and folded(name) != folded(site):
                    nearby[sites[folded(site)]].add(sites[folded(name)])
                    nearby[sites[folded(name)]].add(sites[folded(site)])
        return {site: frozenset(others) for site, others in nearby.items()}

    def _spelled(self, what: str, text: str) -> str:
        """The first spelling of a kind or a site stands for the others."""
        return self._spellings.setdefault((what, folded(text)), text)

    def _named_file(self, name: str, read: Callable[[Path], Any]) -> Any:
        path = self._path.parent / name.replace("\\", "/")
        if not os.path.isfile(path):
            remedy = f"A relative path starts at {self._path.parent.resolve()}."
            raise CellError(f"there is no file {quoted(name)}.", remedy)
        return read(path)

    def _fault(self, at: _Keys, cause: str, remedy: str) -> None:
        self.faults.append(Fault(key_place(self._path, at), cause, remedy))

    @contextmanager
    def _at(self, at: _Keys) -> Iterator[None]:
        """Keep what goes wrong under this key, and go on."""
        try:
            yield
        except CellError as error:
            self._fault(at, error.cause, error.remedy)
        except InputError as error:
            self.faults += error.faults


def _counts_per_day(resource: Resource) -> bool:
    return resource.slots is None and resource.slot_minutes is None


def check_together(stated: set[str]) -> None:
    timed = [key for key in ("slot_minutes", "hours", "capacity", "arrivals") if key in stated]
    if "per_day" in stated and timed:
        cause = f"per_day makes it count patients per day, but {listed(timed)} would book it by the clock."
        raise CellError(cause, "Use per_day with days, or slot_minutes with hours and capacity.")
    if not {"per_day", "slot_minutes"} & stated:
        raise CellError("it has neither slot_minutes nor per_day.", "Add slot_minutes = 20, or per_day = 12.")
    if {"hours", "days"} <= stated:
        raise CellError(
            "it has both hours and days.", 'Name the days in the hours: hours = { mon-fri = ["08:00-17:00"] }.'
        )
    if {"arrivals", "capacity"} <= stated:
        raise CellError("it has both arrivals and capacity.", "Remove capacity: each arrival takes one patient.")
