"""A whole live site in memory: the real agents, with a clock, a network and disks that one seed drives.

It stands in for the broker and the daemons, so a run takes a fraction of a second, and replays exactly.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import Any, TypeVar

from sooner.agents.effects import Event, Log, Started, Store, Timer
from sooner.agents.live.agent import LiveAgent
from sooner.agents.live.client.agent import Client, Outcome
from sooner.agents.live.config import live_config
from sooner.agents.live.erasing import PURGE
from sooner.agents.live.factory import UNFINISHED, live_agent
from sooner.agents.live.office.roll_call import RESTORED
from sooner.agents.machine import Agent, AgentConfig, InitialState
from sooner.agents.table import adapter_for
from sooner.agents.tasks import Task
from sooner.protocols import roles, wire
from sooner.protocols.message import OFFICE, TRACE, Message, client_address, name_of, resource_address, role_of
from sooner.schedule.hospital import Hospital

T = TypeVar("T")

Tables = dict[str, dict[str, Any]]
PATIENTS = ""
"""The name of the part that holds the patient agents and the office. Each other part is a department."""

_LATENCY_SECONDS = 0.001


@dataclass(frozen=True, slots=True)
class Faults:
    """Chances for each message, and for `crash` before each effect."""

    loss: float = 0
    repeat: float = 0
    delay: float = 0
    """Messages overtake one that is delayed, so this reorders them too."""
    delay_seconds: float = 5
    crash: float = 0
    down_seconds: float = 4
    unload: float = 0
    """That an idle patient's agent is unloaded after an event."""


class SimulatedSite:
    def __init__(
        self,
        hospital: Hospital,
        now: float,
        *,
        seed: int = 0,
        exchanging: bool = True,
        serialise: bool = False,
        make_agent: Callable[[InitialState, AgentConfig], LiveAgent] = live_agent,
    ) -> None:
        """With `serialise`, messages and stored rows go through their real encodings."""
        self.config = live_config(hospital, seed=seed, exchanging=exchanging)
        self.now = float(now)
        self.faults = Faults()
        self.cut_off: set[str] = set()
        """Parts that the broker cannot reach, so that their agents cannot even reach each other."""
        self.skews: dict[str, float] = {}
        """By how many seconds each part's clock is wrong."""
        self.paused: dict[str, list[tuple[Agent, Event]]] = {}
        """Parts whose clocks are not borne out, with the events that wait for them. Messages do not wait."""
        self._frozen: dict[Agent, list[Event]] = {}
        self.stores: dict[str, Tables] = {}
        self.agents: dict[str, Agent] = {}
        self.logs: list[Log] = []
        self.messages = 0
        self.injected = Counter[str]()
        self.on_message: Callable[[Message], None] | None = None
        self.on_store: Callable[[str, Store], None] | None = None
        """Called before the rows are written."""
        self._random = Random(f"site/{seed}")
        self._serialise, self.make_agent = serialise, make_agent
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order, self._lives = count(), count()
        self._down: set[str] = set()
        self.operator = self.client()
        for address in self._standing():
            self.at(0, self.start, address)

    def client(self, department: str | None = None) -> Client:
        """A new one: the operator's, or one at a department's desk."""
        tag = f"c{next(self._lives)}"
        client = Client(InitialState(client_address(tag, department), tag), self.config)
        self.agents[client.address] = client
        return client

    def begin(self, task: Task[T], done: Callable[[Outcome[T]], None], client: Client | None = None) -> None:
        """Start a task of the operator's, or of this client's."""
        client = client or self.operator
        self.at(0, self._handle, client, client.perform(task, done))

    def do(self, task: Task[T], client: Client | None = None) -> T:
        """Run the site until the task has ended, and return its result or raise its error."""
        outcomes: list[Outcome[T]] = []
        self.begin(task, outcomes.append, client)
        while not outcomes:
            self._step()
        return outcomes[0].result()

    def run(self, seconds: float) -> None:
        until = self.now + seconds
        while self._events and self._events[0][0] <= until:
            self._step()
        self.now = until

    def run_until_quiet(self, quiet_seconds: float = 120, most_seconds: float = 36_000) -> bool:
        """Until no message has been sent for a while. Return whether that came about."""
        deadline = self.now + most_seconds
        while self.now < deadline:
            before = self.messages
            self.run(quiet_seconds)
            if self.messages == before:
                return True
        return False

    def at(self, seconds: float, action: Callable[..., None], *arguments: Any) -> None:
        heappush(self._events, (self.now + seconds, next(self._order), action, arguments))

    def part_of(self, address: str) -> str | None:
        role = role_of(address)
        if role == "resource":
            return self.config.hospital.resources[name_of(address)].department
        return PATIENTS if role in ("patient", OFFICE) else None

    def addresses(self, part: str) -> list[str]:
        known = dict.fromkeys([*self._standing(), *self.stores, *self.agents])
        return [address for address in known if self.part_of(address) == part]

    def kill(self, *addresses: str) -> None:
        """They stay down until they are started."""
        for address in addresses:
            self.agents.pop(address, None)
            self._down.add(address)

    def start(self, *addresses: str) -> None:
        for address in addresses:
            self._down.discard(address)
            tables = self.stores.get(address, {})
            if address not in self.agents and (role_of(address) != "patient" or any(map(tables.get, UNFINISHED))):
                self._initial(address)

    def pause(self, part: str) -> None:
        self.paused.setdefault(part, [])

    def resume(self, part: str) -> None:
        for agent, event in self.paused.pop(part, ()):
            self._handle(agent, event)

    def freeze(self, part: str) -> list[Agent]:
        """Whatever is meant for these agents waits until they thaw."""
        agents = [agent for address, agent in self.agents.items() if self.part_of(address) == part]
        self._frozen |= {agent: [] for agent in agents}
        return agents

    def thaw(self, agents: Iterable[Agent], fenced: bool) -> None:
        """Others have taken their place. The broker routes nothing of theirs, and a `fenced` store takes nothing."""
        for agent in agents:
            for event in self._frozen.pop(agent):
                for effect in () if fenced else agent.handle(event, self.now):
                    if isinstance(effect, Store):
                        self._write(agent.address, effect)

    def write_from_outside(self, address: str, store: Store) -> None:
        """A running agent finds that out before its own next write, and starts again."""
        self._write(address, store)
        if self.agents.pop(address, None):
            self._initial(address)

    def backup(self, addresses: Iterable[str]) -> dict[str, Tables]:
        return {address: _copy(self.stores.get(address, {})) for address in addresses}

    def restore(self, backup: dict[str, Tables], *, marked: bool = False) -> None:
        """Put old stores back under agents that are down: `marked` as by `sooner restore`, or else telling nobody."""
        assert self._down >= backup.keys()
        self.stores |= {address: _copy(tables) for address, tables in backup.items()}
        for (table, key), row in RESTORED.items() if marked and OFFICE in backup else ():
            self.stores[OFFICE].setdefault(table, {})[key] = row

    def rows(self, address: str, table: str) -> dict[str, Any]:
        return self.stores.get(address, {}).get(table, {})

    def heal(self) -> None:
        self.faults = Faults()
        self.cut_off.clear()
        self.start(*sorted(self._down))

    def post(self, message: Message) -> None:
        """Hand a message to the network, as its sender would."""
        faults, chance = self.faults, self._random.random
        self.messages += 1
        if not roles.may_send(message.sender, message.recipient, message.body.kind):
            self.logs.append(Log("message refused", {"role": "broker", "kind": message.body.kind}))
            return
        if self._serialise:
            message = wire.decode(wire.encode(message))
        if self.cut_off and not self.cut_off.isdisjoint(map(self.part_of, (message.sender, message.recipient))):
            self.injected["cut off"] += 1
            return
        if self.on_message:
            self.on_message(message)
        if message.recipient == TRACE or self._strikes("loss", faults.loss):
            return
        for copy in range(1 + self._strikes("repeat", faults.repeat)):
            late = copy or self._strikes("delay", faults.delay)
            self.at(_LATENCY_SECONDS + (faults.delay_seconds * chance() ** 4 if late else 0), self._deliver, message)

    def _strikes(self, fault: str, chance: float) -> bool:
        if struck := chance > 0 and self._random.random() < chance:
            self.injected[fault] += 1
        return struck

    def _standing(self) -> list[str]:
        return [OFFICE, *map(resource_address, self.config.hospital.resources)]

    def _step(self) -> None:
        self.now, _, action, arguments = heappop(self._events)
        action(*arguments)

    def _deliver(self, message: Message) -> None:
        address = message.recipient
        if address not in self.agents and address not in self._down and role_of(address) == "patient":
            self._initial(address)
        if agent := self.agents.get(address):
            self._handle(agent, message)

    def _initial(self, address: str) -> None:
        saved = self.stores.get(address, {})
        if self._serialise:
            saved = {name: {key: _plain(row) for key, row in rows.items()} for name, rows in saved.items()}
        tag = f"{address[0]}{next(self._lives)}"
        agent = self.make_agent(InitialState(address, tag, saved, secret=tag), self.config)
        self.agents[address] = agent
        self._handle(agent, Started(), booting=True)

    def _handle(self, agent: Agent, event: Event, booting: bool = False) -> None:
        address = agent.address
        if self.agents.get(address) is not agent:
            return  # a timer of an earlier life
        if self._frozen and agent in self._frozen:
            self._frozen[agent].append(event)
            return
        part = self.part_of(address) if self.skews or self.paused else None
        if part is not None and part in self.paused:
            if not isinstance(event, Message):
                self.paused[part].append((agent, event))
            return
        crash = 0 if isinstance(agent, Client) else self.faults.crash
        for effect in agent.handle(event, self.now if part is None else self.now + self.skews.get(part, 0)):
            if crash and self._strikes("crash", crash * (4 if isinstance(effect, Store) else 1)):
                self.kill(address)
                self.at(self.faults.down_seconds * self._random.random() ** 2, self.start, address)
                return
            if isinstance(effect, Message):
                self.post(effect)
            elif isinstance(effect, Timer):
                self.at(effect.seconds, self._handle, agent, effect)
            elif isinstance(effect, Store):
                self._write(address, effect)
            else:
                self.logs.append(effect)
        if PURGE[0] in self.stores.get(address, ()):
            del self.stores[address][PURGE[0]], self.agents[address]
            self.start(address)
            return
        unload = 0 if booting else self.faults.unload
        if unload and isinstance(agent, LiveAgent) and agent.idle and self._strikes("unload", unload):
            del self.agents[address]

    def _write(self, address: str, store: Store) -> None:
        if self.on_store:
            self.on_store(address, store)
        tables = self.stores.setdefault(address, {})
        for (table, key), row in store.rows.items():
            if row is None:
                tables.get(table, {}).pop(key, None)
            else:
                tables.setdefault(table, {})[key] = row


def _copy(tables: Tables) -> Tables:
    return {name: dict(rows) for name, rows in tables.items()}


def _plain(row: object) -> object:
    return adapter_for(type(row)).dump_python(row, mode="json")
