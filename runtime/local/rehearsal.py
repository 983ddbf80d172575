"""Runs the agents' code once before a cluster is forked.

The first use of a message class builds its validator, and the first runs of a function rewrite its bytecode. Done here,
all processes share that work and its memory. Done after the fork, each would repeat it on its own copy of the pages.
"""

from dataclasses import replace

from sooner.agents.machine import AgentConfig
from sooner.protocols import wire
from sooner.protocols.link import Hello
from sooner.protocols.message import KINDS, Message
from sooner.runtime.local.run_spec import spec_of
from sooner.runtime.local.simulator import simulate
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.rules import Rules

_PAIRS = 8
_MONDAY = 739_250


def rehearse(config: AgentConfig) -> None:
    modules = {Hello.__module__}

    def send(message: Message) -> None:
        modules.add(type(wire.decode(wire.encode(message)).body).__module__)

    simulate(spec_of(_small_book(config), 0), tap=send)
    for body in KINDS.values():
        if body.__module__ in modules:
            body.model_rebuild()


def _small_book(config: AgentConfig) -> Book:
    """Pairs of made-up patients, one of whom can give way to the other."""
    clock, rows = config.hospital.clock, list[Appointment]()
    for pair in range(_PAIRS):
        for patient, resource, day in ("a", "CT", 0), ("a", "MRI", 9), ("b", "CT", 5):
            start = clock.midnight(_MONDAY + 14 * pair + day)
            rows.append(Appointment(f"{len(rows)}", f"{patient}{pair}", Slot(resource, start, start), step=day))
    hospital = replace(config.hospital, resources={}, policies={}, consent="auto").with_slots(a.slot for a in rows)
    return Book(rows, hospital, Rules(opens=rows[0].slot.start))
