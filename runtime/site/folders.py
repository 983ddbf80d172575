"""A live site's folders: one for each part, holding all that it needs on a host of its own.

A folder has its own copy of the hospital file and its own key, so moving a part to another host is copying a folder.
"""

import json
import stat
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import unquote

import zmq
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from sooner.broker.logs import warn
from sooner.broker.site.files import make_folder, write_private
from sooner.broker.site.shelf import FolderShelf, Shelf
from sooner.formats.settings.toml import load_toml, validate
from sooner.runtime.site.places import SECRET as SECRET
from sooner.runtime.site.postgres import open_store
from sooner.runtime.site.processes import describe
from sooner.runtime.site.session import Session
from sooner.runtime.site.uplink import Credentials, new_tag
from sooner.schedule.errors import Fault, InputError, SoonerError
from sooner.schedule.hospital import Hospital
from sooner.schedule.policy import Policy
from sooner.schedule.wording import quoted

VERSION = 2
SETTINGS, HOSPITAL = "part.toml", "hospital.json"
_PROCESSES_IN_VERSION_1 = 32
"""Version 1 wrote its default into each part.toml, so there this number is nobody's choice."""

MOST_PROCESSES = 1_000

Address = Annotated[str, Field(pattern=r"^(tcp://[^\s/]+:\d{1,5}|ipc://\S.*)$")]
Role = Literal["broker", "department", "patients", "operator", "portal", "link"]


class Settings(BaseModel):
    """part.toml"""

    model_config = ConfigDict(extra="forbid")

    version: int
    role: Role
    department: str = ""
    link: str = ""
    broker: Address
    standbys: list[Address] = []
    """Where the broker is when a standby has taken over."""
    broker_key: Annotated[str, Field(pattern=r"^[\w.:+=^!/*?&<>()\[\]{}@%$#-]{40}$")]
    added: bool = False
    """True in the folder of an added key, which has no databases."""
    listen: str = ""
    processes: Annotated[int, Field(ge=1, le=MOST_PROCESSES)] | None = None
    memory_share: Annotated[float, Field(gt=0, le=1)] = 0.25
    store: Annotated[str, Field(pattern=r"^(postgres(ql)?://.*)?$", repr=False)] = ""
    connections: Annotated[int, Field(ge=1, le=100)] = 8


@dataclass(frozen=True)
class Part:
    folder: Path
    settings: Settings

    @property
    def name(self) -> str:
        return f"{self.settings.role} {self.settings.department or self.settings.link}".strip()

    @property
    def is_daemon(self) -> bool:
        """Whether `up` runs it. The portal and the links have options of their own, and so commands of their own."""
        return self.settings.role in ("broker", "patients", "department")

    def home_in(self, site: Path) -> Path:
        return home_of(site, self.settings.role, self.settings.department or self.settings.link)

    @cached_property
    def hospital(self) -> Hospital:
        return read_saved_hospital(self.folder / HOSPITAL)

    @property
    def secret_key(self) -> str:
        path = self.folder / SECRET
        if path.exists() and path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            raise InputError(Fault(str(path), "other users can read or change this key.", f"Run: chmod 600 {path}"))
        return read_secret(path)

    @property
    def credentials(self) -> Credentials:
        secret = self.secret_key
        endpoints = self.settings.broker, *self.settings.standbys
        return Credentials(endpoints, self.settings.broker_key, zmq.curve_public(secret.encode()).decode(), secret)

    @contextmanager
    def shelf(self) -> Iterator[Shelf]:
        """The broker's."""
        if self.settings.store:
            with closing(open_store(self.settings.store, self.settings.broker_key)) as store:
                yield store
        else:
            yield FolderShelf(self.folder)

    @property
    def listen(self) -> str:
        """Where the broker binds. What a host's own name resolves to there is seldom what other hosts reach."""
        if self.settings.listen or not self.settings.broker.startswith("tcp://"):
            return self.settings.listen or self.settings.broker
        host, _, port = self.settings.broker.removeprefix("tcp://").rpartition(":")
        try:
            ip_address(host.strip("[]"))
        except ValueError:
            host = "127.0.0.1" if host == "localhost" else "*"
        return f"tcp://{host}:{port}"

    def stamp(self) -> object:
        """Differs once the settings, the key or the hospital have been changed."""
        paths = [self.folder / name for name in (SETTINGS, SECRET, HOSPITAL)]
        return [path.stat().st_mtime_ns if path.exists() else None for path in paths]

    def session(self) -> Session:
        settings = self.settings
        address = {"portal": f"portal:{new_tag()}", "link": f"link:{settings.link}/{new_tag()}"}.get(settings.role)
        return Session(self.credentials, self.hospital, settings.department or None, address)


def watch_part(part: Part) -> Callable[[], Part | None]:
    """The part anew, once its files have changed to something usable. A slip in them must not stop what is running."""
    seen = part.stamp()

    def changed() -> Part | None:
        nonlocal seen
        if (stamp := part.stamp()) == seen:
            return None
        seen = stamp
        try:
            fresh = read_part(part.folder)
            _ = fresh.credentials, fresh.hospital
        except (SoonerError, OSError) as error:
            warn("changed settings not taken", part=part.name, error=describe(error)["error"])
            return None
        return fresh

    return changed


def home_of(site: Path, role: Role, name: str = "") -> Path:
    """`name` is that of a department or a link."""
    return site / f"{role}s" / name if name else site / role


def read_part(folder: Path) -> Part:
    path = folder / SETTINGS
    document = load_toml(path)
    _refuse_newer(path, document.get("version"))
    if (document.get("version"), document.get("processes")) == (1, _PROCESSES_IN_VERSION_1):
        del document["processes"]
    return Part(folder, validate(document, Settings, path))


def parts_in(site: Path) -> list[Part]:
    """SITE is one part's folder, or holds any of them. Parts that `sooner init` made come before added keys."""
    if (site / SETTINGS).is_file():
        return [read_part(site)]
    patterns = "*", "departments/*", "links/*", "keys/*"
    found = [path for pattern in patterns for path in sorted(site.glob(f"{pattern}/{SETTINGS}"))]
    if not found:
        cause = "there is no site here." if site.exists() else "there is no such folder."
        raise InputError(Fault(str(site), cause, f"Make one with: sooner init {site} --hospital FILE"))
    return sorted((read_part(path.parent) for path in found), key=lambda part: part.settings.added)


def find_part(site: Path, role: Role, department: str = "") -> Part:
    parts = [part for part in parts_in(site) if part.settings.role == role]
    for fold in str, str.casefold, _unescaped:
        for part in parts:
            if fold(part.settings.department) == fold(department):
                return part
    if role == "department":
        here = ", ".join(dict.fromkeys(part.settings.department for part in parts))
        remedy = f"Use one of: {here}." if here else "Copy its folder from where `sooner init` ran."
        raise InputError(Fault(str(site), f"there is no folder here for department {quoted(department)}.", remedy))
    raise InputError(Fault(str(site), f"the {role} folder is not here.", "Copy it from where `sooner init` ran."))


def find_caller(site: Path, department: str | None = None) -> Part:
    """Whose key a command uses: the department's if one is named, else the operator's, else the only one here."""
    if department is not None:
        return find_part(site, "department", department)
    parts = parts_in(site)
    desks = [part for part in parts if part.settings.role == "department"]
    if len({part.settings.department for part in desks}) == 1 and all(p.settings.role != "operator" for p in parts):
        return desks[0]
    return find_part(site, "operator")


def own_parts(site: Path) -> list[Part]:
    """The parts here, without the folders of added keys."""
    return [part for part in parts_in(site) if not part.settings.added]


def connect(site: Path, department: str | None = None) -> Session:
    return find_caller(site, department).session()


def write_part(folder: Path, settings: Settings, secret_key: str, hospital: Hospital) -> Part:
    make_folder(folder)
    write_private(folder / SECRET, f"{secret_key}\n".encode())
    write_hospital(folder, hospital)
    write_settings(folder, settings)
    return Part(folder, settings)


def write_settings(folder: Path, settings: Settings) -> None:
    values = settings.model_dump(exclude_defaults=True) | {"version": VERSION}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in values.items()]
    write_private(folder / SETTINGS, "".join(lines).encode())


def write_hospital(folder: Path, hospital: Hospital) -> None:
    """As it was understood, so that no host needs the holidays, policies and arrivals that the file names."""
    plain = TypeAdapter(Hospital).dump_python(replace(hospital, policies={}), mode="json")
    policies = {name: _policies().dump_python(policy, mode="json") for name, policy in hospital.policies.items()}
    write_private(folder / HOSPITAL, json.dumps({"version": VERSION, "hospital": plain, "policies": policies}).encode())


def read_secret(path: Path) -> str:
    try:
        key = path.read_text(errors="replace").strip()
        if len(key) == 40:
            zmq.curve_public(key.encode())
            return key
    except (zmq.ZMQError, ValueError, FileNotFoundError):
        pass
    remedy = "Run `sooner restore` with a backup, or make a new one: `sooner key add`."
    raise InputError(Fault(str(path), "this key is damaged or missing.", remedy))


def read_saved_hospital(path: Path) -> Hospital:
    try:
        document = json.loads(path.read_bytes())
        _refuse_newer(path, document["version"])
        policies = {name: _policies().validate_python(policy) for name, policy in document["policies"].items()}
        return replace(TypeAdapter(Hospital).validate_python(document["hospital"]), policies=policies)
    except (ValueError, KeyError, TypeError, AttributeError, FileNotFoundError):
        remedy = "Run `sooner restore`, or copy it from another part's folder."
        raise InputError(Fault(str(path), "this file is damaged or missing.", remedy)) from None


def _unescaped(name: str) -> str:
    """systemd writes a space in a unit's name as \\x20."""
    return unquote(name.replace("%", "%25").replace("\\x", "%"))


@cache
def _policies() -> TypeAdapter[Policy]:
    return TypeAdapter(Policy)


def _refuse_newer(path: Path, version: object) -> None:
    if isinstance(version, int) and version > VERSION:
        cause = f"this is a version {version} site, and this sooner reads version {VERSION}."
        raise InputError(Fault(str(path), cause, "Upgrade sooner."))
