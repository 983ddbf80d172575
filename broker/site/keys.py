"""The keys that the broker knows, and the role that each was given."""

import fcntl
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

import zmq
from pydantic import TypeAdapter
from zmq.utils import z85

from sooner.broker.logs import warn
from sooner.broker.site.files import private, write_private
from sooner.schedule.errors import Fault, InputError

VERSION = 1
DOMAIN = b"sooner"

KeyRole = Literal["department", "patients", "operator", "portal", "link"]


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


def read_grants(path: Path) -> list[Grant]:
    try:
        document = json.loads(path.read_bytes())
        if document["version"] > VERSION:
            cause = f"this is a version {document['version']} list of keys, and this sooner reads version {VERSION}."
            raise InputError(Fault(str(path), cause, "Upgrade sooner."))
        return TypeAdapter(list[Grant]).validate_python(document["keys"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            Fault(str(path), "this list of keys is missing or damaged.", "Run `sooner restore` with a backup.")
        ) from None


def write_grants(path: Path, grants: Iterable[Grant]) -> None:
    write_private(path, json.dumps({"version": VERSION, "keys": list(map(asdict, grants))}, indent=1).encode())


@contextmanager
def changing_grants(path: Path) -> Iterator[list[Grant]]:
    """Under a lock, so that an addition cannot undo a revocation made at the same moment."""
    with open(path.with_suffix(".lock"), "wb", opener=private) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        grants = read_grants(path)
        yield grants
        write_grants(path, grants)


class Authenticator:
    """Answers ZeroMQ's question whether a key may connect. Without one, CURVE would let any key in."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], path: Path) -> None:
        self._path = path
        self._stamp: object = ()
        self._strangers: set[str] = set()
        self.grants: dict[str, Grant] = {}
        self.refresh()
        self.socket = context.socket(zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")

    def refresh(self) -> None:
        """Read the list again if it has changed."""
        stamp = None
        with suppress(OSError):
            status = self._path.stat()
            stamp = status.st_ino, status.st_mtime_ns, status.st_size
        if stamp != self._stamp:
            self._stamp = stamp
            self.grants = {grant.public_key: grant for grant in read_grants(self._path) if not grant.revoked}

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
