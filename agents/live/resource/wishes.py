"""What a resource's patients have said that they could use, and so who is worth waking for an opening.

A turn costs a dozen messages or more, and these tests cost none. They may name someone in vain, but decide no deal.
"""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

from sooner.agents.live.agent import prune
from sooner.agents.live.resource.agent import LiveResource
from sooner.protocols.best import Window
from sooner.protocols.waking import Interest, Wish
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.spans import FOREVER, Spans, common, covers


@dataclass(frozen=True, slots=True)
class Registration:
    version: int
    interest: Interest


@dataclass(frozen=True, slots=True)
class Opening:
    """A reason to wake patients. It is a slot that has come free, unless one of the other fields is set."""

    slot: Slot | None = None
    holder: str | None = None
    """The appointment in the slot, whose patient would now give way by moving to one of `spans`."""
    spans: Spans = ()
    patient: str | None = None
    """One who has asked for a turn."""


_NO_INTEREST = Interest()

Candidate = tuple[str, Wish]
_Test = tuple[int, Callable[[str, Wish], bool]]
"""The start after which a wish must now stand, and whether an opening could help it."""


class Wishes:
    def __init__(self, agent: LiveResource) -> None:
        self.agent = agent
        self.registrations = agent.table("interests", Registration)
        self._by_start = sorted(key for patient in self.registrations for key in self._keys(patient))

    def of(self, patient: str) -> Interest:
        registration = self.registrations.get(patient)
        return registration.interest if registration else _NO_INTEREST

    def register(self, patient: str, registration: Registration) -> None:
        for key in self._keys(patient):
            del self._by_start[bisect_left(self._by_start, key)]
        self.registrations[patient] = registration
        for key in self._keys(patient):
            insort(self._by_start, key)

    def forget(self) -> None:
        """Drop what can no longer matter, once no older version of it can still be on its way."""
        agent, yesterday = self.agent, self.agent.now - DAY_SECONDS

        def over(registration: Registration) -> bool:
            interest = registration.interest
            ids = [*interest.pinned, *(window.appointment for window in interest.windows)]
            if any(id in agent.bookings for id, _ in interest.attendance):
                return False  # a past day's list still shows who came
            slots = [*(w.slot for w in interest.wishes), *(agent.bookings[i].slot for i in ids if i in agent.bookings)]
            return registration.version < yesterday * 1000 and all(slot.start < yesterday for slot in slots)

        if prune(self.registrations, over):
            self._by_start = [key for key in self._by_start if key[1] in self.registrations]

    def window(self, booking: Booking) -> Window:
        """Less what the notice period has swallowed since the patient spoke."""
        interest = self.of(booking.patient)
        first = self._notice_ends(interest)
        for window in interest.windows:
            if window.appointment == booking.appointment and booking.slot.start >= first:
                return replace(window, spans=common(window.spans, ((first, FOREVER),)))
        return Window(booking.appointment, ())

    def candidates(self, opening: Opening) -> list[Candidate]:
        """Each plan once, in the hospital's order. Those who need no question go first, as they would overtake."""
        if opening.slot is None:
            found = [(opening.patient or "", wish) for wish in self.of(opening.patient or "").wishes]
        else:
            first, helps = self._test(opening, opening.slot)
            found = [(patient, wish) for patient, wish in self._later_than(first) if helps(patient, wish)]
        plans = {(patient, wish.plan): (patient, wish) for patient, wish in found}
        return sorted(plans.values(), key=lambda c: (self.must_ask(*c), c[1].priority, c[0]))

    def passed_over(self, holder: Booking) -> list[str]:
        """Once a holder has ticked days: those who might have used its slot while its question was open.

        Unlike the test for an opening, this takes in longer chains and whole plans. It can afford to, since an answer
        comes only once or twice for a plan.
        """
        window, start = self.window(holder), holder.slot.start
        if window.asks or not window.spans or window.spans[-1][1] <= start + 1:
            return []
        return list(dict.fromkeys(patient for patient, _ in self.wanting([start]) if patient != holder.patient))

    def wanting(self, starts: list[int]) -> list[Candidate]:
        """The wishes that one of these starts could meet. They are in order."""
        wishes = self._later_than(starts[0]) if starts else ()
        return [(patient, wish) for patient, wish in wishes if self._wants(patient, wish, starts)]

    def must_ask(self, patient: str, wish: Wish) -> bool:
        return self.of(patient).asks and not wish.answered

    def useful_starts(self, patient: str, wish: Wish) -> Spans:
        """Those at which this one move would be enough."""
        if wish.enough_from is None:
            return ()
        return common(wish.spans, ((max(wish.enough_from, self._notice_ends(self.of(patient))), FOREVER),))

    def stands(self, opening: Opening) -> bool:
        agent, slot = self.agent, opening.slot
        if slot is None:
            return True
        if opening.holder:
            return opening.holder in agent.bookings and agent.bookings[opening.holder].slot == slot
        return slot.start >= agent.now - DAY_SECONDS and agent.calendar.room(slot.start, slot.end) > 0

    def _test(self, opening: Opening, slot: Slot) -> _Test:
        if not self.stands(opening) or (not opening.holder and self.agent.reserved(slot)):
            return FOREVER, lambda *_: False
        return self._test_held(opening.holder, slot, opening.spans) if opening.holder else self._test_free(slot)

    def _test_held(self, holder: str, slot: Slot, spans: Spans) -> _Test:
        """Nearly every booking brings such a slot, so it wakes only those who need nothing else."""
        calendar = self.agent.calendar
        free = (start for first, stop in spans for start in calendar.free(slot.taken_seconds, first, stop - 1))
        leaves = cache(lambda: next(free, None) is not None)

        def helps(patient: str, wish: Wish) -> bool:
            if (
                wish.enough_from is None
                or wish.enough_from > slot.start
                or patient == calendar.bookings[holder].patient
            ):
                return False
            return self._wants(patient, wish, [slot.start]) and (covers(spans, wish.slot.start) or leaves())

        return slot.start, helps

    def _test_free(self, slot: Slot) -> _Test:
        agent = self.agent
        # A holder who would move later, into the free slot, puts their own within reach too.
        holders = agent.calendar.between(int(agent.now) - DAY_SECONDS, slot.start - 1)
        given_up = [holder.slot.start for holder in holders if self._would_take(holder, slot.start)]
        starts: dict[int, list[int]] = {}

        def helps(patient: str, wish: Wish) -> bool:
            if (seconds := wish.slot.taken_seconds) not in starts:
                around = agent.calendar.free(seconds, slot.start - max(seconds - 1, 0), max(slot.end - 1, slot.start))
                starts[seconds] = sorted({*around, *([*given_up, slot.start] if seconds == slot.seconds else ())})
            return self._wants(patient, wish, starts[seconds])

        return min([slot.start - DAY_SECONDS, *given_up]), helps

    def _would_take(self, holder: Booking, start: int) -> bool:
        for window in self.of(holder.patient).windows:
            # Few windows reach this far, and that is much cheaper to see than what is left of one.
            if window.spans and start < window.spans[-1][1] and window.appointment == holder.appointment:
                return covers(self.window(holder).spans, start)
        return False

    def _wants(self, patient: str, wish: Wish, starts: list[int]) -> bool:
        notice_ends = self._notice_ends(self.of(patient))
        for first, stop in wish.spans:
            index = bisect_left(starts, max(first, notice_ends))
            if index < len(starts) and starts[index] < stop:
                return True
        return False

    def _later_than(self, start: int) -> Iterator[Candidate]:
        for _, patient, index in self._by_start[bisect_left(self._by_start, (start + 1, "", 0)) :]:
            yield patient, self.registrations[patient].interest.wishes[index]

    def _keys(self, patient: str) -> list[tuple[int, str, int]]:
        return [(wish.slot.start, patient, index) for index, wish in enumerate(self.of(patient).wishes)]

    def _notice_ends(self, interest: Interest) -> int:
        clock = self.agent.clock
        return clock.midnight(clock.day(int(self.agent.now)) + interest.notice_days)
