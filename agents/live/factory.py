"""All that a runtime needs in order to run a live site's agents.

It starts every resource and the office, and keeps them running. A patient's agent is started by any message to it, and
at boot if any of its `UNFINISHED` tables has a row. Agents find out by themselves that a store was restored, though
the office waits for the departments only if it is told: see `roll_call`.
"""

from sooner.agents.exchange.registry import EXCHANGES
from sooner.agents.live.agent import LiveAgent
from sooner.agents.live.amending import Amender
from sooner.agents.live.booker import Booker
from sooner.agents.live.closures import Closures
from sooner.agents.live.counter import Counter
from sooner.agents.live.interests import Interests
from sooner.agents.live.office import Office
from sooner.agents.live.patient import LivePatient
from sooner.agents.live.rebooker import Rebooker
from sooner.agents.live.resource import LiveResource
from sooner.agents.live.setup import live_setup as live_setup
from sooner.agents.live.waker import Waker
from sooner.agents.machine import Boot, Setup
from sooner.protocols.message import OFFICE, role_of

UNFINISHED = frozenset({"holds", "cancelling", "owed"})


def live_agent(boot: Boot, setup: Setup) -> LiveAgent:
    """For an address of which `roles.exists` holds."""
    if boot.address == OFFICE:
        return Office(boot, setup)
    protocol = EXCHANGES[setup.hospital.exchange.protocol]
    if role_of(boot.address) == "patient":
        patient = LivePatient(boot, setup)
        Booker(patient)
        Rebooker(patient)
        Amender(patient)
        Interests(patient, protocol.seeker(patient))
        return patient
    resource = LiveResource(boot, setup)
    Counter(resource, Closures(resource), Waker(resource, protocol.keeper(resource)))
    return resource
