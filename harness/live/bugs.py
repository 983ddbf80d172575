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
from sooner.harness.live.mishaps import Mishaps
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


def _believe_any_clock(mishaps: Any) -> None:
    mishaps.in_step = lambda one, other: True
    mishaps.clocks.objection = lambda *_: None


def _admit_any_copy(mishaps: Any) -> None:
    mishaps.copies.objection = lambda *_, **__: None


def _let_a_lost_hub_write(mishaps: Any) -> None:
    mishaps.fenced = False


def _forget_work_done_alone(agent: Any) -> None:
    agent.sessions.reports.take = lambda work, expected: None


def _list_no_conflict(agent: Any) -> None:
    agent.sessions.reports.review = lambda bookings: None


BUGS: dict[str, tuple[type, Callable[[Any], None]]] = {
    "send before storing": (LiveAgent, _send_before_storing),
    "let go of a hold on a time-out": (LiveParty, _let_go_on_time_out),
    "never ask after a held deal": (LiveParty, _never_inquire),
    "guess that a forgotten deal aborted": (LiveResource, _guess_abort),
    "count a held slot as free": (LiveResource, _ignore_holds),
    "accept any move": (LivePatient, _accept_any_move),
    "move without consent": (LivePatient, _skip_consent),
    "sleep through a turn": (LivePatient, _sleep_through_turns),
    "trust a restored store": (Office, _trust_old_copies),
    "believe any clock": (Mishaps, _believe_any_clock),
    "admit any copy": (Mishaps, _admit_any_copy),
    "let a lost hub write": (Mishaps, _let_a_lost_hub_write),
    "forget work done alone": (Office, _forget_work_done_alone),
    "list no conflict": (Office, _list_no_conflict),
}


class Planted:
    """Makes a site's agents, and plants the bug in whatever is of the type that it is for."""

    def __init__(self, name: str) -> None:
        self._victim, self._plant = BUGS[name]

    def __call__(self, initial: InitialState, config: AgentConfig) -> LiveAgent:
        self.plant_in(agent := live_agent(initial, config))
        return agent

    def plant_in(self, thing: object) -> None:
        if isinstance(thing, self._victim):
            self._plant(thing)
