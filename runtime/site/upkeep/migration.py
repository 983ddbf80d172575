"""Moves a hub's state between the files of its folders and the shared store.

A backup always has the form of files. So a migration and a restore are the same step in one direction, and a backup is
that step in the other.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from sooner.broker.site.files import locked, make_folder
from sooner.broker.site.keys import read_grants, write_grants
from sooner.broker.site.shelf import CLOCK, COPIES, ERASED, KEYS, FolderShelf, Shelf
from sooner.protocols.message import OFFICE
from sooner.runtime.site.databases import PatientFiles, databases_of
from sooner.runtime.site.folders import Part, own_parts, write_settings
from sooner.runtime.site.postgres import PLACE, Postgres, check_url
from sooner.runtime.site.set_aside import new_set_aside
from sooner.runtime.site.store import Database, MissingError, Rows, flat, logs_of, read_whole
from sooner.schedule.errors import Fault, InputError, SoonerError
from sooner.schedule.hospital import Hospital


def migrate(site: Path, url: str) -> list[Part]:
    """Move the broker's and the patient agents' state, whichever are here. If it breaks off, it can be run again."""
    check_url(url)
    hub = [part for part in own_parts(site) if part.settings.role in ("broker", "patients")]
    if not (parts := [part for part in hub if not part.settings.store]):
        cause = "its state is in a shared store already." if hub else "neither the broker nor the patients are here."
        raise InputError(Fault(str(site), cause, "Name the folders of a hub that keeps its state in files."))
    with ExitStack() as stack:
        for part in parts:
            stack.enter_context(locked(part.folder))
        store = stack.enter_context(closing(Postgres(url, parts[0].settings.broker_key)))
        with store.transaction():
            if store.is_empty:
                store.create()
            for part in parts:
                _put(part, store)
        for part in parts:
            write_settings(part.folder, part.settings.model_copy(update={"store": url}))
            office, files = _office_of(part.folder), PatientFiles(part.folder)
            aside = new_set_aside(part.folder)
            for path in office, *logs_of(office), files.folder, files.roll, *(part.folder / n for n in (KEYS, ERASED)):
                with suppress(FileNotFoundError):
                    path.rename(aside / path.name)
    return parts


def _put(part: Part, store: Postgres) -> None:
    if store.epoch("broker" if part.settings.role == "broker" else "patients"):
        raise SoonerError(
            f"{PLACE}: this site has run on it, so it is newer than {part.folder}.\n"
            "  For a standby, copy the active hub's folders. Nothing was changed."
        )
    if part.settings.role == "broker":
        copy_shelf(shelf := FolderShelf(part.folder), store)
        store.write(COPIES, shelf.read(COPIES) or b"{}")
    else:
        store.replace_rows(rows_in(part.folder))


def copy_shelf(source: Shelf, target: Shelf) -> None:
    """A key that either of them has revoked stays revoked."""
    grants = {grant.public_key: grant for grant in read_grants(source)}
    with suppress(InputError):
        for grant in read_grants(target):
            if grant.revoked or grant.public_key not in grants:
                grants[grant.public_key] = grant
    write_grants(target, grants.values())
    for name in CLOCK, ERASED:
        if target.read(name) is None and (content := source.read(name)):
            target.write(name, content)


def rows_in(folder: Path, office_rows: Rows | None = None) -> Iterator[tuple[str, Rows]]:
    """Of each agent in the folder of the patient agents."""
    files = PatientFiles(folder)
    if lost := files.missing():
        raise MissingError(files.database(lost[0]))
    yield OFFICE, {**flat(read_whole(_office_of(folder))), **(office_rows or {})}
    for stem in files.stems():
        yield stem, flat(read_whole(files.database(stem)))


def write_files(store: Postgres, folder: Path) -> int:
    """Every agent's rows as of one instant, each in a database. Return how many there are."""
    files = PatientFiles(folder)
    make_folder(files.folder)
    with store.snapshot():
        agents = dict.fromkeys([OFFICE, *store.agents()])
        for agent in agents:
            with closing(Database.create(_office_of(folder) if agent == OFFICE else files.database(agent))) as database:
                database.write(flat(store.rows_of(agent)))
            if agent != OFFICE:
                files.enrol(agent)
    return len(agents)


def _office_of(folder: Path) -> Path:
    return databases_of(folder, Hospital(), "")[OFFICE]
