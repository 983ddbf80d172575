"""Who may send what to whom on a live site. The broker enforces this, and each agent checks it again.

Each kind of message states its own `routes`, by role alone. Whether a slot, a deal or an appointment is the sender's
own is the recipient's to check.
"""

from functools import cache
from itertools import product

from sooner.protocols.message import OFFICE, Body, department_of, name_of, role_of
from sooner.protocols.wire import class_of
from sooner.schedule.hospital import Hospital


@cache
def routes_of(body: type[Body]) -> frozenset[tuple[str, str]]:
    """Each pair of a sender's role and a recipient's that may use this kind."""
    sides = (route.partition("->") for route in body.routes.split(";"))
    return frozenset(pair for senders, _, recipients in sides for pair in product(senders.split(), recipients.split()))


def may_send(sender: str, recipient: str, kind: str) -> bool:
    body = class_of(kind)
    return body is not None and (sender.partition(":")[0], recipient.partition(":")[0]) in routes_of(body)


def is_read_only(kind: str) -> bool:
    body = class_of(kind)
    return body is not None and body.read_only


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
