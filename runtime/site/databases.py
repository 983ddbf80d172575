"""Where each agent's database is.

Each agent has a file of its own, so that damage to one costs only that agent, and no two processes share a lock.
"""

import os
import re
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path

from sooner.broker.site.files import make_folder, touch
from sooner.protocols.message import OFFICE, resource_address
from sooner.runtime.site.store import DamagedError
from sooner.schedule.hospital import Hospital

FOLDER, ROLL = "agents", "roll"


def databases_of(folder: Path, hospital: Hospital, department: str) -> dict[str, Path]:
    """By address: the files of a department's resources, or with no department the office's."""
    if not department:
        return {OFFICE: folder / "office.db"}
    names = [name for name, resource in hospital.resources.items() if resource.department == department]
    return {resource_address(name): folder / _file_name(name) for name in names}


def _file_name(resource: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", resource)[:60]
    return f"{plain}.db" if plain == resource else f"{plain}.{blake2b(resource.encode(), digest_size=4).hexdigest()}.db"


def stem_of(address: str) -> str:
    """A patient's file is named by a digest, so that no path in a log names a patient."""
    return blake2b(address.encode(), digest_size=16).hexdigest()


class PatientFiles:
    def __init__(self, part: Path) -> None:
        self.folder = part / FOLDER
        self.roll = part / ROLL
        """An empty file for each database there has been, so that a lost one is not taken for a new patient."""

    def database(self, stem: str) -> Path:
        return self.folder / f"{stem}.db"

    def rest_mark(self, stem: str) -> Path:
        """An empty file beside the database of an agent with no unfinished business, which can wait for a message."""
        return self.folder / f"{stem}.rest"

    def enrol(self, stem: str) -> None:
        make_folder(self.roll)
        touch(self.roll / stem)

    def enrolled(self, stem: str) -> bool:
        return (self.roll / stem).exists()

    def missing(self) -> list[str]:
        """The stems of the databases that have been lost."""
        stems: set[str] = set()
        with suppress(FileNotFoundError):
            stems = set(os.listdir(self.roll))  # first, because a database is made before it is enrolled
            stems -= {name.removesuffix(".db") for name in os.listdir(self.folder) if name.endswith(".db")}
        return sorted(stems)

    def stems(self, *, unrested: bool = False) -> list[str]:
        if not self.folder.is_dir():
            raise DamagedError(self.folder, "this folder is missing.")
        names = set(os.listdir(self.folder))
        stems = (name.removesuffix(".db") for name in names if name.endswith(".db"))
        return sorted(stem for stem in stems if not (unrested and f"{stem}.rest" in names))
