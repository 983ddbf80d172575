"""A referral's appointments while slots are found for them, one step after another."""

from dataclasses import replace
from itertools import pairwise

from sooner.agents.live.patient.agent import LivePatient
from sooner.agents.live.patient.plans import make_room
from sooner.agents.live.patient.search import NoSlotError, Period, Search, Wanted
from sooner.agents.live.referrals import candidates_for, faults_of, names_one, seconds_of, sees, visit_of
from sooner.agents.live.rhythm import minute_of, next_day, period_of
from sooner.agents.tasks import Task
from sooner.protocols.booking import AskSeries, SlotsOffered
from sooner.protocols.requests import Referral, Step
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.rules import Reason


class Draft:
    def __init__(self, search: Search, client: str, referral: Referral, stem: str) -> None:
        agent = self.agent = search.agent
        self.search, self.client, self.referral, self.before = search, client, referral, agent.diary
        if referral.patient != agent.id or any(faults_of(referral, client, agent.hospital, agent.now)):
            raise NoSlotError(Reason.KIND)
        self.visits: list[list[str]] = []
        """For each step, the ids of its appointments: several for a series."""
        self.appointments: dict[str, Appointment] = {}
        for index, step in enumerate(referral.steps):
            ids = [f"{stem}-{len(self.appointments) + n}" for n in range(1, step.times + 1)]
            number = len(self.appointments) + 1 if referral.ordered else 1
            self.visits.append(ids)
            self.appointments |= {a.id: a for a in self._appointments(step, ids, number, stem, follows=index > 0)}
        if any(id in agent.appointments or id in agent.gone for id in self.appointments):
            raise NoSlotError(Reason.ALTERED)
        self.renumbered: list[Appointment] = []
        """The appointments of the plan that it joins, if it does."""
        if joined := referral.before or referral.after:
            self._join(joined)
        elif (referral.plan or stem) in agent.diary.plans:
            raise NoSlotError(Reason.ALTERED)
        rows = [*agent.appointments.values(), *self.renumbered, *self.appointments.values()]
        self.diary = agent.diary_of(list({row.id: row for row in rows}.values()))
        self.placed = dict(self.before.slots)
        for step, ids in zip(referral.steps, self.visits, strict=True):
            if step.slot or step.at is not None:
                self.placed[ids[0]] = self.appointments[ids[0]].slot

    def fill(self) -> Task[list[Appointment]]:
        """Find every slot, and return the new appointments."""
        booked = []
        for step, ids in zip(self.referral.steps, self.visits, strict=True):
            offer = yield from (self._series(step, ids) if step.times > 1 else self._first(step, ids[0]))
            self.placed |= zip(ids, offer.slots, strict=True)
            first, *further = (
                replace(self.appointments[id], slot=self.placed[id], urgency=offer.urgency) for id in ids
            )
            booked += [_with_access_time(replace(first, due=offer.due), self.agent), *further]
        return booked

    def choices(self, index: int, most: int) -> Task[SlotsOffered]:
        """For this step, or the first visit of its series."""
        step, id = self.referral.steps[index], self.visits[index][0]
        return self._first(step, id) if step.chosen else self.search.offers(self._wanted(step, id), most=most)

    def _appointments(self, step: Step, ids: list[str], number: int, stem: str, follows: bool) -> list[Appointment]:
        agent, referral, hospital = self.agent, self.referral, self.agent.hospital
        visit, (resource, seconds) = visit_of(step, hospital), next(iter(self._lengths(step).items()))
        start = (self._period(step, seconds > 0) or (0, 0))[0]
        first = Appointment(
            ids[0],
            agent.id,
            Slot(resource, start, start + seconds, buffer=visit.buffer_minutes * 60 if seconds else 0),
            referral.plan or stem,
            days=step.days,
            step=number,
            min_gap_days=referral.min_gap_days if referral.ordered and follows else None,
            referred=int(agent.now),
            earliest=referral.earliest,
            due=referral.due,
            urgency=referral.urgency,
            keep_time=step.chosen and not referral.sooner,
            keep_resource=names_one(visit.needs[0], hospital),
        )
        if step.times == 1:
            return [first]
        first = replace(first, series=ids[0], every_days=step.every_days)
        further = enumerate(ids[1:], number + 1)
        return [first, *(replace(first, id=id, step=n, min_gap_days=1, due=None) for n, id in further)]

    def _join(self, id: str) -> None:
        agent, referral = self.agent, self.referral
        if id not in agent.appointments or not sees(self.client, agent.appointments[id].slot, agent.hospital):
            raise NoSlotError(Reason.LOST)
        steps = max(appointment.step or 1 for appointment in self.appointments.values())
        first, renumbered = make_room(agent.diary, id, referral.before is not None, steps)
        self.renumbered = list(renumbered)
        for new, a in self.appointments.items():
            gap = referral.min_gap_days if a.step == 1 else a.min_gap_days
            self.appointments[new] = replace(
                a, plan=agent.appointments[id].plan, step=first - 1 + (a.step or 1), min_gap_days=gap
            )
        if referral.before and referral.min_gap_days:
            self.renumbered = [
                replace(a, min_gap_days=max(a.min_gap_days or 0, referral.min_gap_days)) if a.id == id else a
                for a in self.renumbered
            ]

    def _lengths(self, step: Step) -> dict[str, int]:
        agent = self.agent
        resources = candidates_for(step, self.client, agent.hospital)[0]
        resources = [resource for resource in resources if resource.site in agent.stated.sites] or resources
        return {resource.name: seconds_of(step, resource, agent.hospital) for resource in resources}

    def _wanted(self, step: Step, id: str) -> Wanted:
        further = [[r.name for r in each] for each in candidates_for(step, self.client, self.agent.hospital)[1:]]
        return Wanted(self.diary, id, self.placed, self._lengths(step), further)

    def _period(self, step: Step, timed: bool) -> Period | None:
        return period_of(step.slot.start if step.slot else step.at, step.on, timed, self.agent.clock)

    def _first(self, step: Step, id: str) -> Task[SlotsOffered]:
        wanted, period = self._wanted(step, id), self._period(step, self.appointments[id].slot.timed)
        return self.search.chosen(wanted, period) if period else self.search.offers(wanted)

    def _series(self, step: Step, ids: list[str]) -> Task[SlotsOffered]:
        """At one resource in the exact rhythm if that can be. Else visit by visit, each on its day or after it."""
        first, clock = self.appointments[ids[0]], self.agent.clock
        ask = AskSeries(
            seconds=0,
            window=(),
            spans=(),
            times=step.times,
            every_days=step.every_days,
            any_time=step.any_time,
            urgency=first.urgency,
            due=first.due,
        )
        period = self._period(step, first.slot.timed)
        if whole := (
            yield from self.search.series(self._wanted(step, ids[0]), self._wanted(step, ids[-1]), ask, period)
        ):
            return whole
        offer = yield from self._first(step, ids[0])
        slots = [model := offer.slots[0]]
        for before, id in pairwise(ids):
            self.placed[before] = slots[-1]
            wanted = self._wanted(replace(step, slot=None), id)
            wanted = replace(wanted, lengths=dict.fromkeys([model.resource, *wanted.lengths], model.seconds))
            day = next_day(clock.day(slots[-1].start), step.every_days)
            found = yield from self.search.offers(wanted, clock.midnight(day), near=minute_of(model.start, clock))
            slots.append(found.slots[0])
        return offer.model_copy(update={"slots": tuple(slots)})


def _with_access_time(booked: Appointment, agent: LivePatient) -> Appointment:
    """The days that its urgency group needs to arrange a visit bind later exchanges too."""
    policy, clock = agent.hospital.policies.get(booked.slot.resource), agent.clock
    for group in policy.groups if policy else ():
        if group.name == booked.urgency and group.min_access_days:
            first = min(clock.midnight(group.first_day(clock.day(booked.referred or 0))), booked.slot.start)
            return replace(booked, earliest=max(first, booked.earliest or first))
    return booked
