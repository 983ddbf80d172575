"""Who may send what to whom on a live site. The broker enforces this table, and each agent checks it again.

The table goes by role alone. Whether a slot, a deal or an appointment is the sender's own is the recipient's to check.
"""

from itertools import product

from sooner.protocols.message import OFFICE, TRACE, department_of, name_of, role_of
from sooner.schedule.hospital import Hospital

_CLIENTS = "operator desk"
_PARTIES = "patient resource"

_TABLE = (
    # senders, recipients, kinds
    ("patient resource office", "resource", "deal.settle"),
    ("resource", "patient resource office", "deal.settled"),
    ("resource", _PARTIES, "deal.prepare"),
    ("resource office", _PARTIES, "deal.decision"),
    (_PARTIES, "resource", "deal.vote deal.ack deal.inquire"),
    (_PARTIES, OFFICE, "ledger.witness ledger.doubt ledger.noted"),
    ("resource", OFFICE, "ledger.enter ledger.lookup ledger.check-in"),
    (OFFICE, "resource", "ledger.entered ledger.checked-in wake.still-free"),
    (OFFICE, _PARTIES, "ledger.summon"),
    ("patient", OFFICE, "ledger.recall offer.review"),
    (OFFICE, "patient", "ledger.recalled offer.consented offer.ended offer.left"),
    ("patient", "resource", "booking.ask-offer booking.rub-out wake.register wake.over"),
    ("resource", "patient", "booking.offered wake.registered wake.register-again wake.turn closure.displace"),
    ("patient", "resource", "request.done request.not-booked request.not-found"),
    ("patient", "resource", "best.ask best.propose mpaex.ask bid.request bid.open bid.bid bid.withdraw"),
    ("resource", "patient", "best.options best.outcome mpaex.prospect bid.call bid.award bid.verdict"),
    ("resource", "resource", "best.clear best.cleared bid.tender bid.tendered bid.pass bid.verdict"),
    ("patient", "patient", "mpaex.propose mpaex.answer"),
    (_CLIENTS, "patient", "request.book request.ask-choices request.cancel request.pin request.ask-record"),
    ("operator", "patient", "request.load request.set-profile"),
    (_CLIENTS, "resource", "request.close request.ask-calendar request.ask-state"),
    ("operator", "resource", "request.pause"),
    (_CLIENTS, OFFICE, "office.claim office.withdraw office.locate office.find office.ask-offers office.answer"),
    (_CLIENTS, OFFICE, "office.ask-state"),
    ("operator", OFFICE, "office.ask-ledger office.ask-feed office.resolve office.give-up"),
    ("patient", _CLIENTS, "request.booking-made request.not-booked request.choices request.rows-loaded"),
    ("patient", _CLIENTS, "request.cancelled request.record"),
    ("resource", _CLIENTS, "request.calendar request.resource-state"),
    (OFFICE, _CLIENTS, "office.claimed office.located office.found office.ledger office.offers office.answered"),
    (OFFICE, _CLIENTS, "office.feed office.state office.resolved"),
    ("patient resource office", _CLIENTS, "request.done request.not-found"),
    ("patient resource office", "patient resource office operator desk", "refused"),
    ("resource", TRACE, "note.calendar"),
    ("patient", TRACE, "note.plans"),
)

ALLOWED = frozenset(triple for row in _TABLE for triple in product(*map(str.split, row)))
"""(the sender's role, the recipient's role, kind)"""

READS = frozenset(
    {
        *("request.ask-calendar", "request.calendar", "request.ask-state", "request.resource-state"),
        *("request.ask-record", "request.record", "office.find", "office.found", "office.ask-ledger", "office.ledger"),
        *("office.ask-offers", "office.offers", "office.ask-feed", "office.feed", "office.ask-state", "office.state"),
        *("ledger.recall", "ledger.recalled"),
    }
)
"""Kinds that change nothing and that come of clients' polling, so the trace leaves them out."""


def may_send(sender: str, recipient: str, kind: str) -> bool:
    return (sender.partition(":")[0], recipient.partition(":")[0], kind) in ALLOWED


def may_see(client: str, resource: str, hospital: Hospital) -> bool:
    """The operator sees and changes every resource's schedule, and a desk its own department's."""
    if resource not in hospital.resources:
        return role_of(client) == "operator"
    return role_of(client) == "operator" or department_of(client) == hospital.resources[resource].department


def exists(address: str, hospital: Hospital) -> bool:
    """Whether an agent can have this address."""
    role, name = role_of(address), name_of(address)
    return (
        address == OFFICE or (role == "patient" and bool(name)) or (role == "resource" and name in hospital.resources)
    )
