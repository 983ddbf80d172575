"""TOML files, read into pydantic models, with faults that name the key."""

import re
import tomllib
import types
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sooner.formats import limits
from sooner.formats.tables.encoding import decode
from sooner.formats.values.cells import CellError
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import listed, nearest, quoted

Model = TypeVar("Model", bound=BaseModel)

_SYNTAX_REMEDIES = {
    "Cannot overwrite": "Give each key once.",
    "Cannot declare": "Give each [table] once.",
    "Duplicate": "Give each key once.",
    "Unescaped": "Write a Windows path with forward slashes, or between single quotes.",
    "Invalid hex": "Write a Windows path with forward slashes, or between single quotes.",
    "Expected ']'": 'Put a name with spaces or accents between quotes, as in [resources."CT 1"].',
}
_PLAIN_WORDS = {"a valid dictionary": "a table", "a valid tuple": "a list", "a valid string": "text between quotes"}


def read_toml(path: Path, model: type[Model], notes: list[str] | None = None) -> Model:
    """Read the file, or raise all its faults. Give every model `extra="forbid"`, so that a mistyped key is caught.

    A validator may raise CellError(cause, remedy), or ValueError. It finds the file's folder in `context["folder"]`.
    """
    return validate(load_toml(path, notes), model, path)


def load_toml(path: Path, notes: list[str] | None = None) -> dict[str, Any]:
    text = decode(limits.read_bytes(path, limits.TOML_BYTES), path, [] if notes is None else notes)
    text = re.sub(r"\r\n?", "\n", text)
    too_deep = Fault(str(path), f"values are nested deeper than the limit of {limits.NESTING}.", "Flatten them.")
    if re.search(rf"^[\s\[]{{0,9}}(?:[\w-]+\.){{{limits.NESTING}}}", text, re.MULTILINE):
        raise InputError(too_deep)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(too_deep) from None
    except ValueError as error:
        raise InputError(_syntax_fault(path, text, str(error))) from None


def validate(document: object, model: type[Model], path: Path) -> Model:
    """Check a parsed TOML or JSON document against the model."""
    try:
        return model.model_validate(document, context={"folder": path.parent})
    except ValidationError as error:
        faults: dict[tuple[str | int, ...], Fault] = {}
        meant: set[tuple[str | int, ...]] = set()
        for detail in error.errors(include_url=False):
            keys = _keys(document, detail)
            if detail["type"] == "extra_forbidden":
                known = _known_keys(model, keys[:-1])
                misplaced = len(keys) > 1 and keys[-1] in _fields(model)
                guess = None if misplaced else nearest(str(keys[-1]), known)
                meant.add((*keys[:-1], guess or ""))
                remedy = f"Did you mean {guess}?" if guess else _other_remedy(misplaced, known)
                faults[keys] = Fault(key_place(path, keys), "there is no such key.", remedy)
            elif keys not in faults or detail["type"] == "value_error":
                faults[keys] = Fault(key_place(path, keys), *_explain(detail))
        # A key that is missing because it was mistyped is one fault, not two.
        raise InputError(*(f for keys, f in faults.items() if keys not in meant or "missing" not in f.cause)) from None


def key_place(path: Path, keys: Sequence[str | int]) -> str:
    parts = (
        f"[{key + 1}]" if isinstance(key, int) else "." + (key if re.fullmatch(r"[\w-]+", key) else quoted(key))
        for key in keys
    )
    return f"{path}, key {''.join(parts)[1:]}" if keys else str(path)


def _syntax_fault(path: Path, text: str, message: str) -> Fault:
    where = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    lines = text.rstrip("\n").split("\n")
    number = min(int(where[1]), len(lines)) if where and where[1] else len(lines)
    line = lines[number - 1].strip()
    reason = message[: where.start()] if where else "a number is too long"
    remedy = next(
        (remedy for start, remedy in _SYNTAX_REMEDIES.items() if reason.startswith(start)),
        'Write key = value, with text between quotes, as in timezone = "Europe/Amsterdam".',
    )
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        remedy = 'Replace the curly quotation marks with straight ones (").'
    elif "\u00a0" in lines[number - 1]:
        remedy = "Replace the no-break spaces in this line with ordinary ones."
    return Fault(f"{path}, line {number}", f"{quoted(line)} is not valid TOML ({reason[:100]}).", remedy)


def _keys(document: Any, detail: ErrorDetails) -> tuple[str | int, ...]:
    """The error's path through the document, without the names that pydantic gives to the members of a union."""
    keys = []
    for key in detail["loc"]:
        in_table = isinstance(document, Mapping) and key in document
        if in_table or (isinstance(document, list) and isinstance(key, int) and key < len(document)):
            document = document[key]
            keys.append(key)
    return (*keys, detail["loc"][-1]) if detail["type"] == "missing" else tuple(keys)


def _members(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _members(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return [member for argument in get_args(annotation) for member in _members(argument)]
    return [annotation]


def _fields(annotation: Any) -> dict[str, Any]:
    if isinstance(annotation, type) and not get_origin(annotation) and issubclass(annotation, BaseModel):
        return {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
    return {}


def _known_keys(annotation: Any, keys: Sequence[str | int]) -> list[str]:
    known: list[str] = []
    for member in _members(annotation):
        fields = _fields(member)
        if not keys:
            known += fields
        elif keys[0] in fields:
            known += _known_keys(fields[str(keys[0])], keys[1:])
        else:
            known += [key for item in get_args(member) for key in _known_keys(item, keys[1:])]
    return known


def _other_remedy(misplaced: bool, known: list[str]) -> str:
    if misplaced:
        return "Move it to the top of the file, above the first [table]."
    return f"The keys here are {listed(known, most=20)}." if known else "Remove it."


def _explain(detail: ErrorDetails) -> tuple[str, str]:
    raised = detail.get("ctx", {}).get("error")
    if isinstance(raised, CellError):
        return raised.cause, raised.remedy
    if raised is not None:
        return str(raised).rstrip(".") + ".", "Correct the value."
    if detail["type"] == "missing":
        return "this is missing.", "Add it."
    value = detail["input"]
    shown = "this table" if isinstance(value, dict) else "this list" if isinstance(value, list) else quoted(value)
    wanted = re.sub(r" or instance of \w+| after validation", "", detail["msg"]).replace("Input should", "It should")
    for technical, plain in _PLAIN_WORDS.items():
        wanted = wanted.replace(technical, plain)
    return f"{shown} does not fit here.", f"{wanted}."
