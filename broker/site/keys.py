"""The keys that the broker knows, and the role that each was given.

A revoked key stays in the list, so that its name is never given to somebody else.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import Literal

import zmq
from pydantic import TypeAdapter
from zmq.utils import z85

from sooner.broker.logs import warn
from sooner.broker.site.shelf import KEYS, Shelf
from sooner.protocols.link import PATIENTS
from sooner.protocols.message import OFFICE, department_of, name_of, role_of
from sooner.protocols.roles import key_of
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital

VERSION = 2
"""Version 2 has the roles of the portal and the links."""
DOMAIN = b"sooner"

KeyRole = Literal["department", "patients", "operator", "portal", "link"]
SERVICES = "portal", "link"


@dataclass(frozen=True, slots=True)
class Grant:
    name: str
    role: KeyRole
    public_key: str
    department: str = ""
    revoked: bool = False

    @property
    def part(self) -> str:
        return self.name if self.role == "link" else self.department or self.role

    def may_serve(self, address: str, hospital: Hospital) -> bool:
        """Whether a process with this key may send and receive under this address."""
        role, name = role_of(address), name_of(address)
        if key_of(address) not in ("", self.name):
            return False
        if self.role in ("operator", "portal"):
            return role == self.role
        if self.role == "link":
            return role == "link" and f"links/{name.partition('/')[0]}" == self.name
        if self.role == "patients":
            return address in (OFFICE, PATIENTS) or role == "patient"
        if role == "resource" and name in hospital.resources:
            return hospital.resources[name].department == self.department
        return department_of(address) == self.department


def read_grants(shelf: Shelf) -> list[Grant]:
    try:
        return parse_grants(shelf.read(KEYS), shelf.place(KEYS))
    except OSError as error:
        cause = f"this list of keys cannot be read ({error.strerror})."
        raise InputError(Fault(shelf.place(KEYS), cause, "Give it to the user that the broker runs as.")) from None


@lru_cache(maxsize=1)
def _parsed(content: bytes) -> tuple[int, tuple[Grant, ...]]:
    document = json.loads(content)
    version = int(document["version"])
    return version, TypeAdapter(tuple[Grant, ...]).validate_python(document["keys"]) if version <= VERSION else ()


def parse_grants(content: bytes | None, place: str) -> list[Grant]:
    try:
        version, grants = _parsed(content or b"")
    except (ValueError, KeyError, TypeError):
        remedy = "Run `sooner restore` with a backup."
        raise InputError(Fault(place, "this list of keys is missing or damaged.", remedy)) from None
    if version > VERSION:
        cause = f"this is a version {version} list of keys, and this sooner reads version {VERSION}."
        raise InputError(Fault(place, cause, "Upgrade sooner."))
    return list(grants)


def write_grants(shelf: Shelf, grants: Iterable[Grant]) -> None:
    shelf.write(KEYS, json.dumps({"version": VERSION, "keys": list(map(asdict, grants))}, indent=1).encode())


@contextmanager
def changing_grants(shelf: Shelf) -> Iterator[list[Grant]]:
    """Under a lock, so that an addition cannot undo a revocation made at the same moment."""
    with shelf.locked():
        grants = read_grants(shelf)
        yield grants
        write_grants(shelf, grants)


class Authenticator:
    """Answers ZeroMQ's question whether a key may connect. Without one, CURVE would let any key in."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], shelf: Shelf) -> None:
        self._shelf = shelf
        self._strangers: set[str] = set()
        self.grants = self._valid()
        self.trouble: str | None = None
        self.socket = context.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")

    def refresh(self) -> None:
        """Read the list again. One that cannot be read must not stop the site, so then the last one stands."""
        try:
            self.grants, self.trouble = self._valid(), None
        except InputError as error:
            if not self.trouble:
                warn("the list of keys cannot be read, so the last one stands", role="broker")
            self.trouble = " ".join([*str(error).split(), "Until then no key is added or revoked."])

    def _valid(self) -> dict[str, Grant]:
        return {grant.public_key: grant for grant in read_grants(self._shelf) if not grant.revoked}

    def answer(self) -> None:
        version, request, _, host, _, mechanism, *credentials = self.socket.recv_multipart()
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        if key.decode() in self.grants:
            self.socket.send_multipart([version, request, b"200", b"OK", key, b""])
            return
        self.socket.send_multipart([version, request, b"400", b"Unknown key", b"", b""])
        if key.decode() not in self._strangers and len(self._strangers) < 1_000:
            self._strangers.add(key.decode())
            warn("unknown or revoked key refused", role="broker", host=host.decode(errors="replace"), key=key.decode())
