"""The event loop of a process that hosts agents.

An error that nothing expected ends the process. Its supervisor starts another, from what is on the disk.
"""

import asyncio
import gc
import os
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, Protocol

from sooner.broker.logs import warn
from sooner.runtime.site.processes import describe
from sooner.runtime.site.uplink import Uplink

_YOUNG_OBJECTS = 5_000
"""At the default of 700, a process with many agents spends a tenth of its time collecting garbage."""


class Service(Protocol):
    def on_note(self, note: Any) -> None:
        """Something from the supervisor."""

    def close(self) -> None: ...


def serve(pipe: Connection, begin: Callable[[], Service]) -> None:
    """Run a service until its supervisor lets go of the pipe."""

    def fail(_: object, context: dict[str, Any]) -> None:
        warn("process failed", **describe(context.get("exception")))
        os._exit(70)

    def hear() -> None:
        try:
            note = pipe.recv()
        except (EOFError, OSError):
            loop.remove_reader(pipe.fileno())
            loop.stop()
        else:
            service.on_note(note)

    async def started() -> Service:
        return begin()

    gc.set_threshold(_YOUNG_OBJECTS)
    loop = asyncio.new_event_loop()
    loop.set_exception_handler(fail)
    service = loop.run_until_complete(started())
    loop.add_reader(pipe.fileno(), hear)
    loop.run_forever()
    service.close()


def log_breaks(uplink: Uplink, process: str) -> Callable[[], None]:
    """What to call at each heartbeat, so as to say once that the broker is lost or found."""
    said: str | None = None

    def on_beat() -> None:
        nonlocal said
        why = None if uplink.admitted else uplink.obstacle or "the broker does not answer"
        if why != said:
            warn("not connected" if why else "connected", process=process, **({"why": why} if why else {}))
            said = why

    return on_beat
