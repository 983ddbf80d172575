"""Spreading offers over the free slots, for patients who must be asked.

Left alone, every search picks the soonest slot, and an offer holds nothing. So a whole line would be asked about one
slot while others stood free. Before it wakes such a patient, a resource looks at what the office has on offer.
"""

from collections import Counter
from itertools import islice

from sooner.agents.live import limits
from sooner.agents.live.resource.wishes import Opening, Wishes
from sooner.protocols.consent import OnOffer
from sooner.protocols.waking import Wish
from sooner.schedule.appointment import Slot
from sooner.schedule.spans import covers

_MOST_TRIED = 500


class Spread:
    def __init__(self, wishes: Wishes, on_offer: OnOffer) -> None:
        self.agent, self.wishes = wishes.agent, wishes
        self._holder_waits = on_offer.appointment_waits
        self._slots = list(dict.fromkeys(on_offer.slots))
        self._offers = Counter((slot.resource, slot.start) for slot in on_offer.slots)

    def is_full(self, opening: Opening) -> bool:
        """Whether nobody more should be asked for the sake of this opening."""
        if opening.holder:
            return self._holder_waits
        return opening.slot is not None and self._load(opening.slot) >= limits.MOST_ASKED

    def crowded(self) -> tuple[Slot, ...]:
        """A search can leave out only starts, so not one at which another resource of the kind has room to ask."""
        roomy = {slot.start for slot in self._slots if self._load(slot) < limits.MOST_ASKED}
        return tuple(slot for slot in self._slots if slot.start not in roomy)

    def aim(self, patient: str, wish: Wish) -> tuple[Slot, Slot] | None:
        """The first of the least offered free slots here, if the patient's own search would pick a more offered one."""
        agent, spans = self.agent, self.wishes.useful_starts(patient, wish)
        rivals = [slot for slot in self._slots if covers(spans, slot.start)]
        if not rivals or agent.name in wish.slot.also:
            return None
        best, least = None, limits.MOST_ASKED
        starts = (
            start for first, stop in spans for start in agent.calendar.free(wish.slot.taken_seconds, first, stop - 1)
        )
        for start in islice(starts, _MOST_TRIED):
            slot = wish.slot.at(start, agent.name)
            if (load := self._load(slot)) < least and not agent.reserved(slot):
                best, least = slot, load
            if not least:
                break
        if best and any(slot.start <= best.start and self._load(slot) > least for slot in rivals):
            return wish.slot, best
        return None

    def _load(self, slot: Slot) -> int:
        """How many patients are being asked about each free place. Another resource's slot is taken to have one."""
        agent, offers = self.agent, self._offers[slot.resource, slot.start]
        places = agent.calendar.room(slot.start, slot.until) if offers and slot.resource == agent.name else 1
        return offers // max(places, 1)
