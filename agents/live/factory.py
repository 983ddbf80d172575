"""All that a runtime needs in order to run a live site's agents.

It starts every resource and the office, and keeps them running. A patient's agent is started by any message to it, and
at boot if any of its `UNFINISHED` tables has a row. Nobody need say that a store was restored: agents find that out.
"""

from dataclasses import replace

from sooner.agents.live.agent import LiveAgent
from sooner.agents.live.office import Office
from sooner.agents.live.patient import LivePatient
from sooner.agents.live.resource import LiveResource
from sooner.agents.machine import Boot, Setup
from sooner.protocols.message import OFFICE, role_of
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Rules

UNFINISHED = frozenset({"holds", "cancelling", "owed"})


def live_setup(hospital: Hospital, *, patience_seconds: float = 2, seed: int = 0, exchanging: bool = True) -> Setup:
    # Uncoordinated bidding makes swaps that gain nothing, and each would wake the next for ever.
    hospital = replace(hospital, exchange=replace(hospital.exchange, coordinate=True))
    rules = Rules(notice_days=hospital.notice_days, max_moves=hospital.max_moves)
    return Setup(hospital, rules, seed, patience_seconds, live=True, exchanging=exchanging)


def live_agent(boot: Boot, setup: Setup) -> LiveAgent:
    """For an address of which `roles.exists` holds."""
    if boot.address == OFFICE:
        return Office(boot, setup)
    return LivePatient(boot, setup) if role_of(boot.address) == "patient" else LiveResource(boot, setup)
