"""Backups of a site's folders, taken while it runs, and putting them back."""

import os
import shutil
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from sooner.agents.site.databases import PatientFiles, databases_of
from sooner.agents.site.store import DamagedError, Database, logs_of, read_whole
from sooner.broker.site.files import locked, make_folder, sync, write_private
from sooner.formats.site import HOSPITAL, KEYS, SECRET, SETTINGS, Part, home_of, own_parts, read_part
from sooner.schedule.errors import Fault, InputError, SoonerError


@dataclass(frozen=True)
class Restored:
    part: Part
    from_backup: int
    rebuilt: int
    """Databases that start empty, and fill again from what the other agents know."""
    set_aside: Path | None


def back_up(site: Path, out: Path) -> list[tuple[Part, int]]:
    """Each part that is here, with its number of databases. The backup appears whole or not at all."""
    parts = own_parts(site)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(Fault(str(out), "this exists already.", "Name a new folder, such as one with the date."))
    out.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(dir=out.parent, prefix=".sooner-"))
    try:
        counts = []
        for part in parts:
            folder = home_of(scratch, part.settings.role, part.settings.department)
            _copy_settings(part, folder)
            names = _database_names(part)
            for name in names:
                _copy_database(part.folder / name, folder / name)
            counts.append((part, len(names)))
        os.replace(scratch, out)
        sync(out.parent)
        return counts
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def restore(site: Path, backup: Path | None, *, everything: bool, rebuild: bool) -> list[Restored]:
    """Replace the databases that are damaged or missing, or else `everything`. What is replaced is kept."""
    saved = {part.name: part for part in own_parts(backup)} if backup else {}
    parts = _parts_to_restore(site, saved)
    with ExitStack() as locks:
        plans = []
        for part in parts:
            source = saved.get(part.name)
            if source and source.settings.broker_key != part.settings.broker_key:
                raise InputError(Fault(str(backup), "this is a backup of another site.", "Name one of this site's."))
            offered = _database_names(source) if source else []
            names = dict.fromkeys([*_database_names(part, strict=False), *offered])
            wanted = [name for name in names if (everything and source) or not _is_whole(part.folder / name)]
            if wanted:
                locks.enter_context(locked(part.folder))
                plans.append((part, _sources(part, wanted, source, set(offered), rebuild or everything)))
        return [_replace(part, sources) for part, sources in plans]


def _parts_to_restore(site: Path, saved: dict[str, Part]) -> list[Part]:
    """A part's own folder stands for that part alone. In a site's folder, lost parts come back."""
    if (site / SETTINGS).is_file():
        return own_parts(site)
    present = own_parts(site) if not saved or any(site.glob(f"**/{SETTINGS}")) else []
    if {part.settings.broker_key for part in present} - {part.settings.broker_key for part in saved.values()} and saved:
        raise InputError(Fault(str(site), "the backup is of another site.", "Name one of this site's."))
    for name in saved.keys() - {part.name for part in present}:
        folder = home_of(site, saved[name].settings.role, saved[name].settings.department)
        _copy_settings(saved[name], folder)
        present.append(read_part(folder))
    return present


def _sources(
    part: Part, wanted: list[str], source: Part | None, offered: set[str], may_be_empty: bool
) -> dict[str, Path | None]:
    sources: dict[str, Path | None] = {}
    for name in wanted:
        if source and name in offered:
            read_whole(source.folder / name)
            sources[name] = source.folder / name
        elif may_be_empty:
            sources[name] = None
        else:
            raise SoonerError(
                f"{part.folder / name}: this database is damaged or missing, and there is no backup of it.\n"
                "  Name a backup that has it, or pass --rebuild to start it empty. Nothing was changed."
            )
    return sources


def _replace(part: Part, sources: dict[str, Path | None]) -> Restored:
    aside = None
    if part.settings.role == "patients":
        PatientFiles(part.folder).folder.mkdir(mode=0o700, exist_ok=True)
    for name, source in sources.items():
        path = part.folder / name
        for old in filter(Path.exists, (path, *logs_of(path))):
            aside = aside or Path(tempfile.mkdtemp(dir=part.folder, prefix=time.strftime("replaced-%Y-%m-%d-")))
            old.rename(aside / old.name)
        PatientFiles(part.folder).rest_mark(path.stem).unlink(missing_ok=True)
        if source:
            _copy_database(source, path)
        else:
            Database.create(path).close()
    rebuilt = sum(source is None for source in sources.values())
    return Restored(part, len(sources) - rebuilt, rebuilt, aside)


def _database_names(part: Part, *, strict: bool = True) -> list[str]:
    if part.settings.role not in ("department", "patients"):
        return []
    paths = list(databases_of(part.folder, part.hospital, part.settings.department).values())
    if part.settings.role == "patients" and ((files := PatientFiles(part.folder)).folder.is_dir() or strict):
        paths += map(files.database, files.stems())
    return [str(path.relative_to(part.folder)) for path in paths]


def _is_whole(path: Path) -> bool:
    try:
        read_whole(path)
    except DamagedError:
        return False
    return True


def _copy_settings(part: Part, folder: Path) -> None:
    make_folder(folder)
    if part.settings.role == "patients":
        PatientFiles(folder).folder.mkdir(mode=0o700, exist_ok=True)
    for name in SECRET, HOSPITAL, *([KEYS] if part.settings.role == "broker" else []), SETTINGS:
        write_private(folder / name, (part.folder / name).read_bytes())


def _copy_database(source: Path, path: Path) -> None:
    scratch = path.with_suffix(".part")
    try:
        with closing(Database(source)) as database:
            database.copy_to(scratch)
        try:
            read_whole(scratch)
        except DamagedError:
            raise DamagedError(source) from None
        scratch.rename(path)
        sync(path.parent)
    finally:
        scratch.unlink(missing_ok=True)
