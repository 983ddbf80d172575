"""What all agents of a live site share: they distrust their mail, and they forget what is long past."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from hashlib import blake2b
from typing import TypeVar

from sooner.agents.live.validation import makes_sense
from sooner.agents.machine import Agent, AgentConfig, InitialState
from sooner.agents.party import Hold, Party
from sooner.agents.table import Table
from sooner.agents.tasks import Task, sleep
from sooner.protocols.consent import Stance
from sooner.protocols.ledger import CheckedIn, CheckIn, Doubt, Recalled, Witness
from sooner.protocols.message import OFFICE, Message, Refused, Reply, role_of
from sooner.protocols.roles import may_send
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.hospital import Hospital, Resource
from sooner.schedule.rules import Reason

V = TypeVar("V")

_STAFF = ("operator", "desk", "link")
_WHOLE_LEDGERS = (CheckIn, CheckedIn, Recalled)


class LiveAgent(Agent):
    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        super().__init__(initial, config)
        self.hospital = config.hospital
        self.clock = config.hospital.clock
        self.timeout = config.timeout_seconds or 1.0
        self.on_new_day: list[Callable[[], object]] = []
        """Called ahead of each day's first message. No timer does it, so that an idle site stays silent."""
        self._day = 0

    @cached_property
    def hospital_digest(self) -> str:
        return digest_of_hospital(self.hospital)

    @property
    def idle(self) -> bool:
        """Whether it can be unloaded, to be started again by the next message."""
        return False

    def finished(self, now: float) -> bool:
        """Whether it is idle, with no appointment still to come."""
        return False

    def back_off(self, tries: int, longest: float = 1) -> Task[None]:
        """Sleep for longer after each failed try, up to `longest` times the timeout."""
        return sleep(self.timeout * min(2 ** min(tries, 20) / 200, longest) * self.random.uniform(0.5, 1.5))

    def _receive(self, message: Message) -> None:
        body = message.body
        if not may_send(message.sender, self.address, body.kind):
            self.log("message refused", why="not for this role", kind=body.kind)
            return
        # What a client sends is checked by its handler, which can say what is wrong. Old ledgers may name any resource.
        exempt = role_of(message.sender) in _STAFF or isinstance(body, _WHOLE_LEDGERS)
        if not exempt and not makes_sense(body, self.hospital, self.now):
            self.log("message refused", why="out of range", kind=body.kind)
            if not isinstance(body, Reply):
                self.reply(message, Refused(reason=Reason.STALE))
            return
        if (day := self.clock.day(int(self.now))) != self._day and not body.read_only:
            self._day = day
            for action in self.on_new_day:
                action()
        super()._receive(message)


class LiveParty(Party, LiveAgent):
    """It gives the office its own word for each vote, and turns to the office when a coordinator is silent."""

    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        super().__init__(initial, config)
        self._tell_numbers = self.table("tell numbers", int)
        self.on_new_day.append(lambda: prune(self.ended, lambda ending: ending.at < self.now - DAY_SECONDS))

    @property
    def last_told(self) -> int:
        """It takes in no `Tell` up to this number."""
        return self._tell_numbers.get("last", 0)

    def note_told(self, number: int) -> None:
        self._tell_numbers["last"] = max(number, self.last_told)

    def seal_for(self, deal: str) -> str:
        return digest_of((self._initial.secret, deal))

    def witness(
        self,
        hold: Hold,
        standing: str,
        since: int = 0,
        asks: bool = False,
        ticket: str | None = None,
        stance: Stance | None = None,
    ) -> None:
        word = Witness(
            deal=hold.deal,
            coordinator=hold.coordinator,
            purpose=hold.purpose,
            moves=hold.moves,
            standing=standing,
            seal=hold.seal,
            since=since,
            asks=asks,
            ticket=ticket,
            stance=stance,
        )
        self.send(OFFICE, word)

    def inquire(self, hold: Hold) -> None:
        super().inquire(hold)
        self.send(OFFICE, Doubt(deal=hold.deal, coordinator=hold.coordinator))


def prune(table: Table[V], stale: Callable[[V], bool]) -> list[V]:
    return [table.pop(key) for key, row in list(table.items()) if stale(row)]


def digest_of(value: object) -> str:
    return blake2b(repr(value).encode(), digest_size=8).hexdigest()


def digest_of_resource(resource: Resource) -> str:
    return digest_of((replace(resource, closed=frozenset()), sorted(resource.closed)))


def digest_of_hospital(hospital: Hospital) -> str:
    """Of all that the agents go by. Sets are sorted, since their order differs from process to process."""
    resources = sorted(map(digest_of_resource, hospital.resources.values()))
    nearby = sorted((site, sorted(others)) for site, others in hospital.nearby.items())
    rules = hospital.notice_days, hospital.exchange, hospital.max_moves, hospital.consent, hospital.offer_hours
    visits = hospital.travel_minutes, sorted(hospital.visits.items())
    return digest_of((hospital.clock.zone, resources, nearby, sorted(hospital.policies.items()), rules, visits))


def digest_from(since: int, slots: Iterable[tuple[str, Slot]]) -> str:
    """Of where appointments stand. It leaves out the past, which each agent prunes in its own time."""
    return digest_of(sorted((id, slot.resource, slot.start, slot.end) for id, slot in slots if slot.start >= since))
