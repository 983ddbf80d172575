"""The agents of a run over a whole book: who they are, what each starts with, and what the run leaves."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from sooner.agents.chair import Chair, Progress
from sooner.agents.machine import AgentConfig, InitialState
from sooner.agents.patient import Need
from sooner.protocols.message import patient_address, resource_address, role_of
from sooner.schedule.book import Book, booking_of

Watcher = Callable[[Progress, int], None]
"""Called now and then, with the number of messages so far."""


@dataclass(frozen=True)
class RunSpec:
    config: AgentConfig
    initials: Sequence[InitialState]

    def chair(self) -> Chair:
        addresses = [initial.address for initial in self.initials]
        patients = [address for address in addresses if role_of(address) == "patient"]
        return Chair(self.config, patients, [address for address in addresses if role_of(address) == "resource"])


@dataclass(frozen=True)
class Ending:
    chair: Chair
    messages: int
    processes: int = 0
    """Agent processes. The launcher and the broker are not counted."""
    startup_seconds: float = 0
    """Until every agent had answered."""
    notes: tuple[str, ...] = ()


def spec_of(book: Book, seed: int, needs: Iterable[Need] = ()) -> RunSpec:
    """Give each agent its own part of the book and no more."""
    tables: dict[str, dict[str, dict[str, object]]] = defaultdict(lambda: defaultdict(dict))
    used: dict[str, None] = {}
    for appointment in book.appointments:
        tables[patient_address(appointment.patient)]["appointments"][appointment.id] = appointment
        for name in appointment.slot.resources:
            tables[resource_address(name)]["bookings"][appointment.id] = booking_of(appointment)
        used[appointment.slot.resource] = None
    for need in needs:
        tables[patient_address(need.appointment.patient)]["needs"][need.appointment.id] = need
        used[need.appointment.slot.resource] = None
    for id, patient in book.patients.items():
        if patient_address(id) in tables:
            tables[patient_address(id)]["profile"][id] = patient
    for name in used:
        for resource in book.hospital.alike(name):
            tables[resource_address(resource.name)].setdefault("bookings", {})
    initials = [
        InitialState(address, f"{address[0]}{n}", dict(saved)) for n, (address, saved) in enumerate(tables.items())
    ]
    return RunSpec(AgentConfig(book.hospital, book.rules, seed), initials)
