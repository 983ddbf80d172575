"""Checks the keywords that a Python caller gives, as the command line checks flags."""

from collections.abc import Mapping
from typing import TypeVar

from pydantic import TypeAdapter, ValidationError

from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import listed, nearest, quoted

K = TypeVar("K")


def checked(function: str, kind: type[K], given: Mapping[str, object]) -> K:
    """`kind` is the TypedDict of the function's keywords."""
    names = list(kind.__annotations__)
    for name in given:
        if name not in names:
            remedy = f"Did you mean {like}?" if (like := nearest(name, names)) else f"Use {listed(names, 'or', 40)}."
            raise TypeError(f"sooner.{function} has no keyword {quoted(name)}. {remedy}")
    try:
        return TypeAdapter(kind).validate_python(given)
    except ValidationError as error:
        # A union gives one complaint for each of its members, and the first is the usual one.
        complaints = {str(found["loc"][0]): found["msg"] for found in reversed(error.errors())}
        raise InputError(
            *(
                Fault(f"sooner.{function}, {name}", f"{quoted(given[name])} cannot be used.", f"{complaint}.")
                for name, complaint in complaints.items()
            )
        ) from None
