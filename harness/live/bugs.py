"""Bugs to plant in the agents, which show that the scenario and its oracle can tell a broken site from a sound one."""

from collections.abc import Callable
from typing import Any

from sooner.agents.effects import Effect, Event, Store
from sooner.agents.live.agent import LiveAgent, LiveParty
from sooner.agents.live.factory import live_agent
from sooner.agents.live.office.agent import Office
from sooner.agents.live.patient.agent import LivePatient
from sooner.agents.live.resource.agent import LiveResource
from sooner.agents.machine import AgentConfig, InitialState
from sooner.protocols.ledger import CheckedIn, CheckIn
from sooner.protocols.settlement import Decision
from sooner.protocols.waking import Wake, Woken
from sooner.schedule.rules import Reason


def _send_before_storing(agent: Any) -> None:
    handle = agent.handle

    def store_last(event: Event, now: float) -> list[Effect]:
        return sorted(handle(event, now), key=lambda effect: isinstance(effect, Store))

    agent.handle = store_last


def _let_go_on_time_out(agent: Any) -> None:
    agent.inquire = lambda hold: agent.after(0, lambda: hold.deal in agent.holds and agent.end(hold, False))


def _guess_abort(agent: Any) -> None:
    agent.coordinator.tell_ending = lambda party, deal: agent.send(party, Decision(deal=deal, committed=False))


def _never_inquire(agent: Any) -> None:
    agent.inquire = lambda hold: None


def _ignore_holds(agent: Any) -> None:
    agent.promised = list


def _accept_any_move(agent: Any) -> None:
    agent.objection_to = lambda moves: None
    agent._exchange_objection = lambda prepare, slots: None


def _skip_consent(agent: Any) -> None:
    objection = agent.objection
    agent.objection = lambda prepare: None if (reason := objection(prepare)) is Reason.CONSENT else reason


def _trust_old_copies(agent: Any) -> None:
    agent.sessions.current = lambda party, witness: True
    agent.sessions._unsure = tuple
    agent.roll_call._calls.clear()
    agent.on(CheckIn, lambda *_: CheckedIn(standing="level"))


def _sleep_through_turns(agent: Any) -> None:
    agent.on(Wake, lambda *_: Woken())


BUGS: dict[str, tuple[type[LiveAgent], Callable[[Any], None]]] = {
    "send before storing": (LiveAgent, _send_before_storing),
    "let go of a hold on a time-out": (LiveParty, _let_go_on_time_out),
    "never ask after a held deal": (LiveParty, _never_inquire),
    "guess that a forgotten deal aborted": (LiveResource, _guess_abort),
    "count a held slot as free": (LiveResource, _ignore_holds),
    "accept any move": (LivePatient, _accept_any_move),
    "move without consent": (LivePatient, _skip_consent),
    "sleep through a turn": (LivePatient, _sleep_through_turns),
    "trust a restored store": (Office, _trust_old_copies),
}


def with_bug(name: str) -> Callable[[InitialState, AgentConfig], LiveAgent]:
    victim, plant = BUGS[name]

    def make_agent(initial: InitialState, config: AgentConfig) -> LiveAgent:
        agent = live_agent(initial, config)
        if isinstance(agent, victim):
            plant(agent)
        return agent

    return make_agent
