import asyncio

import pytest
import zmq
from stories import story

from sooner.agents.batch import batch_agent
from sooner.broker.router import Router
from sooner.protocols import wire
from sooner.protocols.link import Hello
from sooner.protocols.message import BROKER, Message
from sooner.protocols.turns import Begin, Open
from sooner.runtime.local.run_spec import spec_of
from sooner.runtime.local.scratch import scratch_folder
from sooner.runtime.sockets import Host


class Bench:
    """A real broker, a real resource agent that joins when told, and a raw socket called the chair."""

    def __init__(self, context, endpoint):
        self.context, self.endpoint, self.host = context, endpoint, None
        self.router = Router(context, endpoint, None)
        self.socket = context.socket(zmq.DEALER)
        self.socket.connect(endpoint)
        self.socket.send(wire.encode(Message("", "", BROKER, "", None, Hello(addresses=("chair",)))))

    def join(self):
        spec = spec_of(story("ana CT 1"), 0)
        self.host = Host(self.context, self.endpoint, [batch_agent(spec.initials[1], spec.config)])

    def send(self, id, body, sender="chair"):
        self.socket.send(wire.encode(Message(id, sender, "resource:CT", id, None, body)))

    async def receive(self):
        async with asyncio.timeout(30):
            while not self.socket.poll(0):
                self.router.drain()
                await asyncio.sleep(0.002)
        return wire.decode(self.socket.recv())


@pytest.fixture
async def bench():
    with scratch_folder() as folder:
        bench = Bench(zmq.Context(), f"ipc://{folder}/broker")
        yield bench
        bench.host.link.close()
        bench.context.destroy(0)


async def test_a_message_sent_before_its_recipient_starts_is_kept(bench):
    bench.send("1", Open())
    while not bench.router.messages:
        bench.router.drain()
    bench.join()
    assert (await bench.receive()).body.kind == "turn.workload"


async def test_bad_frames_are_logged_and_crash_nobody(bench, capsys):
    bench.join()
    bench.socket.send(b"\xc1 secret")
    bench.socket.send_multipart([b"two", b"frames"])
    bench.send("forged", Open(), sender="patient:secret")
    bench.socket.send(wire.encode(Message("x", "chair", "resource:CT", "x", None, Open())).replace(b".open", b".oops"))
    bench.send("misplaced", Begin(workloads={}))
    bench.send("good", Open())
    answers = [await bench.receive(), await bench.receive()]
    assert [(m.cause, m.body.kind) for m in answers] == [("misplaced", "refused"), ("good", "turn.workload")]
    log = capsys.readouterr().err
    assert log.count("message refused") == 5 and "secret" not in log
