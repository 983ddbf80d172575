"""Stories, statistics and audits as lines for a terminal."""

import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from sooner.broker.traces.auditing.findings import Check, Findings
from sooner.schedule.wording import counted, printable

if TYPE_CHECKING:
    from sooner.broker.traces.explaining.story import Story

_MOST_AGENTS = 12
_MOST_FAULTS = 10


def story_lines(story: "Story") -> Iterator[str]:
    for line in story.summary:
        yield _wrapped(line)
    for chapter in story.chapters:
        yield ""
        yield printable(chapter.title)
        for line in chapter.lines:
            yield _wrapped(line, "  - ")


def statistics_lines(found: dict[str, Any]) -> Iterator[str]:
    span = f", from {found['first']} to {found['last']}" if found["messages"] else ""
    yield f"{counted(found['messages'], 'message')}{span}."
    if found["trimmed"]:
        yield f"The size limit has taken {found['trimmed']:,} older ones, which are not counted."
    if found["virtual_time"]:
        yield "The run was simulated, so its times are virtual."
    total = found["messages"]
    yield from _table(("Kind", "Messages", "Share"), [(k, n, f"{n / total:.1%}") for k, n in found["kinds"].items()])
    agents = [(agent, n["sent"], n["received"]) for agent, n in found["agents"].items()]
    if rest := agents[_MOST_AGENTS:]:
        others = f"{len(rest):,} others (--json lists them)"
        agents[_MOST_AGENTS:] = [(others, sum(row[1] for row in rest), sum(row[2] for row in rest))]
    yield from _table(("Agent", "Sent", "Received"), agents)
    refusals = [(f"{row['reason']}: {row['text']}", row["kind"], row["count"]) for row in found["refusals"]]
    yield from _table(("Refused because", "In", "Times"), refusals) if refusals else ("", "Nothing was refused.")
    deals = [(purpose, *n.values()) for purpose, n in found["deals"].items()]
    headers = "Deals", "Committed", "Aborted", "Offered", "Open"
    yield from _table(headers, deals) if deals else ("", "No deal was begun.")
    names = {"to_decision": "first prepare to decision", "to_last_ack": "first prepare to last ack"}
    latency = [
        (names[name], spread["deals"], *(f"{spread[key]:,.1f}" for key in ("median", "p95", "max")))
        for name, spread in found["latency_ms"].items()
        if spread
    ]
    yield from _table(("Deal latency, ms", "Deals", "Median", "95%", "Longest"), latency)


def audit_lines(found: Findings) -> Iterator[str]:
    counts = found.counts
    yield f"The trace fails: {counted(found.failed.total(), 'fault')}." if found.failed else "The trace is sound."
    yield ""
    still_open = f", {counts['open']:,} still open" if counts["open"] else ""
    checks: dict[Check, tuple[str, str]] = {
        "digests": ("No row was changed, added or removed", counted(counts["messages"], "message")),
        "votes": ("Every commit had its votes", counted(counts["committed"], "commit")),
        "endings": (
            "Every deal ended",
            f"{counts['committed']:,} committed, {counts['aborted']:,} aborted{still_open}",
        ),
        "slots": ("No slot went to two patients", f"{counts['slots given'] + counts['slots given unseen']:,} given"),
        "promise": ("No plan finishes later", counted(counts["plans"], "plan")),
    }
    for check, (claim, extent) in checks.items():
        if failed := found.failed[check]:
            yield f"  FAILED  {claim}"
            for _, seq, text in [fault for fault in found.faults if fault.check == check][:_MOST_FAULTS]:
                yield _wrapped(f"Row {seq:,}: {text}" if seq else text, " " * 10 + "- ")
            if failed > _MOST_FAULTS:
                yield f"{' ' * 10}... and {failed - _MOST_FAULTS:,} more."
        elif not counts["broken off"] and (check != "promise" or counts["plans"]):
            yield f"  ok      {claim} ({extent})"
    if found.notes:
        yield ""
        yield from map(_wrapped, found.notes[: 3 * _MOST_FAULTS])
    if found.fingerprint and not found.failed:
        yield ""
        yield f"Fingerprint: {found.fingerprint}"


def _wrapped(text: str, lead: str = "") -> str:
    """Only for a screen: a script that reads the output finds each sentence on one line."""
    if not sys.stdout.isatty():
        return lead + printable(text)
    width = min(shutil.get_terminal_size().columns, 120) - 1
    wrapper = textwrap.TextWrapper(max(width, 40), lead, " " * len(lead), break_on_hyphens=False)
    return wrapper.fill(printable(text))


def _table(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[str]:
    if rows:
        cells = [
            headers,
            *([f"{cell:,}" if isinstance(cell, int) else printable(str(cell)) for cell in row] for row in rows),
        ]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        yield ""
        for first, *rest in cells:
            yield "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
