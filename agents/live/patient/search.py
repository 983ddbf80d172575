"""A patient's agent asks resources for free slots: for a first booking, and after a closure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sooner.agents.live.patient.agent import LivePatient
from sooner.agents.tasks import Task
from sooner.protocols.booking import AskOffer, RubOut, SlotsOffered
from sooner.protocols.message import Body, resource_address
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.diary import Diary, Placed
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Week, covers

_HORIZONS = (90 * DAY_SECONDS, 731 * DAY_SECONDS)
"""Most searches end within the first, which keeps a weekly availability short."""


class NoSlotError(Exception):
    def __init__(self, reason: Reason, resource: str | None = None) -> None:
        self.reason, self.resource = reason, resource


@dataclass
class Search:
    """One request's search. It asks a silent resource only once."""

    agent: LivePatient
    prefers: Week | None = None
    silent: set[str] = field(default_factory=set)
    pencilled: dict[str, str] = field(default_factory=dict)
    """For each appointment, the resource that is steering others away from the slot found for it."""

    def give_up(self) -> None:
        for id, resource in self.pencilled.items():
            self.agent.send(resource_address(resource), RubOut(pencil=id))

    def offers(
        self, diary: Diary, id: str, lengths: Mapping[str, int], placed: Placed, first: int, most: int = 0
    ) -> Task[SlotsOffered]:
        """The slots from `first` on, at resources that would take so many seconds. With no `most`, one to book."""
        first = max(first, self.earliest(diary.appointments[id]))
        start = max(first, diary.earliest_start(id, placed))
        for horizon in _HORIZONS:
            if found := (yield from self._ask(diary, id, lengths, placed, (first, start + horizon), most)):
                return found
        raise self._failure(lengths, Reason.NO_SLOT)

    def confirm(self, diary: Diary, id: str, placed: Placed, slot: Slot) -> Task[SlotsOffered]:
        """The offer of a slot that was chosen."""
        if slot.start < self.earliest(diary.appointments[id]):
            raise NoSlotError(Reason.NOTICE, slot.resource)
        if not diary.booking_window(id, placed, slot.start, slot.start):
            breach = next(diary.breaches(id, {**placed, id: slot}), None)
            raise NoSlotError(breach.reason if breach else Reason.UNAVAILABLE, slot.resource)
        lengths = {slot.resource: slot.seconds}
        if found := (yield from self._ask(diary, id, lengths, placed, (slot.start, slot.start), 0)):
            return found
        raise self._failure(lengths, Reason.FULL)

    def earliest(self, appointment: Appointment) -> int:
        now, clock = int(self.agent.now), self.agent.clock
        return now if appointment.slot.timed else clock.midnight(clock.day(now))

    def _ask(
        self, diary: Diary, id: str, lengths: Mapping[str, int], placed: Placed, period: tuple[int, int], most: int
    ) -> Task[SlotsOffered | None]:
        appointment, requests = diary.appointments[id], dict[str, AskOffer]()
        ready = max(self.earliest(appointment), diary.earliest_start(id, placed))
        for name, seconds in lengths.items():
            window = self._sized(diary, id, seconds).booking_window(id, placed, *period)
            if window and name not in self.silent:
                requests[name] = AskOffer(
                    seconds=seconds,
                    window=window,
                    ready=ready,
                    urgency=appointment.urgency,
                    due=appointment.due,
                    most=most or 1,
                    prefers=self.prefers,
                    pencil=None if most else id,
                )
        asked: Sequence[tuple[str, Body]] = [(resource_address(name), body) for name, body in requests.items()]
        offers, busy = [], []
        for (name, request), reply in zip(requests.items(), (yield asked) if asked else [], strict=True):
            if reply is None:
                self.silent.add(name)
            elif not isinstance(reply, SlotsOffered):
                busy.append(name)
            elif reply.slots and all(_as_asked(slot, name, request) for slot in reply.slots):
                offers.append(reply)
        if busy and not offers:
            raise NoSlotError(Reason.BUSY, " or ".join(busy))
        if not offers:
            return None
        best, *others = sorted(offers, key=lambda offer: (offer.late, not offer.preferred, offer.slots[0].start))
        if not most:
            self.pencilled[id] = best.slots[0].resource
            for offer in others:
                self.agent.send(resource_address(offer.slots[0].resource), RubOut(pencil=id))
        others = [offer for offer in others if (offer.late, offer.preferred) == (best.late, best.preferred)]
        rest = [*best.slots[1:], *(slot for offer in others for slot in offer.slots)]
        rest.sort(key=lambda slot: slot.start)
        return best.model_copy(update={"slots": (best.slots[0], *rest)[: most or 1]})

    def _sized(self, diary: Diary, id: str, seconds: int) -> Diary:
        """Resources of one kind may have slots of different lengths."""
        appointment = diary.appointments[id]
        if (slot := appointment.slot).seconds == seconds:
            return diary
        resized = replace(appointment, slot=replace(slot, end=slot.start + seconds))
        return self.agent.diary_of(list({**diary.appointments, id: resized}.values()))

    def _failure(self, lengths: Mapping[str, int], otherwise: Reason) -> NoSlotError:
        silent = [name for name in lengths if name in self.silent]
        return NoSlotError(Reason.NO_ANSWER if silent else otherwise, " or ".join(silent or lengths))


def _as_asked(slot: Slot, resource: str, request: AskOffer) -> bool:
    return (slot.resource, slot.seconds) == (resource, request.seconds) and covers(request.window, slot.start)
