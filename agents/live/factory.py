"""All that a runtime needs in order to run a live site's agents.

It starts every resource and the office, and keeps them running. A patient's agent is started by any message to it, and
at boot if any of its `UNFINISHED` tables has a row. Agents find out by themselves that a store was restored, though
the office waits for the departments only if it is told: see `roll_call`.
"""

from sooner.agents.exchange.registry import protocol_named
from sooner.agents.live.agent import LiveAgent
from sooner.agents.live.config import live_config as live_config
from sooner.agents.live.facts import PatientFacts, ResourceFacts
from sooner.agents.live.office.agent import Office
from sooner.agents.live.patient.agent import LivePatient
from sooner.agents.live.patient.amending import Amender
from sooner.agents.live.patient.booker import Booker
from sooner.agents.live.patient.cancelling import Canceller
from sooner.agents.live.patient.interests import Interests
from sooner.agents.live.patient.loader import Loader
from sooner.agents.live.patient.mover import Mover
from sooner.agents.live.patient.rebooker import Rebooker
from sooner.agents.live.patient.upkeep import Upkeep
from sooner.agents.live.resource.agent import LiveResource
from sooner.agents.live.resource.closures import Closures
from sooner.agents.live.resource.offering import Offering
from sooner.agents.live.resource.requests import ResourceRequests
from sooner.agents.live.resource.turns import TurnScheduler
from sooner.agents.machine import AgentConfig, InitialState
from sooner.protocols.message import OFFICE, role_of

UNFINISHED = frozenset({"holds", "cancelling", "owed"})


def live_agent(initial: InitialState, config: AgentConfig) -> LiveAgent:
    """For an address of which `roles.exists` holds."""
    if initial.address == OFFICE:
        return Office(initial, config)
    protocol = protocol_named(config.hospital.exchange.protocol)
    if role_of(initial.address) == "patient":
        patient = LivePatient(initial, config)
        Booker(patient)
        Rebooker(patient)
        Mover(patient)
        Loader(patient, Canceller(patient))
        Amender(patient)
        Upkeep(patient)
        PatientFacts(patient)
        Interests(patient, protocol.patient_side(patient))
        return patient
    resource = LiveResource(initial, config)
    closures, turns = Closures(resource), TurnScheduler(resource, protocol.resource_side(resource))
    Offering(resource)
    ResourceRequests(resource, closures, turns)
    ResourceFacts(resource, turns.wake_all)
    return resource
