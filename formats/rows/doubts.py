"""What a file says that the book's columns cannot, and what is not done with its rows because of it.

A reader that does not understand something neither stops nor carries on as if it had: it records a doubt about the
rows concerned. Those are then held back by the schedule's own rules, so no agent needs to know about files.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import StrEnum

from sooner.schedule.spans import Span, Spans


class Effect(StrEnum):
    STAY = "stay"
    NO_DELAY = "no delay"
    SOME_TIMES = "some times"
    """The appointment may move, but not to the times that `Doubts.ruled_out` has for its patient."""


@dataclass(frozen=True)
class Doubt:
    cause: str
    remedy: str
    rows: list[int]
    """Indexes in the table. Those that are not appointments are passed over."""
    effect: Effect = Effect.STAY
    whole_patient: bool = False
    """It holds for every appointment of these rows' patients."""
    may_be_void: bool = False
    """These rows may not be appointments at all, so they must not give their plans a later end to hide a delay in."""


@dataclass
class Doubts:
    found: list[Doubt] = field(default_factory=list)
    blocked: dict[str, list[Span]] = field(default_factory=lambda: defaultdict(list))
    """For each resource, time that is taken by something other than an appointment of the book."""
    unsure: dict[str, list[Span]] = field(default_factory=lambda: defaultdict(list))
    """For each resource, time that may be taken. It is not offered as free, but what is booked in it may move."""
    ruled_out: dict[str, list[Spans]] = field(default_factory=lambda: defaultdict(list))
    """For each patient, time to which nothing of theirs may move. Many patients may share one entry."""

    def add(
        self,
        cause: str,
        remedy: str,
        rows: list[int],
        effect: Effect = Effect.STAY,
        *,
        whole_patient: bool = False,
        may_be_void: bool = False,
    ) -> None:
        if rows:
            self.found.append(Doubt(cause, remedy, rows, effect, whole_patient, may_be_void))
