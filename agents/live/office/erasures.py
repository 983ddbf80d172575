"""The office erases a patient from its own tables, and keeps their mark so that each resource does the same.

A resource is given the marks when it checks in, and all do once the office has started again after erasing. The marks
stay for good, since a department may come back from a backup of any age.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from sooner.agents.live.erasing import erase_from
from sooner.protocols.erasing import AskErasures, Erase, Erased, ErasedLate, Erasure, Erasures, mark_of
from sooner.protocols.message import TRACE, Message, Refused, Reply
from sooner.schedule.rules import Reason

if TYPE_CHECKING:
    from sooner.agents.live.office.agent import Office


class ErasedPatients:
    def __init__(self, office: "Office") -> None:
        self._office = office
        self._erasures = office.table("erasures", Erasure)
        self._through = office.table("erased through", int)
        """For each resource, the number of the last erasure that it has carried out."""
        office.on(Erase, self._on_erase)
        office.on(AskErasures, self._on_ask)

    def after(self, number: int) -> tuple[Erasure, ...]:
        return tuple(erasure for erasure in self._erasures.values() if erasure.number > number)

    def hear(self, resource: str, through: int) -> None:
        if through != self._through.get(resource, 0):
            before = self._least()
            self._through[resource] = through
            for erasure in self.after(before):
                if erasure.number <= self._least():
                    self._office.send(TRACE, ErasedLate(mark=erasure.mark))

    def _least(self) -> int:
        return min(self._through.get(name, 0) for name in self._office.hospital.resources)

    def _on_erase(self, _: Message, request: Erase) -> Reply:
        office, mark = self._office, mark_of(request.patient)
        if office.roll_call.awaited:
            return Refused(reason=Reason.BUSY)
        slots = [booking.slot for booking in office.ledger.by_patient.get(request.patient, {}).values()]
        today = office.clock.midnight(office.clock.day(int(office.now)))
        if to_come := sum(slot.end > office.now if slot.timed else slot.start >= today for slot in slots):
            return Erased(known=True, to_come=to_come)
        if request.check_only:
            return Erased(known=False)
        # Going by the time keeps the numbers rising even if this store is put back from a backup.
        number = max(_last(self._erasures.values()) + 1, int(office.now * 1_000))
        self._erasures[mark] = Erasure(number, mark)
        found = erase_from(office, {mark})
        return Erased(known=bool(found.changes()), appointments=tuple(sorted(found.appointments)))

    def _on_ask(self, _: Message, __: AskErasures) -> Erasures:
        last, resources = _last(self._erasures.values()), self._office.hospital.resources.values()
        return Erasures(awaited=tuple({r.department: None for r in resources if self._through.get(r.name, 0) < last}))


def _last(erasures: Iterable[Erasure]) -> int:
    return max((erasure.number for erasure in erasures), default=0)
