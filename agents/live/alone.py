"""A department books, moves and cancels while the rest of the site is down.

No rule is written a second time for this. The request is *rehearsed*: the real agents play it through in memory, with
a stand-in office and stand-in patients who know only what the department's calendars show. What the rehearsal changed
is then recorded with the real resources, which report it when they next check in.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from heapq import heappop, heappush
from itertools import count
from typing import Any, TypeVar

from sooner.agents.effects import Command, Event, Started, Store, Timer
from sooner.agents.live.bare import bare_appointment
from sooner.agents.live.client.agent import Client, Outcome
from sooner.agents.live.client.request_ids import digest_of_referral, stem_alone, stem_in
from sooner.agents.live.factory import live_agent
from sooner.agents.live.facts import LINKED
from sooner.agents.live.resource.agent import LiveResource
from sooner.agents.machine import Agent, AgentConfig, InitialState
from sooner.agents.tasks import Task
from sooner.protocols.ledger import Work
from sooner.protocols.message import (
    OFFICE,
    TRACE,
    Body,
    Message,
    department_of,
    name_of,
    patient_address,
    resource_address,
    role_of,
)
from sooner.protocols.requests import Book
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Appointment
from sooner.schedule.calendar import Booking
from sooner.schedule.errors import SoonerError

T = TypeVar("T")

UNCHECKED = (
    "Done alone: the patient's other appointments could not be checked, and the patient has not been told. "
    "Once the site is back, see `sooner conflicts`."
)
_HELD = "\0held"
_POSSIBLE = frozenset(
    {
        "office.claim",
        "office.withdraw",
        "office.locate",
        "request.ask-choices",
        "request.ask-move-choices",
        "request.book",
        "request.cancel",
        "request.move",
    }
)
"""The kinds that a client may send, besides those that only read."""


class Department:
    """Its resources as they stand in their stores. It makes one request, and says what must be stored for that."""

    def __init__(self, client: Client, stores: Mapping[str, Mapping[str, Mapping[str, object]]], now: float) -> None:
        self._client, self._now = client, now
        self.resources: dict[str, LiveResource] = {}
        for address, saved in stores.items():
            resource = live_agent(InitialState(address, client.new_id(), saved), client.config)
            assert isinstance(resource, LiveResource)
            self.resources[name_of(address)] = resource
        self.bookings = {id: b for resource in self.resources.values() for id, b in resource.bookings.items()}

    def do(self, task: Task[T], by: str) -> tuple[T, dict[str, Store]]:
        """Return the task's result, and what to write for each address. Those that gain a booking come first."""
        rehearsal = _Rehearsal(self._client, self.resources, self.bookings, self._now)
        result = rehearsal.play(task)
        works = [self._work(move, rehearsal.terms_of(move), by) for move in rehearsal.moves()]
        slots = [*(work.move.new for work in works), *(work.move.old for work in works)]
        names = dict.fromkeys(name for slot in slots if slot for name in slot.resources)
        return result, {resource_address(name): self._record(name, works) for name in names}

    def _work(self, move: Move, terms: Appointment | None, by: str) -> Work:
        work = Work(self._client.new_id(), department_of(self._client.address) or "", self._now, by, move, terms)
        for name in (name for slot in work.slots for name in slot.resources):
            if why := self._objection(name, move):
                raise SoonerError(f"Nothing was changed: {why}.\n  This must wait until the site is back.")
        return work

    def _objection(self, name: str, move: Move) -> str | None:
        if (resource := self.resources.get(name)) is None:
            return f"the appointment also needs {name}, which is another department's"
        if resource.restored:
            return f"the calendar of {name} was restored, and has not been compared with the ledger since"
        if any(move.appointment == held.appointment for hold in resource.holds.values() for held in hold.moves):
            return "a deal that was under way holds the appointment"
        bookings = (hold for r in self.resources.values() for hold in r.holds.values() if hold.purpose == "booking")
        if move.old is None and any(stem_in(h.moves[0].appointment) == stem_in(move.appointment) for h in bookings):
            return "a booking with this request id was under way, and may have been made"
        linked = resource.tables[LINKED]
        if move.appointment in linked or (resource.is_here(move.new) and (linked or resource.tables["vacancy"])):
            return f"a record system keeps the calendar of {name}, so the change must be made there"
        return None

    def _record(self, name: str, works: list[Work]) -> Store:
        resource = self.resources[name]
        mine = [work for work in works if any(name in slot.resources for slot in work.slots)]
        # Whichever resource reports first must give the appointment's whole story, in order.
        earlier = [
            before
            for work in mine
            for other in (work.move.old.resources if work.move.old else ())
            for before in self.resources[other].unreported.values()
            if before.move.appointment == work.move.appointment and before not in works
        ]
        store = resource.handle(Command(lambda: resource.record(earlier, mine)), self._now)[0]
        assert isinstance(store, Store)  # what else it meant to do is lost as in a crash, and taken up when it starts
        return store


class _Rehearsal:
    def __init__(
        self, client: Client, resources: Mapping[str, LiveResource], bookings: Mapping[str, Booking], now: float
    ) -> None:
        self._client, self._before, self._now = client, bookings, now
        hospital = client.config.hospital
        self._config: AgentConfig = replace(client.config, exchanging=False)
        self._events: deque[tuple[Agent, Event]] = deque()
        self._timers: list[tuple[float, int, Agent, Timer]] = []
        self._order = count()
        self._agents: dict[str, Agent] = {client.address: client}
        held = (move for r in resources.values() for hold in r.holds.values() for move in hold.moves)
        placeholders = (Booking(_HELD + move.appointment, _HELD, move.new) for move in held if move.new)
        ledger = {**bookings, **{booking.appointment: booking for booking in placeholders}}
        interests = [row.interest for resource in resources.values() for row in resource.tables["interests"].values()]
        self._marks = {id: mark for interest in interests for id, mark in interest.attendance}
        self._pinned = {id for interest in interests for id in interest.pinned}
        self._office = self._start(OFFICE, {"ledger": ledger})
        for name in hospital.resources:
            saved: dict[str, Mapping[str, object]] = {
                "bookings": {id: booking for id, booking in ledger.items() if name in booking.slot.resources}
            }
            if name in resources:
                saved |= {table: resources[name].tables[table] for table in ("closures", "hours", "interests")}
            self._start(resource_address(name), saved)
        self._run_events()

    def play(self, task: Task[T]) -> T:
        outcomes: list[Outcome[T]] = []
        self._events.append((self._client, self._client.perform(task, outcomes.append)))
        self._run_events()
        while not outcomes:
            self._now, _, agent, timer = heappop(self._timers)
            self._events.append((agent, timer))
            self._run_events()
        return outcomes[0].result()

    def moves(self) -> list[Move]:
        after: Mapping[str, Booking] = self._office.tables["ledger"]
        entered = dict.fromkeys(entry.appointment for entry in self._office.tables["feed"].values())
        moves = []
        for id in entered:
            old, new = self._before.get(id), after.get(id)
            if (last := new or old) and old != new:
                slots = (old.slot if old else None), (new.slot if new else None)
                moves.append(Move(id, last.patient, *slots, last.urgency, last.due))
        return moves

    def terms_of(self, move: Move) -> Appointment | None:
        """Of an appointment that was there before, the stand-in knows only what has been chosen now."""
        if move.new is None:
            return None
        made: Appointment = self._agents[patient_address(move.patient)].tables["appointments"][move.appointment]
        chosen: dict[str, Any] = {"keep_time": made.keep_time, "keep_resource": made.keep_resource}
        return Appointment(made.id, made.patient, made.slot, **chosen) if move.old else made

    def _start(self, address: str, saved: Mapping[str, Mapping[str, object]]) -> Agent:
        agent = self._agents[address] = live_agent(InitialState(address, self._client.new_id(), saved), self._config)
        self._events.append((agent, Started()))
        return agent

    def _run_events(self) -> None:
        while self._events:
            agent, event = self._events.popleft()
            for effect in agent.handle(event, self._now):
                if isinstance(effect, Timer):
                    heappush(self._timers, (self._now + effect.seconds, next(self._order), agent, effect))
                elif isinstance(effect, Message) and effect.recipient != TRACE:
                    message = _asked_alone(effect) if agent is self._client else effect
                    self._events.append((self._recipient(message.recipient), message))

    def _recipient(self, address: str) -> Agent:
        if address not in self._agents and role_of(address) == "patient":
            theirs = (bare_appointment(b) for b in self._before.values() if b.patient == name_of(address))
            rows = {a.id: replace(a, pinned=a.id in self._pinned, attendance=self._marks.get(a.id)) for a in theirs}
            self._start(address, {"appointments": rows})
        return self._agents[address]


def is_placeholder(booking: Booking) -> bool:
    """In a rehearsal it fills a slot that a deal holds."""
    return booking.patient == _HELD


def _asked_alone(message: Message) -> Message:
    if not _is_possible(body := message.body):
        raise SoonerError("A department cannot do this alone.\n  It must wait until the site is back.")
    if not isinstance(body, Book):
        return message
    stem = stem_alone(body.stem, digest_of_referral(body.referral), department_of(message.sender) or "")
    return message._replace(body=body.model_copy(update={"stem": stem}))


def _is_possible(body: Body) -> bool:
    """Adding a step to a plan takes the plan, which only the patient's own agent has."""
    if isinstance(body, Book) and (body.referral.before or body.referral.after):
        return False
    return body.read_only or body.kind in _POSSIBLE
