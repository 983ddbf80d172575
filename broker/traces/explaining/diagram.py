"""Messages as a Mermaid sequence diagram."""

import re
from collections.abc import Iterator, Sequence
from textwrap import wrap

from sooner.broker.traces.explaining.captions import caption, is_answer, verdict
from sooner.broker.traces.storing.reader import Row
from sooner.broker.traces.words import Dates, who
from sooner.protocols.message import TRACE, role_of
from sooner.schedule.wording import printable

_ROLES = {"patient": 1, "resource": 2}
_WIDTH = 48
_SYNTAX = re.compile(r"[^\w .,:?-]|(?<=wrap):|s(?=tyle)|c(?=lassDef)")
"""Mermaid acts on those three words wherever they stand."""


def mermaid(rows: Sequence[Row], dates: Dates, left_out: bool = False) -> Iterator[str]:
    """Agents get made-up ids, so that no name is ever read as syntax."""
    agents = dict.fromkeys(agent for row in rows for agent in (row.sender, row.recipient) if agent != TRACE)
    ids = {agent: f"a{n}" for n, agent in enumerate(sorted(agents, key=lambda agent: _ROLES.get(role_of(agent), 0)), 1)}
    yield "sequenceDiagram"
    for agent, id in ids.items():
        yield f"    participant {id} as {_escaped(who(agent))}"
    for row in rows:
        text = _escaped(row.kind) + "".join(f"<br/>{_escaped(line)}" for line in _wrapped(caption(row, dates)))
        if TRACE in (row.sender, row.recipient):
            over = ids.get(row.sender) or ids.get(row.recipient) or "trace"
            yield f"    Note over {over}: {text}"
        else:
            arrow = ("--" if is_answer(row) else "-") + ("x" if verdict(row) is False else ">>")
            yield f"    {ids[row.sender]}{arrow}{ids[row.recipient]}: {text}"
    if left_out and ids:
        yield "    Note over a1: later messages are left out"


def _wrapped(text: str) -> list[str]:
    return wrap(printable(text), _WIDTH, max_lines=2, placeholder=" ...", break_on_hyphens=False)


def _escaped(text: str) -> str:
    return _SYNTAX.sub(lambda match: f"#{ord(match[0])};", printable(text).strip()) or "?"
