"""Which of an Appointment's participants are its resources, and what each is called in the book."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cache

from sooner.formats.fhir.containers import Entry, Json
from sooner.formats.fhir.elements import WRONG_SHAPE
from sooner.formats.fhir.source import Actor, FhirSource
from sooner.formats.rows.resources import described, resources_text
from sooner.formats.tables.table import ReadOptions
from sooner.formats.values.cells import folded
from sooner.schedule.hospital import Hospital

SHARED = ("Location", "HealthcareService")
"""The types of actor that may hold many appointments at once, as a building does."""


class Actors:
    def __init__(self, source: FhirSource, hospital: Hospital, options: ReadOptions) -> None:
        self._source = source
        self._chosen, self._ignored = ({*map(str.lower, options.headers(name))} for name in ("resource", "ignore"))
        self._described = {folded(name): name for name in described(hospital)}
        self._owners: dict[str, str] = {}
        self._references: dict[str, Json] = {}
        self._schedules: dict[str, list[Actor]] = {}
        self._schedules_of: dict[str, set[frozenset[str]]] = defaultdict(set)
        self.on_leave: dict[str, tuple[str, ...]] = {}
        """For each Schedule, the resources that are away when it is. A doctor's leave does not close the building."""
        self.places: dict[str, frozenset[str]] = {}
        """For each Schedule of several actors, the places among them."""
        self._buildings = self._places_in_several_schedules()
        self.resources = cache(self._resources)

    def _places_in_several_schedules(self) -> set[str]:
        """Such a place holds many appointments at once. It says where one is, and is not a resource to be kept free."""
        counts: Counter[str] = Counter()
        for entry in self._source.entries:
            if entry.type == "Schedule":
                with suppress(*WRONG_SHAPE):  # It is reported when the Schedule is read.
                    actors = [self._source.actor(reference, entry) for reference in entry.resource["actor"]]
                    counts.update(
                        a.key for a in actors if len(actors) > 1 and a.type in SHARED and not self._is_named(a)
                    )
        return {key for key, count in counts.items() if count > 1}

    def _is_named(self, actor: Actor) -> bool:
        return actor.type.lower() in self._chosen or self._described_as(actor) is not None

    def actor(self, reference: Json, owner: Entry) -> Actor:
        actor = self._source.actor(reference, owner)
        if actor.type != "Patient" and actor.key not in self._references:
            is_contained = reference.get("reference", "").startswith("#")
            self._references[actor.key] = {"type": actor.type, "display": actor.id} if is_contained else reference
        return actor

    def add_schedule(self, entry: Entry) -> None:
        actors = self._schedules[entry.reference] = self._present(self.actor(r, entry) for r in entry.resource["actor"])
        for actor in actors:
            self._schedules_of[actor.key].add(frozenset(other.key for other in actors))
        names = self._source.schedules[entry.reference] = self._names(self._narrowed(actors))
        self.places[entry.reference] = frozenset(a.key for a in actors if a.type in SHARED and len(actors) > 1)
        own = [actor for actor in self._narrowed(actors) if actor.type not in SHARED]
        self.on_leave[entry.reference] = self._names(own) if own and len(names) > 1 else names

    def _resources(
        self, attending: tuple[Actor, ...], schedules: tuple[str, ...]
    ) -> tuple[tuple[str, ...], list[Actor]]:
        """The names of those whose time the file or the hospital tells, or else of all; and the actors left over."""
        actors = self._present(attending)
        keys = {actor.key for actor in actors}
        scheduled = {key for key in keys for group in self._schedules_of.get(key, ()) if group <= keys}
        chosen = [actor for schedule in schedules for actor in self._schedules.get(schedule, ())]
        in_slots = bool(chosen)
        # With a Slot that says whose time it takes, a place's own Schedule is about other appointments.
        chosen += [a for a in actors if a.key in scheduled and not (in_slots and a.type in SHARED)]
        chosen += [a for a in actors if a.type.lower() in self._chosen or (chosen and self._described_as(a))]
        chosen = self._narrowed(self._present(chosen) or actors)
        accounted = {actor.key for actor in chosen} | self._buildings
        return self._names(chosen), [actor for actor in actors if actor.key not in accounted]

    def _present(self, actors: Iterable[Actor]) -> list[Actor]:
        left_out = {"patient", "relatedperson", "group", *self._ignored}
        found = {actor.key: actor for actor in actors if actor.id and actor.type.lower() not in left_out}
        # Our own exports give no types, and have the resources in order.
        return sorted(found.values(), key=lambda actor: (actor.type, actor.type and actor.id))

    def _narrowed(self, actors: list[Actor]) -> list[Actor]:
        if folded(resources_text(actor.key for actor in actors)) not in self._described:
            actors = [actor for actor in actors if actor.key not in self._buildings] or actors
        typed = [actor for actor in actors if actor.type.lower() in self._chosen]
        if len(self._chosen) > 1 and typed:
            return typed
        return [a for a in typed or actors if not a.type or self._described_as(a)] or typed or actors

    def _described_as(self, actor: Actor) -> str | None:
        names = (self._described.get(folded(text)) for text in (actor.key, actor.id, actor.display))
        return next(filter(None, names), None)

    def _names(self, actors: list[Actor]) -> tuple[str, ...]:
        # A hospital file may describe several actors as one resource.
        if together := self._described.get(folded(resources_text(actor.key for actor in actors))):
            self._source.actors.setdefault(together, [self._references[actor.key] for actor in actors])
            return (together,)
        return tuple(dict.fromkeys(map(self._name, actors)))

    def _name(self, actor: Actor) -> str:
        short = actor.key if actor.id.isdigit() else actor.id
        is_own = self._owners.setdefault(folded(short), actor.key) == actor.key
        name = self._described_as(actor) or (short if is_own else actor.key)
        self._source.actors.setdefault(name, [self._references[actor.key]])
        return name
