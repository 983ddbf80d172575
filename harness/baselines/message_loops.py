"""How fast this machine passes messages between processes when nothing is done with them.

In each loop every process asks its neighbour in a ring, and asks again as soon as it has the answer. In the serial one
a single process asks all of them in turn, as a patient does under MPAEX.

The messages go through a ZeroMQ router that only forwards (`bare`, `bare-serial`), by mango-agents over TCP (`mango`),
or between sooner's agents through its tracing broker (`ring`).
"""

import asyncio
import gc
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import msgpack
import zmq
from pydantic import BaseModel

from sooner.agents.machine import Agent, AgentConfig, InitialState
from sooner.agents.tasks import Task, ask
from sooner.broker.router import Router
from sooner.broker.traces.storing.writer import TraceWriter
from sooner.protocols.message import patient_address
from sooner.protocols.mpaex import Answer, Propose
from sooner.protocols.wire import load_kinds
from sooner.runtime.local.host import Host
from sooner.schedule.appointment import Slot
from sooner.schedule.errors import SoonerError
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Reason, Rules

_PATIENCE_SECONDS = 240
_MORE, _EVENTS, _READABLE = int(zmq.SNDMORE), int(zmq.EVENTS), int(zmq.POLLIN)
_WINDOW = (1 << 30, 1 << 31)


class _Note(BaseModel):
    kind: Literal["ask", "answer"]
    sender: int
    conversation: str
    left: int
    window: tuple[int, int]


@dataclass(frozen=True)
class _Ring:
    """What the processes of one measurement share."""

    size: int
    rounds: int
    ready: Any
    finished: Any
    ports: Any
    serial: bool

    def first_note(self, me: int) -> _Note:
        left = self.rounds * (self.size if self.serial else 1) - 1
        return _Note(kind="ask", sender=me, conversation=f"round-{me}", left=left, window=_WINDOW)

    def reply(self, me: int, note: _Note) -> _Note | None:
        if note.kind == "ask":
            return _Note(kind="answer", sender=me, conversation=note.conversation, left=note.left, window=note.window)
        if note.left:
            return _Note(kind="ask", sender=me, conversation=note.conversation, left=note.left - 1, window=note.window)
        self.finished.release()
        return None


def brokered_rate(processes: int, rounds: int, serial: bool = False) -> float:
    """Messages a second through a ZeroMQ router that only forwards, each packed by msgpack and checked by pydantic."""
    with tempfile.TemporaryDirectory() as folder:
        address = f"ipc://{folder}/router"
        return _rate(processes, rounds, lambda ring, me: _dealer(ring, me, address), lambda: _router(address), serial)


def cluster_rate(processes: int, rounds: int) -> float:
    """Messages a second between sooner's agents, through its runtime and its broker, which records every one."""
    load_kinds()
    with tempfile.TemporaryDirectory() as folder:
        address, trace = f"ipc://{folder}/broker", Path(folder) / "trace.db"
        return _rate(processes, rounds, lambda ring, me: _host(ring, me, address), lambda: _broker(address, trace))


def mango_rate(processes: int, rounds: int) -> float:
    """Messages a second between mango agents, each in a TCP container of its own, with no broker between."""
    import mango  # noqa: F401  Before the fork, so that the processes share it.

    return _rate(processes, rounds, _mango_agent, None)


def _rate(
    size: int,
    rounds: int,
    member: Callable[[_Ring, int], Coroutine[Any, Any, None]],
    hub: Callable[[], None] | None,
    serial: bool = False,
) -> float:
    if "fork" not in multiprocessing.get_all_start_methods():
        raise SoonerError("This benchmark forks its processes, which this system cannot do.")
    context = multiprocessing.get_context("fork")
    ready = context.Barrier(size + 1, timeout=_PATIENCE_SECONDS)
    ring = _Ring(size, rounds, ready, context.Semaphore(0), context.RawArray("i", size), serial)
    children = [context.Process(target=hub, daemon=True)] if hub else []
    children += [context.Process(target=lambda me=me: asyncio.run(member(ring, me)), daemon=True) for me in range(size)]
    gc.freeze()
    try:
        for child in children:
            child.start()
        ready.wait()
        began = time.perf_counter()
        if not all(ring.finished.acquire(timeout=_PATIENCE_SECONDS) for _ in range(1 if serial else size)):
            raise SoonerError("The message loop stalled. Check the limit on open files, and run it again.")
        return 2 * size * rounds / (time.perf_counter() - began)
    finally:
        gc.unfreeze()
        for child in (started := [child for child in children if child.pid]):
            child.kill()
        for child in started:
            child.join()


def _router(address: str) -> None:
    socket = zmq.Context().socket(zmq.ROUTER)
    socket.backlog = 4096
    socket.bind(address)
    while True:
        socket.recv()
        socket.send(socket.recv(), _MORE)
        socket.send(socket.recv())


async def _dealer(ring: _Ring, me: int, address: str) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    socket.routing_id = b"%d" % me
    socket.connect(address)
    # A message to itself shows that the router knows this process.
    socket.send_multipart([b"%d" % me, b""])
    socket.recv()

    def send(recipient: int, note: _Note) -> None:
        socket.send(b"%d" % recipient, _MORE)
        socket.send(msgpack.packb(note.model_dump()))

    def drain() -> None:
        while int(socket.getsockopt(_EVENTS)) & _READABLE:
            note = _Note.model_validate(msgpack.unpackb(socket.recv()))
            if reply := ring.reply(me, note):
                moves_on = ring.serial and reply.kind == "ask"
                send((note.sender + 1) % ring.size if moves_on else note.sender, reply)

    asyncio.get_running_loop().add_reader(socket.fileno(), drain)
    ring.ready.wait()
    if me == 0 or not ring.serial:
        send((me + 1) % ring.size, ring.first_note(me))
    drain()
    await asyncio.Future()


def _broker(address: str, trace: Path) -> None:
    router = Router(zmq.Context(), address, TraceWriter(trace))
    while True:
        router.drain()


async def _host(ring: _Ring, me: int, address: str) -> None:
    agent = Agent(InitialState(patient_address(str(me)), f"p{me}"), AgentConfig(Hospital(), Rules()))
    agent.on(Propose, lambda *_: Answer(accepted=False, reason=Reason.LATER))

    def propose(to: int) -> Task[Answer]:
        return ask(patient_address(str(to)), Propose(appointment=f"a{me}", slot=Slot("CT", *_WINDOW)), Answer)

    def go_round() -> Task[None]:
        yield from propose(me)  # shows that the broker knows this process
        ring.ready.wait()
        for _ in range(ring.rounds):
            yield from propose((me + 1) % ring.size)
        ring.finished.release()

    agent.on_start.append(lambda: agent.run(go_round()))
    host = Host(zmq.Context(), address, [agent])
    while host.step():
        pass


async def _mango_agent(ring: _Ring, me: int) -> None:
    import mango

    def send(recipient: int, note: _Note) -> None:
        agent.schedule_instant_message(note.model_dump(), mango.addr(("127.0.0.1", ring.ports[recipient]), "member"))

    class Member(mango.Agent):  # type: ignore[misc]
        def handle_message(self, content: object, meta: object) -> None:
            note = _Note.model_validate(content)
            if reply := ring.reply(me, note):
                send(note.sender, reply)

    container = mango.create_tcp_container(("127.0.0.1", 0))
    agent = container.register(Member(), "member")
    async with mango.activate(container):
        ring.ports[me] = container.addr[1]
        ring.ready.wait()
        send((me + 1) % ring.size, ring.first_note(me))
        await asyncio.Future()
