"""Checks that a trace's rows are the ones that the broker wrote.

Each row's digest covers the one before, so no row can be changed, added or removed without a break.
"""

import re

from sooner.broker.traces.auditing.findings import Findings
from sooner.broker.traces.storing.layout import ChainEnds, calendars_digest, digest_of, read_ends
from sooner.broker.traces.storing.reader import COLUMNS, Trace
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import counted


def parse_fingerprint(text: str) -> tuple[int, bytes]:
    if match := re.fullmatch(r"([0-9]{1,18}):([0-9a-f]{32})", text.strip()):
        return int(match[1]), bytes.fromhex(match[2])
    raise InputError(Fault("--fingerprint", "this is not one.", "Copy it whole from an earlier `sooner trace check`."))


def check_chain(trace: Trace, found: Findings, earlier: tuple[int, bytes] | None) -> None:
    for (problem,) in trace.db.execute("PRAGMA integrity_check(3)"):
        if problem != "ok":
            found.fault("digests", None, f"The file is damaged: {problem}.")
    if (ends := read_ends(trace.db)) is None:
        found.fault("digests", None, "The record of where the trace begins and ends is missing or changed.")
    elif calendars_digest(trace.db) != ends.calendars:
        found.fault("digests", None, "The calendars saved from trimmed rows were changed.")
    last, head = _walk(trace, found, ends)
    if ends and last < ends.last:
        found.fault("digests", last + 1, f"The trace ends {counted(ends.last - last, 'row')} early.")
    elif ends and (last, head) != (ends.last, ends.head):
        found.fault(
            "digests", min(last, ends.last + 1), "The trace does not end with the row that the broker wrote last."
        )
    found.fingerprint = f"{last}:{head.hex()}" if last else None
    if earlier:
        _compare(trace, found, ends or ChainEnds(), *earlier)


def _walk(trace: Trace, found: Findings, ends: ChainEnds | None) -> tuple[int, bytes]:
    """Each row is held against the stored digest before it, so that one changed row is one fault."""
    last, head = (ends.trimmed, ends.anchor) if ends else (0, b"")
    for row in trace.db.execute(f"SELECT {COLUMNS}, digest FROM messages ORDER BY seq"):
        seq, digest = row[0], row[-1]
        if seq > last + 1:
            found.fault("digests", last + 1, f"The trace lacks {counted(seq - last - 1, 'row')} from here.")
        elif digest != digest_of(head, row[:-1]):
            found.fault("digests", seq, "This row was changed, moved or added.")
        last, head = seq, digest if isinstance(digest, bytes) else b""
        found.counts["messages"] += 1
    return last, head


def _compare(trace: Trace, found: Findings, ends: ChainEnds, seq: int, digest: bytes) -> None:
    stored = trace.db.execute("SELECT digest FROM messages WHERE seq = ?", (seq,)).fetchone()
    if seq < ends.trimmed:
        found.fault("digests", seq, "The row that the fingerprint names has been trimmed, so it cannot be compared.")
    elif digest != (ends.anchor if seq == ends.trimmed else stored and stored[0]):
        found.fault("digests", seq, "Up to this row, the trace is not the one that had the fingerprint.")
