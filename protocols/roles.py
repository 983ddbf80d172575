"""Who may send what to whom on a live site. The broker enforces this, and each agent checks it again.

Each kind of message states its own `routes`, by role alone. Whether a slot, a deal or an appointment is the sender's
own is the recipient's to check.
"""

from functools import cache
from itertools import product
from urllib.parse import quote, unquote

from sooner.protocols.message import OFFICE, Body, department_of, name_of, role_of
from sooner.protocols.wire import class_of
from sooner.schedule.hospital import Hospital

CLIENTS = frozenset({"operator", "desk", "portal", "link"})
"""The roles that make requests. Unlike agents they may come and go, and any number may share a key."""


def signed(address: str, key: str) -> str:
    """A client's address with the name of its key. The broker admits no client under another key's name."""
    return f"{address}~{quote(key, safe='')}"


def key_of(address: str) -> str:
    """The name of the key that a client is using. It is empty for an agent, and for a client of wire version 1."""
    return unquote(address.rpartition("/")[2].partition("~")[2]) if role_of(address) in CLIENTS else ""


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


def is_confidential(kind: str) -> bool:
    return bool(getattr(class_of(kind), "confidential", False))


def may_see(client: str, resource: str, hospital: Hospital) -> bool:
    """A desk sees its own department's resources, and other clients all. What each may ask is a matter of routes."""
    if role_of(client) != "desk":
        return role_of(client) in CLIENTS
    return resource in hospital.resources and department_of(client) == hospital.resources[resource].department


def exists(address: str, hospital: Hospital) -> bool:
    """Whether an agent can have this address."""
    role, name = role_of(address), name_of(address)
    return (
        address == OFFICE or (role == "patient" and bool(name)) or (role == "resource" and name in hospital.resources)
    )
