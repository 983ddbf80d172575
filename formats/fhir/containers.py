"""FHIR's JSON containers: one resource, a Bundle, NDJSON, or a folder of those."""

import json
import re
import uuid
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sooner.formats import limits
from sooner.formats.tables.encoding import decode
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import quoted

SUFFIXES = (".json", ".ndjson", ".jsonl")
_SPACE = re.compile(r"[\s\ufeff]*")
_BRACES_AS_BRACKETS = bytes.maketrans(b"{}", b"[]")
_NOT_STRUCTURE = bytes(byte for byte in range(256) if byte not in b'[]{}"')

_MARK = uuid.uuid4().hex  # The encoder can write digits only between quotes, which this finds again.
_ENCODER = json.JSONEncoder(
    ensure_ascii=False, default=lambda value: f"{_MARK}{value}" if type(value) is _Decimal else str(value)
)

Json = dict[str, Any]


@dataclass(slots=True)
class Entry:
    resource: Json
    place: str
    url: str = ""
    """Its `fullUrl` in a Bundle, by which others may refer to it."""

    @property
    def type(self) -> str:
        return str(self.resource["resourceType"])

    @property
    def reference(self) -> str:
        return f"{self.type}/{self.resource['id']}" if "id" in self.resource else self.url


@dataclass(frozen=True, slots=True)
class _Decimal:
    """A number that a float would not give back as it was written. In FHIR, 1.50 is more precise than 1.5."""

    digits: str

    def __str__(self) -> str:
        return self.digits


def _decimal(digits: str) -> float | _Decimal:
    return float(digits) if repr(float(digits)) == digits else _Decimal(digits)


def json_text(document: Json) -> str:
    text = _ENCODER.encode(document)
    return re.sub(rf'"{_MARK}([^"]*)"', r"\1", text) if _MARK in text else text


def unpack(document: Any, place: str, notes: list[str]) -> Iterator[Entry]:
    """The resources in a Bundle or a list, however deep."""
    return _unpack(document, place, "", notes)


def read_entries(path: Path, data: bytes, notes: list[str]) -> list[Entry]:
    if not path.is_dir():
        return list(_entries(data, path, notes))
    files = sorted(file for file in path.iterdir() if file.suffix.lower() in SUFFIXES and file.name[0] != ".")
    if not files:
        raise InputError(Fault(str(path), "this is a folder with no FHIR files in it.", "Name the book's file."))
    if sum(file.stat().st_size for file in files) > limits.TABLE_BYTES:
        cause = f"together the files are larger than the limit of {limits.TABLE_BYTES // limits.MEGABYTE:,} MB."
        raise InputError(Fault(str(path), cause, "Export a shorter period."))
    entries: list[Entry] = []
    faults: list[Fault] = []
    for file in files:
        try:
            entries += _entries(limits.read_bytes(file, limits.TABLE_BYTES), file, notes)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*faults)
    return entries


def _entries(data: bytes, path: Path, notes: list[str]) -> Iterator[Entry]:
    text = decode(data, path, notes)
    _check_nesting(text, path)
    documents = list(_documents(text, path))
    del text
    if not documents and path.suffix.lower() != ".ndjson":
        raise InputError(Fault(str(path), "the file is empty.", "Export it again."))
    for line, document in documents:
        yield from _unpack(document, f"{path}, line {line}" if len(documents) > 1 else str(path), "", notes)


def _check_nesting(text: str, path: Path) -> None:
    """Keep only the brackets outside strings, and take off the innermost pairs once for each level allowed."""
    marks = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"").translate(_BRACES_AS_BRACKETS, _NOT_STRUCTURE)
    marks = re.sub(rb'"[^"]*"', b"", marks.replace(b'""', b""))
    for _ in range(limits.NESTING):
        marks = marks.replace(b"[]", b"")
    if b"[]" in marks or marks.count(b"[") > limits.NESTING:
        cause = f"it nests deeper than the limit of {limits.NESTING}, or its brackets do not close."
        raise InputError(Fault(str(path), cause, "Export it again, as one Bundle or as NDJSON."))


def _documents(text: str, path: Path) -> Iterator[tuple[int, Any]]:
    """Each JSON value with its line: one for a plain file, many for NDJSON."""
    keys: dict[str, str] = {}

    def share(pairs: list[tuple[str, Any]]) -> Json:
        # Every resource repeats the same keys, systems and codes.
        made = {keys.setdefault(k, k): keys.setdefault(v, v) if type(v) is str else v for k, v in pairs}
        if len(made) < len(pairs):
            raise _RepeatedKeyError(Counter(key for key, _ in pairs).most_common(1)[0][0])
        # FHIR has no null, but some serialisers write one for every absent element.
        return {k: v for k, v in made.items() if v is not None} if None in made.values() else made

    decoder = json.JSONDecoder(object_pairs_hook=share, parse_float=_decimal)
    line, counted, position, count = 1, 0, 0, 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, position), position
        try:
            document, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            cause = f"this is not valid JSON ({error.msg.removesuffix(' at')})."
            place = f"{path}, line {error.lineno}, column {error.colno}"
            raise InputError(Fault(place, cause, "Mend it there, or export the file again.")) from None
        except _RepeatedKeyError as error:
            raise InputError(
                Fault(f"{path}, line {line}", f"an object has {quoted(error)} twice.", "Keep one.")
            ) from None
        except ValueError:
            raise InputError(Fault(f"{path}, line {line}", "a number is too long.", "Export the file again.")) from None
        if (count := count + 1) > limits.ROWS:
            raise limits.too_many_rows(path)
        yield line, document


class _RepeatedKeyError(Exception):
    pass


def _unpack(document: Any, place: str, url: str, notes: list[str]) -> Iterator[Entry]:
    if isinstance(document, list):
        for number, item in enumerate(document, 1):
            yield from _unpack(item, f"{place}, item {number}", "", notes)
    elif not isinstance(document, dict) or not isinstance(document.get("resourceType"), str):
        remedy = "Give FHIR R4 Appointment, Slot and Schedule resources, or a book as CSV or xlsx."
        raise InputError(Fault(place, "this is JSON, but not FHIR: it has no resourceType.", remedy))
    elif document["resourceType"] != "Bundle":
        yield Entry(document, place, url)
    else:
        entries, links = document.get("entry") or [], document.get("link")
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            raise InputError(Fault(place, "the Bundle's entry is not a list of entries.", "Export it again."))
        if isinstance(links, list) and any(isinstance(link, dict) and link.get("relation") == "next" for link in links):
            notes.append(f"{place}: this Bundle is one page of more. Put all pages in one folder, and name the folder.")
        for number, entry in enumerate(entries, 1):
            if "resource" in entry:
                url = str(entry.get("fullUrl") or "")
                yield from _unpack(entry["resource"], f"{place}, entry {number}", url, notes)
