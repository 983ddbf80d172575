"""What an audit has found, and the stretches of a trace that it cannot see."""

from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from sooner.broker.traces.deals import Deal
from sooner.broker.traces.storing.layout import GAP
from sooner.broker.traces.storing.reader import Trace
from sooner.protocols.ledger import Summon
from sooner.protocols.message import BROKER, OFFICE

Check = Literal["digests", "votes", "endings", "slots", "promise"]
_MOST_KEPT = 100
_OUTCOMES = ("committed", "aborted", "open", "partly recorded")


class Finding(NamedTuple):
    check: Check
    seq: int | None
    text: str


@dataclass
class Findings:
    faults: list[Finding] = field(default_factory=list)
    """The first hundred of each check."""
    failed: Counter[str] = field(default_factory=Counter)
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    """Worth knowing, but no fault."""
    fingerprint: str | None = None
    """Names the last row. Kept elsewhere, it shows up even a forger who has worked out every digest afresh."""

    def fault(self, check: Check, seq: int | None, text: str) -> None:
        self.failed[check] += 1
        if self.failed[check] <= _MOST_KEPT:
            self.faults.append(Finding(check, seq, text))

    def as_json(self) -> dict[str, object]:
        return {
            "version": 1,
            "sound": not self.failed,
            "messages": self.counts["messages"],
            "deals": {key.replace(" ", "_"): self.counts[key] for key in _OUTCOMES},
            "fault_count": self.failed.total(),
            "faults": [fault._asdict() for fault in self.faults],
            "notes": self.notes,
            "fingerprint": None if self.failed else self.fingerprint,
        }


def overturned(trace: Trace, deal: Deal) -> bool:
    """Whether the office, having started again, took back a commit: it does so only if its store is an old copy."""
    commit = deal.commit
    aborts = (row for row, committed in deal.decisions if row.sender == OFFICE and not committed)
    if commit is None or (abort := next((row for row in aborts if row.seq > commit.seq), None)) is None:
        return False
    started = "kind = ? AND +sender = ? AND cause IS NULL AND seq BETWEEN ? AND ?"
    return trace.first(started, Summon.kind, OFFICE, deal.rows[0].seq, abort.seq) is not None


class Holes:
    """Where rows are missing for a good reason: the size limit, or a gap that the broker has marked."""

    def __init__(self, trace: Trace) -> None:
        ends, self._trace = trace.chain_ends, trace
        gaps = trace.select("kind = ? AND +sender = ? ORDER BY seq", GAP, BROKER) if ends.live else ()
        self.gaps = [row.seq for row in gaps]
        self._seqs = [ends.trimmed, *self.gaps] if ends.trimmed else self.gaps

    def hide(self, deal: Deal, before: float = float("inf")) -> bool:
        """Whether some of the deal's messages before this row may be in a hole."""
        if not self._seqs:
            return False
        request = next((self._trace.cause_of(row) for row, _ in deal.prepares.values()), None)
        after = bisect_right(self._seqs, request.seq if request else 0)
        return after < len(self._seqs) and self._seqs[after] < before
