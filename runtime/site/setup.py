"""Making a site's folders, bringing them up to date with the hospital file, and adding and revoking keys.

These work on files alone, so they need no running site. Daemons notice the changes by themselves.
"""

import re
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import zmq

from sooner.broker.site.files import make_folder
from sooner.broker.site.keys import SERVICES, Grant, KeyRole, changing_grants, write_grants
from sooner.broker.site.shelf import FolderShelf
from sooner.runtime.site.databases import PatientFiles, databases_of
from sooner.runtime.site.folders import (
    VERSION,
    Part,
    Settings,
    find_part,
    home_of,
    own_parts,
    parts_in,
    read_part,
    write_hospital,
    write_part,
    write_settings,
)
from sooner.runtime.site.set_aside import remove_set_aside
from sooner.runtime.site.store import Database
from sooner.runtime.site.upkeep.migration import migrate
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital
from sooner.schedule.wording import listed, quoted

_TOP_FOLDERS = ("part.toml", "broker", "patients", "operator", "departments", "keys")


def create_site(site: Path, hospital: Hospital, addresses: Sequence[str] = (), store: str = "") -> list[Part]:
    """`addresses` replace those in the hospital file. With `store`, the hub keeps its state there."""
    if any((site / name).exists() for name in _TOP_FOLDERS):
        remedy = f"To change it, run `sooner update {site} --hospital FILE`. For a new site, name another folder."
        raise InputError(Fault(str(site), "there is a site here already.", remedy))
    site.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        public, secret = _new_key()
        settings = Settings(version=VERSION, role="broker", broker_key=public, **_addresses(hospital, addresses))
        broker = write_part(home_of(site, "broker"), settings, secret, hospital)
        write_grants(FolderShelf(broker.folder), [])
        parts = [broker, _add_part(site, broker, "patients"), _add_part(site, broker, "operator")]
        parts += [_add_part(site, broker, "department", name) for name in _departments(hospital)]
        if store:
            for part in migrate(site, store):
                remove_set_aside(part.folder)
        return [read_part(part.folder) for part in parts]
    except BaseException:
        for name in _TOP_FOLDERS:
            shutil.rmtree(site / name, ignore_errors=True)
        raise


def update_site(site: Path, hospital: Hospital, source: Path, *addresses: str) -> list[Part]:
    """Give the new hospital to every folder that is here. Return them, with those of any new departments last."""
    parts = parts_in(site)
    if faults := [fault for part in parts for fault in _misfits(part.hospital, hospital, source)]:
        raise InputError(*dict.fromkeys(faults))
    updated = []
    for part in parts:
        settings = part.settings
        if settings.role == "department" and not settings.added:
            known = databases_of(part.folder, part.hospital, settings.department)
            for agent, path in databases_of(part.folder, hospital, settings.department).items():
                if agent not in known and not path.exists():
                    Database.create(path).close()
        if addresses or _addresses(hospital) != _addresses(part.hospital):
            settings = settings.model_copy(update=_addresses(hospital, addresses))
            write_settings(part.folder, settings)
        write_hospital(part.folder, hospital)
        updated.append(Part(part.folder, settings))
    for old, broker in zip(parts, list(updated), strict=True):
        if broker.settings.role == "broker":
            new = [name for name in _departments(hospital) if name not in _departments(old.hospital)]
            updated += [_add_part(broker.folder.parent, broker, "department", name) for name in new]
    return updated


def add_key(site: Path, name: str, role: KeyRole, department: str, out: Path | None) -> Part:
    broker = find_part(site, "broker")
    if not re.fullmatch(r"\w[\w .@-]{0,59}", name):
        raise InputError(Fault(f"key {quoted(name)}", "this is not a usable name.", "Use letters, digits and hyphens."))
    if role == "department" and department not in (known := _departments(broker.hospital)):
        raise InputError(Fault("--department", f"there is no {quoted(department)}.", f"Use {listed(known, 'or')}."))
    return _issue(out or broker.folder.parent / "keys" / name, broker, name, role, department, added=True)


def service_part(site: Path, role: Literal["portal", "link"], link: str = "") -> Part:
    """The folder of the portal or of a link. On the broker's host it is made on first use, with a key of its own."""
    parts = own_parts(site)
    if found := next((part for part in parts if (part.settings.role, part.settings.link) == (role, link)), None):
        return found
    if role == "link" and not re.fullmatch(r"\w[\w.-]{0,59}", link):
        raise InputError(
            Fault(f"link {quoted(link)}", "this is not a usable name.", "Use letters, digits and hyphens.")
        )
    if (broker := next((part for part in parts if part.settings.role == "broker"), None)) is None:
        remedy = f"Run this once on the broker's host. Its folder, {home_of(Path('SITE'), role, link)}, can then move."
        raise InputError(Fault(str(site), f"the {role} has no key here.", remedy))
    folder = home_of(broker.folder.resolve().parent if broker.folder == site else site, role, link)
    return _issue(folder, broker, f"links/{link}" if link else role, role, link=link)


def revoke_key(site: Path, name: str) -> None:
    with find_part(site, "broker").shelf() as shelf, changing_grants(shelf) as grants:
        if all(grant.name != name for grant in grants):
            raise InputError(Fault(f"key {quoted(name)}", "there is no such key.", "`sooner key list` shows them."))
        grants[:] = [replace(grant, revoked=True) if grant.name == name else grant for grant in grants]


def _add_part(site: Path, broker: Part, role: KeyRole, department: str = "") -> Part:
    name = f"departments/{department}" if department else role
    part = _issue(home_of(site, role, department), broker, name, role, department)
    if role == "patients":
        make_folder(PatientFiles(part.folder).folder)
    if role != "operator":
        for path in databases_of(part.folder, broker.hospital, department).values():
            Database.create(path).close()
    return part


def _issue(
    folder: Path, broker: Part, name: str, role: KeyRole, department: str = "", *, link: str = "", added: bool = False
) -> Part:
    with broker.shelf() as shelf, changing_grants(shelf) as grants:
        # The portal or a link may need a further key, as on a standby hub. Revoking the name revokes them all.
        if any(grant.name == name and (grant.role != role or role not in SERVICES) for grant in grants):
            raise InputError(Fault(f"key {quoted(name)}", "this name has been used.", "Choose another."))
        if folder.exists():
            raise InputError(Fault(str(folder), "this exists already.", "Name a new folder."))
        public, secret = _new_key()
        own = {"role": role, "department": department, "link": link, "listen": "", "store": "", "added": added}
        part = write_part(folder, broker.settings.model_copy(update=own), secret, broker.hospital)
        grants.append(Grant(name, role, public, department))
    return part


def _addresses(hospital: Hospital, given: Sequence[str] = ()) -> dict[str, Any]:
    first, *standbys = given or (hospital.broker_address, *hospital.standby_addresses)
    return {"broker": first, "standbys": standbys}


def _new_key() -> tuple[str, str]:
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()


def _departments(hospital: Hospital) -> list[str]:
    return list(dict.fromkeys(resource.department for resource in hospital.resources.values()))


def _misfits(old: Hospital, new: Hospital, source: Path) -> list[Fault]:
    """The changes that would strand appointments."""
    faults = []
    if old.clock != new.clock:
        remedy = f'Keep timezone = "{old.clock.zone}", or export the book and load it into a new site.'
        faults.append(Fault(str(source), "the time zone of a site cannot change.", remedy))
    remedy = "Keep it in the file as it was, close it with `sooner close`, and add any successor under a new name."
    for name, before in old.resources.items():
        if (after := new.resources.get(name)) is None:
            cause = "it is missing, and may have appointments."
        elif after.department != before.department:
            cause = f"its database is with {before.department}, so it cannot change department."
        elif (after.slot_minutes is None) != (before.slot_minutes is None):
            cause = "it cannot change between per_day and slot_minutes."
        else:
            continue
        faults.append(Fault(f"{source}, resource {quoted(name)}", cause, remedy))
    return faults
