"""How a protocol's messages take part in `sooner trace why`, which knows no protocol by name.

All of it is optional. Without it, `why` still tells of every deal, and of the rule that holds an appointment back.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sooner.protocols.message import Body
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans

MISFIT = "misfit"
"""A refusal which says only that a slot does not suit, and not by which rule."""


class Search(NamedTuple):
    """A resource was asked for a start within these spans."""

    resource: str
    spans: Spans
    offered: tuple[Slot, ...] = ()
    """The earlier slots that it could clear."""
    narrowed: bool = False
    """Those came too soon after the steps before. Asked again within `spans`, it had none."""
    wasted: str = ""
    """If a slot was won and then given up, the sentence that says why."""
    limits: str = ""
    """What limits the spans beside the rules, such as "the admission lead"."""


class Asked(NamedTuple):
    """One message of a turn, with its answer."""

    recipient: str
    body: Body
    answer: Body | None


class SlotRequest(Body):
    """A patient asks a resource for an earlier start."""

    def searches(self, appointment: Appointment, asked: Asked, turn: Sequence[Asked]) -> Iterator[Search]:
        """Where this message looked on behalf of the appointment, if it concerns it."""
        return iter(())

    @classmethod
    def remarks(cls, turn: Sequence[Asked], obstacle: Reason | None) -> Iterator[str]:
        """Sentences on why the turn gained no more, which only this protocol can give."""
        return iter(())


class HolderRequest(Body):
    """Asks a patient to give up this appointment's slot. The answer's `refused_for` says why not."""

    appointment: str


class Acceptance(Body):
    """A patient tells a resource which starts would do."""

    def accepts(self, appointment: str) -> Spans | None:
        """None if the message does not speak of that appointment."""
        return None


class Occasion(Body):
    """A message from which deals follow that no one patient has asked for."""

    def occasion(self) -> str:
        """What set such a deal off, in a sentence or two."""
        return ""
