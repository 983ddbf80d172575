"""What a folder knows of where it is, so that a copy of it cannot pass for it. See `admission` for the rules."""

import json
import secrets
import socket
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from sooner.broker.site.files import write_private
from sooner.protocols.link import Place

SECRET, _CLAIM, _ADMITTED = "secret.key", "claim.json", "admitted.json"


def place_of(folder: Path) -> Place:
    key = (folder / SECRET).stat()
    place = Place(socket.gethostname(), str(folder.resolve()), f"{key.st_ino}-{key.st_ctime_ns}")
    with suppress(OSError, ValueError, TypeError):
        if (claimed := Place(**json.loads((folder / _CLAIM).read_bytes()))).is_same(place):
            return replace(place, claim=claimed.claim)
    return place


def claim(folder: Path) -> None:
    """Leave an operator's word that this copy is to take over. It names the place, so a further copy cannot use it."""
    write_private(folder / _CLAIM, json.dumps(asdict(replace(place_of(folder), claim=secrets.token_hex(8)))).encode())


def note_admitted(folder: Path, place: Place, now: float) -> None:
    with suppress(OSError):  # the agents say so if the disk is full
        write_private(folder / _ADMITTED, json.dumps({"place": asdict(place), "at": now}).encode())


def last_admitted(folder: Path) -> tuple[Place, float] | None:
    """Where this department was, and what the time was, when the broker last vouched for both."""
    with suppress(OSError, ValueError, TypeError, KeyError):
        noted = json.loads((folder / _ADMITTED).read_bytes())
        return Place(**noted["place"]), float(noted["at"])
    return None
