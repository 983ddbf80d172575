import time

import pytest
import zmq
from stories import story

from sooner.agents.batch import batch_agent
from sooner.agents.machine import Agent, AgentConfig, InitialState
from sooner.broker.router import Router
from sooner.protocols import wire
from sooner.protocols.link import Hello
from sooner.protocols.message import BROKER, Message
from sooner.protocols.turns import Begin, Open
from sooner.runtime.local.host import Host
from sooner.runtime.local.run_spec import spec_of
from sooner.runtime.local.scratch import scratch_folder
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Rules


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

    def receive(self):
        deadline = time.monotonic() + 30
        while not self.socket.poll(0):
            assert time.monotonic() < deadline
            self.router.drain()
            self.host.step(0)
        return wire.decode(self.socket.recv())


@pytest.fixture
def bench():
    with scratch_folder() as folder:
        bench = Bench(zmq.Context(), f"ipc://{folder}/broker")
        yield bench
        bench.context.destroy(0)


def test_a_message_sent_before_its_recipient_starts_is_kept(bench):
    bench.send("1", Open())
    while not bench.router.messages:
        bench.router.drain()
    bench.join()
    assert bench.receive().body.kind == "turn.workload"


def test_bad_frames_are_logged_and_crash_nobody(bench, capsys):
    bench.join()
    bench.socket.send(b"\xc1 secret")
    bench.socket.send_multipart([b"two", b"frames"])
    bench.send("forged", Open(), sender="patient:secret")
    bench.socket.send(wire.encode(Message("x", "chair", "resource:CT", "x", None, Open())).replace(b".open", b".oops"))
    bench.send("misplaced", Begin(workloads={}))
    bench.send("good", Open())
    answers = [bench.receive(), bench.receive()]
    assert [(m.cause, m.body.kind) for m in answers] == [("misplaced", "refused"), ("good", "turn.workload")]
    log = capsys.readouterr().err
    assert log.count("message refused") == 5 and "secret" not in log


def test_a_host_wakes_an_agent_that_has_set_a_timer(bench):
    agent, woken = Agent(InitialState("patient:ana", "p"), AgentConfig(Hospital(), Rules())), []
    agent.on_start += [lambda n=n: agent.after(n / 1000, lambda: woken.append(n)) for n in (20, 1)]
    host = Host(bench.context, bench.endpoint, [agent])
    while len(woken) < 2:
        host.step()
    assert woken == [1, 20]
