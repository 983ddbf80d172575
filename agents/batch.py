"""Agents for a run over a whole book: they speak one protocol, and answer the chair."""

from sooner.agents.exchange.registry import PROTOCOLS
from sooner.agents.machine import Agent, Boot, Setup
from sooner.agents.patient import PatientAgent
from sooner.agents.resource import ResourceAgent
from sooner.protocols.message import TRACE, Message, role_of
from sooner.protocols.notes import CalendarNote, PlansNote
from sooner.protocols.turns import Begin, Close, Closed, Open, Wishes, Workload
from sooner.schedule.clock import DAY_SECONDS


def batch_agent(boot: Boot, setup: Setup) -> Agent:
    return _patient(boot, setup) if role_of(boot.address) == "patient" else _resource(boot, setup)


def _patient(boot: Boot, setup: Setup) -> PatientAgent:
    agent = PatientAgent(boot, setup)
    seeker = PROTOCOLS[setup.hospital.exchange.protocol].seeker(agent)

    def on_begin(_: Message, begin: Begin) -> Wishes:
        agent.send(TRACE, PlansNote(appointments=tuple(agent.appointments.values())))
        return Wishes(turns=tuple(seeker.wishes(begin.workloads)), quotes=seeker.quotes())

    agent.on(Begin, on_begin)
    agent.on(Close, lambda *_: Closed(appointments=tuple(agent.appointments.values()), open_deals=len(agent.holds)))
    return agent


def _resource(boot: Boot, setup: Setup) -> ResourceAgent:
    agent = ResourceAgent(boot, setup)
    PROTOCOLS[setup.hospital.exchange.protocol].keeper(agent)

    def on_open(*_: object) -> Workload:
        resource, bookings = agent.calendar.resource, tuple(agent.bookings.values())
        agent.send(TRACE, CalendarNote(zone=agent.calendar.clock.zone, resource=resource, bookings=bookings))
        return Workload(
            seconds=sum(booking.slot.seconds or DAY_SECONDS for booking in bookings) / max(resource.capacity, 1)
        )

    def on_close(*_: object) -> Closed:
        return Closed(
            bookings=tuple(agent.bookings.values()), open_deals=len(agent.holds) + agent.coordinator.open_deals
        )

    agent.on(Open, on_open)
    agent.on(Close, on_close)
    return agent
