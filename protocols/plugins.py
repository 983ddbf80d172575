"""Finds the protocols that other installed packages bring, by the entry-point group `sooner.protocols`.

Agents need such a protocol's two sides. The broker and the trace tools need its messages, which importing it defines.
Those folders may not import each other, so the search stands here, below both. It reads every installed package's
metadata, and so is made only when a name or a kind of message is not one of ours.
"""

from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "sooner.protocols"


def installed() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=GROUP)}


@cache
def import_plugins() -> None:
    """Make their messages known. A broken package must not stop a broker: whoever names it is told of the fault."""
    for entry in installed().values():
        with suppress(Exception):
            entry.load()
