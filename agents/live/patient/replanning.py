"""When one appointment must move, by hand or after a closure: what it could move to, and what must follow it."""

from collections.abc import Mapping
from dataclasses import replace

from sooner.agents.live.patient.agent import ByKind
from sooner.agents.live.patient.plans import later_steps
from sooner.agents.live.patient.search import NoSlotError, Search, Wanted
from sooner.agents.live.rhythm import minute_of, next_day
from sooner.agents.tasks import Task
from sooner.schedule.appointment import Slot
from sooner.schedule.diary import Diary
from sooner.schedule.rules import Reason


class Replanning:
    def __init__(self, search: Search, diary: Diary, id: str, with_later_steps: bool) -> None:
        self.search, self.diary, self.id, self.clock = search, diary, id, diary.clock
        self.later = later_steps(diary, id) if with_later_steps else []
        self.followers = [o for o in self.later if self._is_loose(o)]
        self.placed = {other: slot for other, slot in diary.slots.items() if other not in self.followers}
        search.leaving = (id, *self.followers)

    def wanted(self, id: str) -> Wanted:
        """It keeps its length, and any resource that a person chose. Its present resources come first."""
        agent, slot = self.search.agent, self.diary.slots[id]
        hospital, by_kind = agent.hospital, agent.by_kind.get(id, ByKind()).positions
        further = [
            [name, *(r.name for r in (hospital.alike(name) if n in by_kind and name in hospital.resources else ()))]
            for n, name in enumerate(slot.also)
        ]
        lengths = dict.fromkeys([slot.resource, *self.diary.resources(id)], slot.seconds)
        if (kept := self.search.stays_at) == slot.resource:
            lengths = {slot.resource: slot.seconds}
        further = [names[:1] if names[0] == kept else list(dict.fromkeys(names)) for names in further]
        return Wanted(self.diary, id, self.placed, lengths, further)

    def follow(self, slot: Slot, like: Wanted | None = None) -> Task[Mapping[str, Slot]]:
        """Put it in this slot, and return every move that this takes, its own first.

        A later step moves only if it must. The rest of a series keeps its gaps. With `like`, they also take the hour
        and the resources of this visit, and come forward with it.
        """
        self.placed[self.id] = slot
        for id in self.later:
            old, day = self.diary.slots[id], self._day_in_rhythm(id)
            too_close = day is not None and day > self.clock.day(old.start)
            if id not in self.followers:
                if too_close:
                    raise NoSlotError(Reason.SERIES, appointment=id)
                continue
            wanted = self.wanted(id)
            if day is not None and like and self.id in self.diary.series[id]:
                lengths = dict.fromkeys([slot.resource, *like.lengths], old.seconds)
                wanted = replace(
                    wanted, lengths=lengths, further=like.further if like.further and old.also else wanted.further
                )
                self.placed[id] = yield from self._nearest(wanted, day, slot)
            elif day is not None and too_close:
                self.placed[id] = yield from self._nearest(wanted, day, old)
            elif self.search.suits(wanted, old):
                self.placed[id] = old
            else:
                self.placed[id] = (yield from self.search.offers(wanted, old.start)).slots[0]
        return {id: self.placed[id] for id in (self.id, *self.followers) if self.placed[id] != self.diary.slots[id]}

    def _nearest(self, wanted: Wanted, day: int, model: Slot) -> Task[Slot]:
        found = yield from self.search.offers(wanted, self.clock.midnight(day), near=minute_of(model.start, self.clock))
        return found.slots[0]

    def _day_in_rhythm(self, id: str) -> int | None:
        """The day that keeps its gap from the visit before it, if it is in a series and that visit has moved."""
        diary, clock, slots = self.diary, self.clock, self.diary.slots
        earlier = (other for other in diary.series.get(id, ()) if slots[other].start < slots[id].start)
        before = max(earlier, key=lambda other: slots[other].start, default=None)
        if before is None or self.placed.get(before, slots[before]) == slots[before]:
            return None
        day, gap = clock.day(self.placed[before].start), clock.day(slots[id].start) - clock.day(slots[before].start)
        return next_day(day, 0) if diary.appointments[id].every_days == 0 else day + gap

    def _is_loose(self, id: str) -> bool:
        agent, appointment = self.search.agent, self.diary.appointments[id]
        fixed = appointment.pinned or appointment.attendance or appointment.link_fixed or id in agent.cancelling
        return (
            not fixed and appointment.slot.start >= agent.now and appointment.slot.resource in agent.hospital.resources
        )
