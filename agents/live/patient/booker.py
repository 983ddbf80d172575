"""How appointments come to a patient's agent: by booking a plan, or from the rows of an existing book."""

from collections.abc import Sequence
from dataclasses import replace

from sooner.agents.live import limits
from sooner.agents.live.patient.agent import PASSING, Intent, LivePatient
from sooner.agents.live.patient.reloading import Reloading
from sooner.agents.live.patient.search import NoSlotError, Search
from sooner.agents.live.referrals import faults_of, plausible, resources_for, seconds_of
from sooner.agents.tasks import Task
from sooner.protocols.booking import SlotsOffered
from sooner.protocols.message import Message, Refused, Reply
from sooner.protocols.requests import (
    AskChoices,
    Book,
    BookingMade,
    Choices,
    Clash,
    Load,
    NotBooked,
    Referral,
    RowsLoaded,
)
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.rules import Reason


class _Draft:
    """A referral's appointments while slots are found for them."""

    def __init__(self, search: Search, client: str, referral: Referral, stem: str) -> None:
        agent = search.agent
        self.search, self.steps = search, {f"{stem}-{n}": step for n, step in enumerate(referral.steps, 1)}
        plan = referral.plan or stem
        if referral.patient != agent.id or any(faults_of(referral, client, agent.hospital, agent.now)):
            raise NoSlotError(Reason.KIND)
        if plan in agent.diary.plans or any(id in agent.appointments or id in agent.gone for id in self.steps):
            raise NoSlotError(Reason.ALTERED)
        self.lengths: dict[str, dict[str, int]] = {}
        self.appointments: dict[str, Appointment] = {}
        for number, (id, step) in enumerate(self.steps.items(), 1):
            resources = resources_for(step, client, agent.hospital)
            resources = [resource for resource in resources if resource.site in agent.stated.sites] or resources
            self.lengths[id] = {resource.name: seconds_of(step, resource) for resource in resources}
            self.appointments[id] = Appointment(
                id,
                agent.id,
                step.slot or Slot(resources[0].name, 0, self.lengths[id][resources[0].name]),
                plan,
                days=step.days,
                step=number if referral.ordered else 1,
                min_gap_days=referral.min_gap_days if referral.ordered and number > 1 else None,
                referred=int(agent.now),
                earliest=referral.earliest,
                due=referral.due,
                urgency=referral.urgency,
            )
        self.before = agent.diary
        self.diary = agent.diary_of([*agent.appointments.values(), *self.appointments.values()])
        self.placed = {**self.before.slots, **{id: step.slot for id, step in self.steps.items() if step.slot}}

    def offers(self, id: str, most: int = 0) -> Task[SlotsOffered]:
        if slot := self.steps[id].slot:
            return self.search.confirm(self.diary, id, self.placed, slot)
        return self.search.offers(self.diary, id, self.lengths[id], self.placed, 0, most)

    def fill(self) -> Task[list[Appointment]]:
        booked = []
        for id, appointment in self.appointments.items():
            offer = yield from self.offers(id)
            slot = self.placed[id] = offer.slots[0]
            booked.append(self._with_access_time(replace(appointment, slot=slot, urgency=offer.urgency, due=offer.due)))
        return booked

    def _with_access_time(self, booked: Appointment) -> Appointment:
        """The days that its urgency group needs to arrange a visit bind later exchanges too."""
        hospital, clock = self.search.agent.hospital, self.search.agent.clock
        policy = hospital.policies.get(booked.slot.resource)
        for group in policy.groups if policy else ():
            if group.name == booked.urgency and group.min_access_days:
                first = min(clock.midnight(group.first_day(clock.day(booked.referred or 0))), booked.slot.start)
                return replace(booked, earliest=max(first, booked.earliest or first))
        return booked


class Booker:
    def __init__(self, agent: LivePatient) -> None:
        self.agent = agent
        agent.serve(Book, self._on_book)
        agent.serve(AskChoices, self._on_ask_choices)
        agent.serve(Load, self._on_load)

    def _on_book(self, message: Message, book: Book) -> Task[Reply]:
        agent, search = self.agent, Search(self.agent, book.referral.prefers)
        deadline, tries = agent.now + 3 * agent.timeout, 0
        while True:
            try:
                return BookingMade(appointments=tuple((yield from self._book(search, message.sender, book))))
            except NoSlotError as error:
                if error.reason not in PASSING or agent.now >= deadline:
                    search.give_up()
                    return NotBooked(reason=error.reason, resource=error.resource)
            yield from agent.back_off(tries := tries + 1, longest=0.2)

    def _book(self, search: Search, client: str, book: Book) -> Task[list[Appointment]]:
        agent = self.agent
        if not (yield from agent.unheld()):
            raise NoSlotError(Reason.BUSY)
        draft = _Draft(search, client, book.referral, book.stem)
        booked = yield from draft.fill()
        by_policy = any(appointment.slot.resource in agent.hospital.policies for appointment in booked)
        chosen = by_policy or search.prefers is not None or any(step.slot for step in book.referral.steps)
        intent = Intent("booking", _arrivals(booked), draft.before, booked, book.attempt, chosen)
        if reason := (yield from agent.settle(intent)):
            # Someone else was offered the same slot and got there first.
            raise NoSlotError(Reason.BUSY if reason is Reason.FULL or reason is Reason.CLOSED else reason)
        return booked

    def _on_ask_choices(self, message: Message, request: AskChoices) -> Task[Reply]:
        try:
            search = Search(self.agent, request.referral.prefers)
            draft = _Draft(search, message.sender, request.referral, self.agent.new_id())
            index, id = next(((n, id) for n, id in enumerate(draft.steps) if id not in draft.placed), (0, ""))
            offer = yield from draft.offers(id or next(iter(draft.steps)), min(max(request.most, 1), 500))
        except NoSlotError as error:
            return NotBooked(reason=error.reason, resource=error.resource)
        return Choices(step=index, slots=offer.slots, due=offer.due, late=offer.late)

    def _on_load(self, _: Message, load: Load) -> Task[Reply]:
        agent, misfits, clashes, added = self.agent, dict[str, Reason](), dict[str, Clash](), list[str]()
        groups, tries = [list({row.id: row for row in load.appointments}.values())], 0
        while groups:
            if tries > 10 or not (yield from agent.unheld()):
                return Refused(reason=Reason.BUSY)
            if not (rows := self._sift(groups.pop(), load, misfits, clashes)):
                continue
            reason = yield from agent.settle(Intent("load", _arrivals(rows), agent.diary, rows))
            if reason is None:
                added += [row.id for row in rows]
            elif reason is Reason.NO_ANSWER:
                return Refused(reason=reason)
            elif reason is Reason.BUSY or (reason is Reason.STALE and tries < 4):
                groups.append(rows)
                yield from agent.back_off(tries := tries + 1, longest=0.3)
            elif len(rows) > 1:
                groups += [[row] for row in reversed(rows)]
            else:
                misfits[rows[0].id] = reason
        return RowsLoaded(added=tuple(added), misfits=misfits, clashes=clashes)

    def _sift(
        self, rows: list[Appointment], load: Load, misfits: dict[str, Reason], clashes: dict[str, Clash]
    ) -> list[Appointment]:
        """The rows that are new and that the patient could keep. One that breaks its plan's order is still true."""
        agent, kept = self.agent, list[Appointment]()
        reloading = Reloading(load, agent.appointments, agent.gone, agent.hospital, agent.now)
        for row in rows:
            if clash := reloading.clash(row):
                clashes[row.id] = clash
            elif row.id in reloading.known:
                continue
            elif reason := self._misfit(row, [*agent.appointments.values(), *kept]):
                misfits[row.id] = reason
            else:
                kept.append(row)
        return kept

    def _misfit(self, row: Appointment, others: list[Appointment]) -> Reason | None:
        agent, slot = self.agent, row.slot
        if not {slot.resource, row.first_slot.resource} <= agent.hospital.resources.keys():
            return Reason.KIND
        if row.patient != agent.id:
            return Reason.STALE
        if not 0 <= slot.seconds <= limits.LONGEST_SECONDS or not 0 <= row.days <= limits.FUTURE_DAYS // 2:
            return Reason.LENGTH
        if not plausible(slot, agent.hospital, agent.now) or slot.start < agent.now - limits.HISTORY_SECONDS:
            return Reason.NOTICE
        clash = slot.timed and any(o.slot.timed and o.slot.start < slot.end and slot.start < o.slot.end for o in others)
        return Reason.OVERLAP if clash else None


def _arrivals(appointments: Sequence[Appointment]) -> tuple[Move, ...]:
    return tuple(Move(a.id, a.patient, None, a.slot, a.urgency, a.due) for a in appointments)
