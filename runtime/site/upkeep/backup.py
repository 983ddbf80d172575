"""Backups of a site's folders, taken while it runs, and the files that they are made of.

A backup is itself a site's folders. Its databases need not be of one instant, because agents catch up with each other.
"""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from sooner.broker.site.files import make_folder, sync, write_private
from sooner.broker.site.keys import parse_grants
from sooner.broker.site.shelf import CLOCK, KEYS, FolderShelf
from sooner.runtime.site.databases import PatientFiles, databases_of
from sooner.runtime.site.folders import (
    HOSPITAL,
    SECRET,
    SETTINGS,
    Part,
    own_parts,
    read_saved_hospital,
    read_secret,
)
from sooner.runtime.site.postgres import open_store
from sooner.runtime.site.store import DamagedError, Database, Rows, read_whole
from sooner.runtime.site.upkeep.migration import copy_shelf, write_files
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital

_READERS: dict[str, Callable[[Path], object]] = {
    SECRET: read_secret,
    HOSPITAL: read_saved_hospital,
    KEYS: lambda path: parse_grants(FolderShelf(path.parent).read(KEYS), str(path)),
}


@dataclass
class BackedUp:
    part: Part
    databases: int = 0
    left_out: list[Path] = field(default_factory=list)
    """The files that are damaged or missing."""


def back_up(site: Path, out: Path) -> list[BackedUp]:
    """All that is sound of each part that is here. The backup appears once it is finished, or not at all."""
    parts = own_parts(site)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(Fault(str(out), "this exists already.", "Name a new folder, such as one with the date."))
    out.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(dir=out.parent, prefix=".sooner-"))
    try:
        done = [_back_up_part(part, part.home_in(scratch)) for part in parts]
        os.replace(scratch, out)
        sync(out.parent)
        return done
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _back_up_part(part: Part, folder: Path) -> BackedUp:
    done = BackedUp(part)
    make_part_folder(Part(folder, part.settings))
    for name in *plain_files(part), SETTINGS:
        if name == SETTINGS or is_sound(part.folder / name):
            write_private(folder / name, (part.folder / name).read_bytes())
        else:
            done.left_out.append(part.folder / name)
    if part.settings.store:
        with closing(open_store(part.settings.store, part.settings.broker_key)) as store:
            if part.settings.role == "broker":
                copy_shelf(store, FolderShelf(folder))
            else:
                done.databases = write_files(store, folder)
        return done
    if agreed := FolderShelf(part.folder).read(CLOCK):
        write_private(folder / CLOCK, agreed)
    for name in database_names(part, hospital_of(part)):
        try:
            copy_database(part.folder / name, folder / name)
            done.databases += 1
        except DamagedError:
            done.left_out.append(part.folder / name)
            enrol(folder, name)  # so that a restore knows that it is lacking
    return done


def make_part_folder(part: Part) -> None:
    make_folder(PatientFiles(part.folder).folder if has_patient_files(part) else part.folder)


def has_patient_files(part: Part) -> bool:
    return part.settings.role == "patients" and not part.settings.store


def plain_files(part: Part) -> list[str]:
    """What a part needs besides its settings and its databases."""
    return [name for name in _READERS if name != KEYS or (part.settings.role == "broker" and not part.settings.store)]


def hospital_of(part: Part) -> Hospital | None:
    return part.hospital if is_sound(part.folder / HOSPITAL) else None


def database_names(part: Part, hospital: Hospital | None) -> list[str]:
    """Those that the part should have, whether or not it does. With no hospital file it cannot miss a resource's."""
    role, files = part.settings.role, PatientFiles(part.folder)
    if role not in ("department", "patients"):
        return sorted(path.name for path in part.folder.glob("*.db")) if role in ("portal", "link") else []
    paths = list(databases_of(part.folder, hospital or Hospital(), part.settings.department).values())
    if role == "patients":
        paths += map(files.database, [*(files.stems() if files.folder.is_dir() else ()), *files.missing()])
    elif hospital is None:
        paths = sorted(part.folder.glob("*.db"))
    return [str(path.relative_to(part.folder)) for path in paths]


def enrol(folder: Path, name: str) -> None:
    """If this is a patient's database."""
    if (path := folder / name).parent == (files := PatientFiles(folder)).folder:
        files.enrol(path.stem)


def is_sound(path: Path) -> bool:
    try:
        _READERS.get(path.name, read_whole)(path)
    except (DamagedError, InputError):
        return False
    return True


def copy_database(source: Path | None, path: Path, rows: Rows | None = None) -> None:
    """A checked copy, or with no source an empty database. It appears with `rows` written, or not at all."""
    scratch = path.with_suffix(".part")
    try:
        if source:
            with closing(Database(source)) as database:
                database.copy_to(scratch)
        with closing(Database(scratch) if source else Database.create(scratch)) as copy:
            copy.read()
            if rows:
                copy.write(rows)
        scratch.rename(path)
        sync(path.parent)
    except DamagedError:
        raise DamagedError(source or path) from None
    finally:
        scratch.unlink(missing_ok=True)
