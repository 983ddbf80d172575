"""Agents for a run over a whole book: they speak one protocol, and answer the chair.

Each reports its first state to the trace and its last to the chair, so that a run can be checked from outside.
"""

from sooner.agents.exchange import booking
from sooner.agents.exchange.groups import GroupCoordinator, GroupPatient, GroupResource
from sooner.agents.exchange.protocol import Protocol
from sooner.agents.exchange.registry import FIRST_BOOKING, protocol_named
from sooner.agents.machine import Agent, AgentConfig, InitialState
from sooner.agents.patient import PatientAgent
from sooner.agents.resource import ResourceAgent
from sooner.protocols.message import TRACE, Message, role_of
from sooner.protocols.notes import CalendarNote, PlansNote
from sooner.protocols.turns import Begin, Close, Closed, Open, Wishes, Workload
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason


def protocol_of(config: AgentConfig) -> Protocol:
    name = config.hospital.exchange.protocol
    return booking.PROTOCOL if name == FIRST_BOOKING else protocol_named(name)


def batch_agent(initial: InitialState, config: AgentConfig) -> Agent:
    return _patient(initial, config) if role_of(initial.address) == "patient" else _resource(initial, config)


def _patient(initial: InitialState, config: AgentConfig) -> PatientAgent:
    agent = (GroupPatient if config.hospital.exchange.independent else PatientAgent)(initial, config)
    side = protocol_of(config).patient_side(agent)

    def on_begin(_: Message, begin: Begin) -> Wishes:
        agent.send(TRACE, PlansNote(appointments=tuple(agent.appointments.values())))
        return side.begin(begin.workloads)

    def on_close(_: Message, close: Close) -> Closed:
        plans = [agent.appointments[id].plan for id in close.stuck]
        obstacles = {plan: side.obstacle(plan) or Reason.NO_SLOT for plan in plans}
        return Closed(appointments=tuple(agent.appointments.values()), open_deals=len(agent.holds), obstacles=obstacles)

    agent.on(Begin, on_begin)
    agent.on(Close, on_close)
    return agent


def _resource(initial: InitialState, config: AgentConfig) -> ResourceAgent:
    agent = (GroupResource if config.hospital.exchange.independent else ResourceAgent)(initial, config)
    protocol_of(config).resource_side(agent)

    def on_open(*_: object) -> Workload:
        resource, bookings = agent.calendar.resource, tuple(agent.bookings.values())
        agent.send(TRACE, CalendarNote(zone=agent.calendar.clock.zone, resource=resource, bookings=bookings))
        return Workload(
            seconds=sum(booking.slot.seconds or DAY_SECONDS for booking in bookings) / max(resource.capacity, 1)
        )

    def on_close(*_: object) -> Closed:
        return Closed(
            bookings=tuple(agent.bookings.values()),
            open_deals=len(agent.holds) + agent.coordinator.open_deals,
            groups=tuple(agent.coordinator.groups) if isinstance(agent.coordinator, GroupCoordinator) else (),
        )

    agent.on(Open, on_open)
    agent.on(Close, on_close)
    return agent
