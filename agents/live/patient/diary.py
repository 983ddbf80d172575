"""A diary on a live site: the rules of "not worse", narrowed by what the patient has refused or is cancelling.

Refusals are applied here, and not only in the vote, so that every protocol's search leaves them out unprompted.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sooner.schedule.appointment import Slot
from sooner.schedule.diary import Breach, Diary, Placed
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans, covers, merged, without


@dataclass(frozen=True, slots=True)
class Spent:
    """The slots that were declined for one appointment under an earlier release, which asked about slots, not days."""

    slots: tuple[Slot, ...]


class LiveDiary(Diary):
    spent: Mapping[str, Spent]
    cancelling: Mapping[str, object]
    refused: Mapping[str, Spans] = {}
    """For each plan, the days onto which no exchange may move it."""
    passed_over: Mapping[str, Spans] = {}
    """For a plan that is having its turn, starts that the search should leave out. No vote goes by these."""

    def fixed(self, id: str) -> Reason | None:
        appointment, known = self.appointments[id], self.hospital.resources
        if id in self.cancelling or any(name not in known for name in appointment.slot.resources):
            return Reason.STALE
        return super().fixed(id) if appointment.first_slot.resource in known else Reason.KIND

    def resources(self, id: str) -> list[str]:
        return super().resources(id) if self.appointments[id].first_slot.resource in self.hospital.resources else []

    def window(self, id: str, placed: Placed | None = None, deadline: int | None = None) -> Spans:
        spans = super().window(id, placed, deadline)
        for holes in self._refused_starts(id), self.passed_over.get(self.appointments[id].plan):
            spans = without(spans, holes) if holes else spans
        return spans

    def objections(self, moves: Placed) -> Iterator[Breach]:
        for id, slot in moves.items():
            if covers(self._refused_starts(id), slot.start):
                yield Breach(id, Reason.UNAVAILABLE)
        yield from super().objections(moves)

    def _refused_starts(self, id: str) -> Spans:
        days = self.refused.get(self.appointments[id].plan, ())
        spent = self.spent.get(id)
        return merged([*days, *((slot.start, slot.start + 1) for slot in spent.slots)]) if spent else days
