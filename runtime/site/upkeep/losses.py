"""Which parts a restore is about: those that are in the folder that was named, and those that it has lost."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sooner.runtime.site.folders import SECRET, SETTINGS, Part, own_parts, parts_in
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import listed

_DEPARTMENTS = "departments"


def parts_to_restore(place: Path, saved: Sequence[Part]) -> list[Part]:
    """A part's own folder stands for that part alone, even if it is lost. A lost part has the backup's settings."""
    if not saved or (place / SETTINGS).is_file():
        return own_parts(place)
    present = own_parts(place) if _holds_parts(place) else []
    if not present and (alone := _lost_part(place, saved)):
        return [Part(place, alone.settings)]
    site = place
    if place.name == _DEPARTMENTS:
        site, saved = place.parent, [part for part in saved if part.settings.department]
    elif not present and _lies_in_a_site(place):
        remedy = f"Name the site's folder, or that of {listed([_folder_name(part) for part in saved], 'or')}."
        raise InputError(Fault(str(place), "the backup has no part that belongs in this folder.", remedy))
    here = {part.name for part in present}
    return present + [Part(_home(site, part), part.settings) for part in saved if part.name not in here]


def neighbours_of(part: Part) -> list[Part]:
    """The same site's other parts beside this one. The broker comes first, since an update begins with it."""
    folder = part.folder.resolve()
    with suppress(InputError):
        found = parts_in(folder.parents[folder.parent.name in (_DEPARTMENTS, "links", "keys")])
        same = [p for p in found if p.settings.broker_key == part.settings.broker_key and p.folder != folder]
        return sorted(same, key=lambda other: other.settings.role != "broker")
    return []


def _holds_parts(place: Path) -> bool:
    return any(any(place.glob(f"{pattern}/{SETTINGS}")) for pattern in ("*", f"{_DEPARTMENTS}/*"))


def _lost_part(place: Path, saved: Sequence[Part]) -> Part | None:
    """By the key that is left in the folder, or else by the folder's name."""
    for part in saved:
        with suppress(OSError):
            if (place / SECRET).read_bytes() == (part.folder / SECRET).read_bytes():
                return part
    name = place.resolve().name
    return next((p for fold in (str, str.casefold) for p in saved if fold(_folder_name(p)) == fold(name)), None)


def _lies_in_a_site(place: Path) -> bool:
    parent = place.resolve().parent
    signs = place / SECRET, parent / SETTINGS, parent / "broker" / SETTINGS, parent / "patients" / SETTINGS
    return parent.name in (_DEPARTMENTS, "links", "keys") or any(sign.exists() for sign in signs)


def _folder_name(part: Part) -> str:
    return part.settings.department or part.settings.link or part.settings.role


def _home(site: Path, part: Part) -> Path:
    """On a department's own host its folder may lie directly in the site's."""
    remains = site / _folder_name(part)
    return remains if (remains / SECRET).exists() else part.home_in(site)
