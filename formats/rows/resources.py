"""The resources that a cell names. Several are written `Room 1 + Dr A`."""

import re
from collections import Counter
from collections.abc import Iterable

from sooner.formats.values.cells import folded
from sooner.schedule.hospital import Hospital

_PLUS = re.compile(r"\s+\+\s+")
_OTHER_MARKS = re.compile(r"\s*[+;|\n]\s*|\s+[&/]\s+|(?:\s*[,/&]\s*| and )(?=(?:Dr|Prof)\b)")


def resources_text(names: Iterable[str]) -> str:
    return " + ".join(names)


def described(hospital: Hospital) -> list[str]:
    """The resources that a hospital file names, without those that an earlier book has added."""
    return [name for name, resource in hospital.resources.items() if resource.slots is None or resource.department]


def find_resource(hospital: Hospital, *names: str) -> str | None:
    """The hospital's resource that goes by the first of these names that it knows, whatever the case and spacing."""
    known = {folded(name): name for name in hospital.resources}
    return next((known[key] for key in map(folded, names) if key in known), None)


def split_resources(texts: Iterable[str], hospital: Hospital) -> dict[str, list[str]]:
    """The names in each of a book's different resource cells.

    A name in the hospital file stays whole. ` + ` always separates. Other marks also occur within names, as in
    `A+E` or `Ear & Nose`, so they separate only where one of the parts is known from elsewhere.
    """
    known = {folded(name) for name in hospital.resources}
    wholes = {text: [text] if folded(text) in known else _PLUS.split(text) for text in texts}
    pieces = {name: _OTHER_MARKS.split(name) for names in wholes.values() for name in names}
    spellings = {folded(name): parts for name, parts in pieces.items()}
    seen = Counter(part for parts in spellings.values() for part in {*map(folded, parts)})

    def parts_of(name: str) -> list[str]:
        parts = pieces[name]
        familiar = any(len(part) > 1 and (seen[part] > 1 or part in known) for part in map(folded, parts))
        return parts if familiar and all(parts) and folded(name) not in known else [name]

    return {text: [part for name in names for part in parts_of(name)] for text, names in wholes.items()}
