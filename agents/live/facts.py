"""How a patient's agent and a resource take in a change that they were not asked about. See `office/facts.py`."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial

from sooner.agents.live.agent import LiveParty
from sooner.agents.live.bare import bare_appointment
from sooner.agents.live.patient.agent import LivePatient
from sooner.agents.live.resource.agent import LiveResource
from sooner.agents.party import Hold
from sooner.protocols.facts import AskMergedWishes, Fact, MergedWishes, Taken, Tell
from sooner.protocols.message import OFFICE, Message
from sooner.protocols.settlement import Move
from sooner.protocols.waking import StillFree
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.spans import covers, merged
from sooner.schedule.vacancy import MirroredCalendar, Vacancy

LINKED = "linked"
"""A resource's table of the appointments that a record system owns, which a department working alone must leave."""
_FEW_PLACES = 20
"""With more new places than this, a turn for each patient is cheaper than a search for each place."""


def _listen(agent: LiveParty, take_in: Callable[[Tell], None], ready: Callable[[Tell], bool]) -> None:
    def on_tell(_: Message, tell: Tell) -> Taken:
        held = {move.appointment for hold in agent.holds.values() for move in hold.moves}
        unheld = not any(fact.appointment in held for fact in tell.facts)
        if done := tell.number > agent.last_told and unheld and ready(tell):
            agent.note_told(tell.number)
            take_in(tell)
        holds = tuple((hold.coordinator, hold.deal) for hold in agent.holds.values())
        return Taken(done=done, number=agent.last_told, held=holds)

    agent.on(Tell, on_tell)


class PatientFacts:
    def __init__(self, agent: LivePatient) -> None:
        self.agent = agent
        _listen(agent, self._take_in, self._is_ready)
        agent.on(AskMergedWishes, self._on_ask_wishes)

    def _is_ready(self, tell: Tell) -> bool:
        """The answer to a recall, or the terms that an open deal will write, may be older and would undo the facts."""
        return not (self.agent.recalling or any(fact.appointment in self.agent.needs for fact in tell.facts))

    def _on_ask_wishes(self, _: Message, __: AskMergedWishes) -> MergedWishes:
        agent = self.agent
        pinned = tuple(a.id for a in (*agent.appointments.values(), *agent.gone.values()) if a.pinned and a.link)
        return MergedWishes(profile=agent.profile.get(agent.id), pinned=pinned)

    def _take_in(self, tell: Tell) -> None:
        agent, before = self.agent, dict(self.agent.appointments)
        for fact in tell.facts:
            id, old = fact.appointment, before[fact.appointment].slot if fact.appointment in before else None
            if old != fact.slot:
                what = "booked" if old is None else "moved" if fact.slot else "cancelled"
                agent.history.note(what, id, old, fact.slot, fact.by)
            if fact.slot:
                agent.appointments[id] = _revised(
                    agent.appointments.get(id) or agent.gone.pop(id, None), fact, fact.slot
                )
            elif id in agent.appointments:
                agent.gone[id] = agent.appointments.pop(id)
        stated = agent.stated
        for id in (id for id in tell.pinned if id in agent.appointments):
            agent.appointments[id] = replace(agent.appointments[id], pinned=True)
        for profile in tell.profiles:
            agent.profile[agent.id] = agent.stated.joined(profile)
        if agent.stated != stated:
            agent.history.note("wishes", by="a merge of records")
        if before != dict(agent.appointments) or agent.stated != stated:
            agent.amended()


def _revised(known: Appointment | None, fact: Fact, slot: Slot) -> Appointment:
    """What the fact says replaces what was known. The rest stays, such as a pin, or the plan that a load gave."""
    bare = bare_appointment(Booking(fact.appointment, fact.patient, slot, fact.urgency, fact.due))
    if known is None or (fact.terms and (known.plan, known.pinned) == (bare.plan, bare.pinned)):
        known = fact.terms or bare
    elif terms := fact.terms:
        blank = Appointment(terms.id, terms.patient, terms.slot)
        stated = {
            f.name: getattr(terms, f.name) for f in fields(terms) if getattr(terms, f.name) != getattr(blank, f.name)
        }
        known = replace(known, **{**stated, "attendance": terms.attendance})
    if known.slot != slot:
        known = replace(known, slot=slot, moved_from=None)  # the limits on a delay count from this time now
    return replace(known, link=fact.owner.link, link_fixed=fact.owner.fixed) if fact.owner else known


class ResourceFacts:
    def __init__(self, agent: LiveResource, wake_all: Callable[[], None]) -> None:
        self.agent, self._wake_all = agent, wake_all
        self._vacancy = agent.table("vacancy", Vacancy)
        self._linked = agent.table(LINKED, bool)
        if self._vacancy:
            self._mirror()
        _listen(agent, self._take_in, lambda _: True)
        agent.on_new_day.append(self._forget)

    def _take_in(self, tell: Tell) -> None:
        agent, before = self.agent, self._vacancy.get("known")
        if tell.vacancy and tell.vacancy != before:
            if tell.vacancy.limited:
                self._vacancy["known"] = tell.vacancy
            else:
                self._vacancy.clear()
            self._mirror()
        for fact in tell.facts:
            if fact.owner and fact.owner.link:
                self._linked[fact.appointment] = True
            elif fact.owner or fact.slot is None:
                self._linked.pop(fact.appointment, None)
        if moves := tuple(move for fact in tell.facts if (move := self._move(fact))):
            agent.applying = moves
            agent.apply(Hold("", OFFICE, "load", moves))
        if tell.vacancy and tell.vacancy != before:
            self._wake(before or Vacancy(), tell.vacancy)

    def _move(self, fact: Fact) -> Move | None:
        known = self.agent.bookings.get(fact.appointment)
        new = fact.slot if self.agent.is_here(fact.slot) else None
        if known == (new and Booking(fact.appointment, fact.patient, new, fact.urgency, fact.due)):
            return None
        return Move(fact.appointment, fact.patient, known.slot if known else None, new, fact.urgency, fact.due)

    def _forget(self) -> None:
        for id in [id for id in self._linked if id not in self.agent.bookings]:
            del self._linked[id]

    def _mirror(self) -> None:
        vacancy = self._vacancy.get("known")
        self.agent.calendar_type = partial(MirroredCalendar, vacancy) if vacancy else Calendar
        self.agent.new_calendar()

    def _wake(self, before: Vacancy, now: Vacancy) -> None:
        agent, known = self.agent, merged([*before.complete, *before.places])
        places = [place for place in dict.fromkeys(now.places) if not covers(known, *place)]
        if not now.limited or len(places) > _FEW_PLACES or not all(covers(known, *span) for span in now.complete):
            self._wake_all()
        elif places:
            slots = (Slot(agent.name, start, end if end > start + 1 else start) for start, end in places)
            agent.hand(OFFICE, StillFree(slots=tuple(slots)))
