"""A patient's agent moves an appointment where staff say, in one deal with any later steps.

Staff speak for the patient, so the new time may be later, or within the notice period. It must still keep the plan.
"""

from collections.abc import Container
from dataclasses import replace

from sooner.agents.live.patient.agent import ByKind, Intent, LivePatient
from sooner.agents.live.patient.bunching import short_gaps
from sooner.agents.live.patient.plans import later_steps
from sooner.agents.live.patient.replanning import Replanning
from sooner.agents.live.patient.search import NoSlotError, Search, Wanted, check_settled
from sooner.agents.live.referrals import author_of, names_one, needs_in, resources_for, sees, time_faults
from sooner.agents.live.rhythm import minute_of, period_of
from sooner.agents.tasks import Task
from sooner.protocols.message import Message, Reply
from sooner.protocols.moving import AskMoveChoices, Reschedule, Rescheduled, Rescheduling
from sooner.protocols.requests import Choices
from sooner.protocols.roles import may_see
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import booking_of
from sooner.schedule.diary import Placed
from sooner.schedule.rules import Reason


class Mover:
    def __init__(self, agent: LivePatient) -> None:
        self.agent = agent
        agent.serve(Reschedule, self._on_reschedule)
        agent.serve(AskMoveChoices, self._on_ask_choices)

    def _on_reschedule(self, message: Message, request: Reschedule) -> Task[Reply]:
        search = Search(self.agent)
        return search.persist(lambda: self._move(search, message.sender, request))

    def _move(self, search: Search, client: str, request: Reschedule) -> Task[Rescheduled]:
        agent, asked, id = self.agent, request.rescheduling, request.rescheduling.appointment
        if not (yield from agent.knows(id)):
            raise NoSlotError(Reason.BUSY)
        before, replanning = agent.diary, self._replanning(search, client, asked)
        old, wanted = before.slots[id], self._wanted(replanning, client, asked)
        if (period := period_of(asked.at, asked.on, old.timed, agent.clock)) is None:
            raise NoSlotError(Reason.NO_SLOT)
        offer = yield from search.chosen(wanted, period, near=minute_of(old.start, agent.clock))
        slots = {id: old, **(yield from replanning.follow(offer.slots[0], like=wanted))}
        if other := self._bunched_with(asked, slots):
            raise NoSlotError(Reason.BUNCHED, appointment=other)
        touched = (name for other, slot in slots.items() for name in (*slot.resources, *before.slots[other].resources))
        if not all(may_see(client, name, agent.hospital) for name in touched):
            raise NoSlotError(Reason.SITE)
        chosen = [other for other in slots if other == id or other in before.series.get(id, ())]
        named = self._named(asked, old)
        outcome = [self._outcome(before.appointments[o], slots[o], asked, named, o in chosen) for o in slots]
        by = author_of(client, request)
        if moves := tuple(
            Move.of(booking_of(before.appointments[o]), s) for o, s in slots.items() if s != before.slots[o]
        ):
            intent = Intent("move", moves, before, outcome, request.ticket, not asked.sooner, by)
            check_settled((yield from agent.settle(intent)))
        else:
            self._choose_in_place(before.appointments[id], outcome[0], by)
            search.give_up()
        for other in (other for other in chosen if named.keys() - {0}):
            kinds = {*agent.by_kind.get(other, ByKind()).positions, *(n - 1 for n in named if n)}
            agent.by_kind[other] = ByKind(tuple(n for n in sorted(kinds) if not named.get(n + 1)))
        return Rescheduled(appointments=tuple(outcome))

    def _choose_in_place(self, old: Appointment, new: Appointment, by: str) -> None:
        """It is where it was asked to be, so only the choice is new."""
        agent = self.agent
        if agent.holds or agent.appointments.get(old.id) != old:
            raise NoSlotError(Reason.BUSY)
        if new != old:
            agent.appointments[new.id] = new
            agent.history.note("kept" if new.keep_time else "released", new.id, new=new.slot, by=by)
            agent.amended(eager=not new.keep_time)

    def _on_ask_choices(self, message: Message, request: AskMoveChoices) -> Task[Reply]:
        asked, search = request.rescheduling, Search(self.agent)
        try:
            wanted = self._wanted(self._replanning(search, message.sender, asked), message.sender, asked)
            period = period_of(asked.at, asked.on, wanted.diary.slots[wanted.id].timed, self.agent.clock)
            first = max(period[0] if period else 0, int(self.agent.now) if wanted.diary.slots[wanted.id].timed else 0)
            trial = {**wanted.placed, wanted.id: wanted.diary.slots[wanted.id].at(first)}
            for breach in wanted.diary.breaches(wanted.id, trial) if period else ():
                if breach.reason is Reason.ORDER and breach.other in later_steps(wanted.diary, wanted.id):
                    raise NoSlotError(breach.reason, appointment=breach.other)
            offer = yield from search.offers(wanted, first, min(max(request.most, 1), 500))
        except NoSlotError as error:
            return error.reply
        # The rest of a series follows in its rhythm, so it is as good as gone from where it stands.
        rest = later_steps(wanted.diary, wanted.id) if asked.with_later_steps else []
        near = {slot: self._bunched_with(asked, {wanted.id: slot}, rest) for slot in offer.slots}
        if slots := tuple(slot for slot, other in near.items() if other is None):
            return Choices(step=0, slots=slots)
        return NoSlotError(Reason.BUNCHED, appointment=near[offer.slots[0]]).reply

    def _bunched_with(self, asked: Rescheduling, moves: Placed, left_out: Container[str] = ()) -> str | None:
        """The visit of its series to which these moves come too close, unless staff have allowed that."""
        standing = [a for a in self.agent.appointments.values() if a.id not in left_out]
        for gap in short_gaps(standing, moves, self.agent.clock):
            if gap.bunched and not asked.short_gap:
                return gap.second if gap.first == asked.appointment else gap.first
        return None

    def _replanning(self, search: Search, client: str, asked: Rescheduling) -> Replanning:
        agent = self.agent
        appointment = agent.appointments.get(asked.appointment)
        if (
            appointment is None
            or appointment.id in agent.cancelling
            or not sees(client, appointment.slot, agent.hospital)
        ):
            raise NoSlotError(Reason.LOST)
        if any(time_faults(asked.at, asked.on, agent.hospital, agent.now)):
            raise NoSlotError(Reason.NO_SLOT)
        if not agent.hospital.resources.keys() >= set(appointment.slot.resources):
            raise NoSlotError(Reason.KIND)
        if (reason := agent.diary.fixed(appointment.id)) in (Reason.PINNED, Reason.ATTENDED, Reason.LINKED):
            raise NoSlotError(reason or Reason.PINNED)
        # A gap that nobody stated is kept by exchanges only in case it matters. Staff know, so only the order binds.
        stated = [replace(a, min_gap_days=a.min_gap_days or 0) for a in agent.appointments.values()]
        return Replanning(search, agent.diary_of(stated), appointment.id, asked.with_later_steps)

    def _needs(self, asked: Rescheduling, slot: Slot) -> dict[int, str]:
        """What was asked for, by the position in `slot.resources` of the resource that it replaces."""
        hospital, needs = self.agent.hospital, dict[int, str]()
        for need in needs_in(asked.resource, hospital) if asked.resource is not None else ():
            kind = hospital.resources[need].kind if names_one(need, hospital) else need
            same = [n for n, name in enumerate(slot.resources) if hospital.resources[name].kind == kind]
            if not (open := sorted(set(same) - needs.keys(), key=lambda n: (slot.resources[n] != need, n))):
                raise NoSlotError(Reason.KIND)
            needs[open[0]] = need
        return needs

    def _named(self, asked: Rescheduling, slot: Slot) -> dict[int, bool]:
        return {n: names_one(need, self.agent.hospital) for n, need in self._needs(asked, slot).items()}

    def _wanted(self, replanning: Replanning, client: str, asked: Rescheduling) -> Wanted:
        hospital, wanted = self.agent.hospital, replanning.wanted(asked.appointment)
        slot, options = wanted.diary.slots[wanted.id], [list(wanted.lengths), *wanted.further]
        for n, need in self._needs(asked, slot).items():
            names = [resource.name for resource in resources_for(need, client, hospital)]
            options[n] = sorted(names, key=lambda name: name != slot.resources[n])
        first, *further = ([name for name in names if may_see(client, name, hospital)] for names in options)
        if not (first and all(further)):
            raise NoSlotError(Reason.SITE)
        return replace(wanted, lengths=dict.fromkeys(first, slot.seconds), further=further)

    def _outcome(
        self, appointment: Appointment, slot: Slot, asked: Rescheduling, named: dict[int, bool], chosen: bool
    ) -> Appointment:
        moved = appointment if slot == appointment.slot else appointment.moved_to(slot)
        if not chosen:
            return moved
        return replace(moved, keep_time=not asked.sooner, keep_resource=named.get(0, appointment.keep_resource))
