"""Putting back what a site's folders have lost. Nothing is written until all of it has been found."""

from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

from sooner.agents.live.office.roll_call import RESTORED
from sooner.agents.live.resource.agent import RESTORED as RESOURCE_RESTORED
from sooner.broker.site.files import locked, write_private
from sooner.broker.site.shelf import CLOCK, KEYS, FolderShelf
from sooner.runtime.site.databases import PatientFiles, databases_of
from sooner.runtime.site.folders import (
    HOSPITAL,
    SECRET,
    SETTINGS,
    Part,
    own_parts,
    read_saved_hospital,
    write_settings,
)
from sooner.runtime.site.places import claim
from sooner.runtime.site.postgres import PLACE, Postgres
from sooner.runtime.site.set_aside import new_set_aside
from sooner.runtime.site.store import Database, logs_of
from sooner.runtime.site.upkeep.backup import (
    copy_database,
    database_names,
    enrol,
    has_patient_files,
    hospital_of,
    is_sound,
    make_part_folder,
    plain_files,
)
from sooner.runtime.site.upkeep.losses import neighbours_of, parts_to_restore
from sooner.runtime.site.upkeep.migration import copy_shelf, rows_in
from sooner.schedule.errors import Fault, InputError, SoonerError
from sooner.schedule.hospital import Hospital

_OLD_KEYS = (
    "the list of keys is the backup's.\n"
    "  Revoke again any key that was revoked since, and add again any that was added."
)
_AWAITS = (
    "the site books nothing until every department has compared its calendars with this.\n"
    "  Start them all. `sooner status` names those that are awaited. Erase again whoever was erased since the backup."
)
_WITHOUT_BACKUP = {
    SECRET: "or make a key with the same role with `sooner key add`, and copy its secret.key here",
    HOSPITAL: "or copy it from another part's folder",
    KEYS: "or load an export of the book into a new site",
}


@dataclass
class Restored:
    part: Part
    files: dict[str, Path] = field(default_factory=dict)
    """Where each file that is no database comes from."""
    databases: dict[str, Path | None] = field(default_factory=dict)
    """The same. One with None starts empty, and fills again from what the other agents know."""
    shared: tuple[Postgres, Path] | None = None
    """The shared store, if it is to be filled, and the backup's folder for that."""
    notes: list[str] = field(default_factory=list)
    """What the operator has still to do."""
    set_aside: Path | None = None


def restore(site: Path, backup: Path | None, *, everything: bool, rebuild: bool) -> list[Restored]:
    """Replace what is damaged or missing, and with `everything` the sound databases too. What is replaced is kept."""
    saved = {part.name: part for part in own_parts(backup)} if backup else {}
    parts = parts_to_restore(site, list(saved.values()))
    if saved and len({part.settings.broker_key for part in (*parts, *saved.values())}) > 1:
        raise InputError(Fault(str(backup), "this is a backup of another site.", "Name one of this site's."))
    if saved and parts and not any(part.name in saved for part in parts):
        raise InputError(
            Fault(str(backup), f"this backup lacks {parts[0].name}.", "Name one made on that part's host.")
        )
    with ExitStack() as locks:
        plans = []
        for part in parts:
            plan = _plan_files(part, saved)
            if not part.settings.store:
                _plan_databases(plan, saved.get(part.name), everything, rebuild)
            elif part.name in saved:
                store = locks.enter_context(closing(Postgres(part.settings.store, part.settings.broker_key)))
                _plan_store(plan, store, saved[part.name], everything)
            if plan.files or plan.databases or plan.shared or _lacks_patients_folder(part):
                if part.folder.is_dir():
                    locks.enter_context(locked(part.folder))
                plans.append(plan)
        for plan in plans:
            _carry_out(plan)
        return plans


def _plan_files(part: Part, saved: dict[str, Part]) -> Restored:
    """`sooner update` may have run since the backup, so what it changes comes from a part that is still here."""
    plan, source = Restored(part), saved.get(part.name)
    for name in (name for name in plain_files(part) if not is_sound(part.folder / name)):
        current = [other.folder / name for other in neighbours_of(part)] if name == HOSPITAL else []
        old = [other.folder / name for other in (saved.values() if name == HOSPITAL else [source] if source else [])]
        if (found := next(filter(is_sound, [*current, *old]), None)) is None:
            remedy = f"Name a backup that has it, {_WITHOUT_BACKUP[name]}"
            if name == SECRET and part.settings.role == "broker":
                remedy = f"Name a backup that has it, {_WITHOUT_BACKUP[KEYS]}"
            raise _no_backup(part.folder / name, remedy)
        plan.files[name] = found
        if name == HOSPITAL and found not in current:
            plan.notes.append(
                f"{part.folder}: the hospital file is the backup's, and its hours may be out of date.\n"
                f"  Before you start this part, run: sooner update {part.folder} --hospital FILE"
            )
        elif name == KEYS:
            plan.notes.append(f"{part.folder}: {_OLD_KEYS}")
    if source and not (part.folder / SETTINGS).exists():
        plan.files[SETTINGS] = source.folder / SETTINGS
        for other in (other for other in neighbours_of(part) if other.name in saved):
            now, then = (
                each.settings.model_dump(include={"broker", "standbys"}) for each in (other, saved[other.name])
            )
            if now != then:
                plan.part = Part(part.folder, part.settings.model_copy(update=now))
    return plan


def _plan_databases(plan: Restored, source: Part | None, everything: bool, rebuild: bool) -> None:
    part = plan.part
    hospital = read_saved_hospital(plan.files.get(HOSPITAL, part.folder / HOSPITAL))
    known = dict.fromkeys(database_names(source, hospital_of(source) or hospital) if source else [])
    for name in {**dict.fromkeys(database_names(part, hospital)), **known}:
        copy = source.folder / name if source and (source.folder / name).exists() else None
        left_out = name in known and copy is None
        if (not (everything and source) or left_out) and is_sound(part.folder / name):
            continue
        if copy and not is_sound(copy):
            raise _damaged_backup(copy)
        if copy is None and not (rebuild or (everything and not left_out)):
            raise _no_backup(part.folder / name, "Name a backup that has it, or pass --rebuild to start it empty")
        plan.databases[name] = copy


def _plan_store(plan: Restored, store: Postgres, source: Part, everything: bool) -> None:
    """A hub whose folders are lost finds its state in the store, which is then left as it is."""
    broker = plan.part.settings.role == "broker"
    if not (store.is_empty or everything or (store.read(KEYS) is None if broker else not store.agents())):
        return
    if not (store.is_empty or store.try_lock("broker" if broker else "patients")):
        raise SoonerError(f"{PLACE}: a hub is running on it.\n  Stop every hub first, the standby too.")
    for name in [KEYS] if broker else database_names(source, source.hospital):
        if not is_sound(source.folder / name):
            raise _damaged_backup(source.folder / name)
    plan.shared = store, source.folder


def _damaged_backup(path: Path) -> SoonerError:
    return SoonerError(f"{path}: the backup's copy is damaged.\n  Name another backup. Nothing was changed.")


def _lacks_patients_folder(part: Part) -> bool:
    return has_patient_files(part) and not PatientFiles(part.folder).folder.is_dir()


def _no_backup(path: Path, remedy: str) -> SoonerError:
    return SoonerError(
        f"{path}: this is damaged or missing, and there is no backup of it.\n  {remedy}. Nothing was changed."
    )


def _carry_out(plan: Restored) -> None:
    """The settings come last, so that no daemon starts on half a folder."""
    part = plan.part
    make_part_folder(part)
    if plan.shared:
        _fill_store(plan, *plan.shared)
    [office] = databases_of(part.folder, Hospital(), "").values()
    for name, source in plan.databases.items():
        path = part.folder / name
        _set_aside(plan, path, *logs_of(path))
        PatientFiles(part.folder).rest_mark(path.stem).unlink(missing_ok=True)
        is_office = part.settings.role == "patients" and path == office
        copy_database(source, path, RESTORED if is_office else RESOURCE_RESTORED if part.settings.department else None)
        enrol(part.folder, name)
        if is_office:
            plan.notes.append(f"{path}: {_AWAITS}")
    for name, file in plan.files.items():
        _set_aside(plan, part.folder / name)
        if name == SETTINGS:
            write_settings(part.folder, part.settings)
        else:
            write_private(part.folder / name, file.read_bytes())
        if name == KEYS and not (part.folder / CLOCK).exists() and (agreed := FolderShelf(file.parent).read(CLOCK)):
            write_private(part.folder / CLOCK, agreed)
    if part.settings.role in ("patients", "department"):
        claim(part.folder)


def _fill_store(plan: Restored, store: Postgres, backup: Path) -> None:
    with store.transaction():
        if store.is_empty:
            store.create()
        if plan.part.settings.role == "broker":
            if store.read(KEYS) is None:
                plan.notes.append(f"{PLACE}: {_OLD_KEYS}")
            copy_shelf(FolderShelf(backup), store)
        else:
            store.next_epoch("patients")
            store.replace_rows(rows_in(backup, RESTORED))
            plan.notes.append(f"{PLACE}: {_AWAITS}")


def take_over(site: Path) -> Part:
    """An operator's word that this copy of a folder is the true one. It may be stale, so it counts as restored."""
    parts = [part for part in own_parts(site) if part.settings.role in ("patients", "department")]
    if len(parts) != 1 or parts[0].settings.store:
        remedy = "Name the folder of a department, or of patient agents that have no shared store."
        raise InputError(Fault(str(site), "this is not one folder that could take over.", remedy))
    [part] = parts
    with locked(part.folder):
        for path in databases_of(part.folder, part.hospital, part.settings.department).values():
            with closing(Database(path)) as database:
                database.write(RESOURCE_RESTORED if part.settings.department else RESTORED)
        claim(part.folder)
    return part


def _set_aside(plan: Restored, *paths: Path) -> None:
    for path in filter(Path.exists, paths):
        plan.set_aside = plan.set_aside or new_set_aside(plan.part.folder)
        path.rename(plan.set_aside / path.name)
