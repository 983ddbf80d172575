"""Runs the agents in memory, one message at a time in the order sent, so that one seed gives one result."""

import gc
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sooner.agents.batch import batch_agent
from sooner.agents.effects import Started
from sooner.broker.traces.storing.writer import TraceWriter
from sooner.protocols.message import TRACE, Message
from sooner.protocols.wire import frame_of
from sooner.runtime.local.run_spec import Ending, RunSpec, Watcher

_TICK_SECONDS = 0.001
"""Virtual time per message."""


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """A run makes few cycles but its agents, which live to its end. Looking for more took a sixth of the time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(5_000_000, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@seldom_collecting()
def simulate(
    spec: RunSpec, trace: Path | None = None, watch: Watcher | None = None, tap: Callable[[Message], None] | None = None
) -> Ending:
    """`tap` sees every message."""
    writer = TraceWriter(trace, simulated=True) if trace else None
    try:
        chair = spec.chair()
        agents = {initial.address: batch_agent(initial, spec.config) for initial in spec.initials} | {
            chair.address: chair
        }
        began = float(spec.config.rules.now or spec.config.rules.opens or 0)
        queue = deque(effect for agent in agents.values() for effect in agent.handle(Started(), began))
        count = 0
        while queue:
            message = queue.popleft()
            if not isinstance(message, Message):
                continue  # nothing is lost here, so nothing needs storing or retrying
            count += 1
            now = began + count * _TICK_SECONDS
            if writer:
                writer.record(now, frame_of(message))
            if tap:
                tap(message)
            if message.recipient != TRACE:
                queue += agents[message.recipient].handle(message, now)
            if watch and not count % 2_000:
                watch(chair.progress, count)
        for initial in spec.initials:
            vars(agents[initial.address]).clear()  # frees it now, at a third of what the collector would spend
        return Ending(chair, count)
    finally:
        if writer:
            writer.close()
