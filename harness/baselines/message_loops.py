"""How fast this machine passes messages between processes when nothing is done with them.

In both loops every process asks its neighbour in a ring, and asks again as soon as it has the answer.
"""

import asyncio
import gc
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Literal

import msgpack
import zmq
from pydantic import BaseModel

from sooner.schedule.errors import SoonerError

_PATIENCE_SECONDS = 240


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

    def first_note(self, me: int) -> _Note:
        return _Note(kind="ask", sender=me, conversation=f"round-{me}", left=self.rounds - 1, window=(1 << 30, 1 << 31))

    def reply(self, me: int, note: _Note) -> _Note | None:
        if note.kind == "ask":
            return _Note(kind="answer", sender=me, conversation=note.conversation, left=note.left, window=note.window)
        if note.left:
            return _Note(kind="ask", sender=me, conversation=note.conversation, left=note.left - 1, window=note.window)
        self.finished.release()
        return None


def brokered_rate(processes: int, rounds: int) -> float:
    """Messages a second through a ZeroMQ router that only forwards, each packed by msgpack and checked by pydantic."""
    with tempfile.TemporaryDirectory() as folder:
        address = f"ipc://{folder}/router"
        return _rate(processes, rounds, lambda ring, me: _dealer(ring, me, address), lambda: _router(address))


def mango_rate(processes: int, rounds: int) -> float:
    """Messages a second between mango agents, each in a TCP container of its own, with no broker between."""
    import mango  # noqa: F401  Before the fork, so that the processes share it.

    return _rate(processes, rounds, _mango_agent, None)


def _rate(
    size: int, rounds: int, member: Callable[[_Ring, int], Coroutine[Any, Any, None]], hub: Callable[[], None] | None
) -> float:
    if "fork" not in multiprocessing.get_all_start_methods():
        raise SoonerError("This benchmark forks its processes, which this system cannot do.")
    context = multiprocessing.get_context("fork")
    ready = context.Barrier(size + 1, timeout=_PATIENCE_SECONDS)
    ring = _Ring(size, rounds, ready, context.Semaphore(0), context.RawArray("i", size))
    children = [context.Process(target=hub, daemon=True)] if hub else []
    children += [context.Process(target=lambda me=me: asyncio.run(member(ring, me)), daemon=True) for me in range(size)]
    gc.freeze()
    try:
        for child in children:
            child.start()
        ready.wait()
        began = time.perf_counter()
        if not all(ring.finished.acquire(timeout=_PATIENCE_SECONDS) for _ in range(size)):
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
        _, recipient, body = socket.recv_multipart()
        socket.send_multipart([recipient, body])


async def _dealer(ring: _Ring, me: int, address: str) -> None:
    socket = zmq.Context().socket(zmq.DEALER)
    socket.routing_id = b"%d" % me
    socket.connect(address)
    # A message to itself shows that the router knows this process.
    socket.send_multipart([b"%d" % me, b""])
    socket.recv()

    def send(recipient: int, note: _Note) -> None:
        socket.send_multipart([b"%d" % recipient, msgpack.packb(note.model_dump())])

    def drain() -> None:
        while int(socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            note = _Note.model_validate(msgpack.unpackb(socket.recv()))
            if reply := ring.reply(me, note):
                send(note.sender, reply)

    asyncio.get_running_loop().add_reader(socket.fileno(), drain)
    ring.ready.wait()
    send((me + 1) % ring.size, ring.first_note(me))
    drain()
    await asyncio.Future()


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
