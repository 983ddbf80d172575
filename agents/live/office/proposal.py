"""A deal that waits for answers, as the office stores it, and as the first release did."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from sooner.agents.live.office.questions import Question
from sooner.protocols.offers import OfferState
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import Clock


@dataclass(frozen=True, slots=True)
class Proposal:
    deal: str
    coordinator: str
    moves: tuple[Move, ...]
    gainer: str | None
    expires: float
    needs: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The questions that it waits for, each with the days onto which it would move that plan."""
    state: OfferState = "open"
    """`accepted` once everyone has. It ends as `done` or `unavailable`, and is kept until those concerned know."""
    outbid: tuple[str, ...] = ()
    """Patients who found another deal that had to wait for this one."""

    def moves_of(self, patient: str) -> tuple[Move, ...]:
        return tuple(move for move in self.moves if move.patient == patient)


@dataclass(frozen=True, slots=True)
class ReleasedOffer:
    """A row of the table `offers`, in which a deal and its questions were one thing."""

    deal: str
    coordinator: str
    moves: tuple[Move, ...]
    gainer: str | None
    asked: tuple[str, ...]
    expires: float
    state: OfferState = "open"
    accepted: tuple[str, ...] = ()
    refused: tuple[str, ...] = ()
    outbid: tuple[str, ...] = ()
    told: bool = False

    def questions(self, clock: Clock) -> Iterator[Question]:
        """Under the ids that patients were given. Each lists the days of its own moves."""
        for number, patient in enumerate(self.asked, 1):
            state = "accepted" if self.state == "open" and patient in self.accepted else self.state
            if state in ("declined", "expired") and patient not in self.refused:
                state = "unavailable"
            moves = tuple(move for move in self.moves if move.patient == patient)
            id, days, gains = f"{self.deal}.{number}", days_of(moves, clock), patient == self.gainer
            yield Question(
                id, patient, "", self.deal, moves, self.expires, days, gains, state=state, as_shown=state == "accepted"
            )

    def proposal(self, clock: Clock) -> Proposal:
        needs = {question.id: question.days for question in self.questions(clock)}
        state = self.state if self.state in ("open", "accepted", "done") else "unavailable"
        return Proposal(self.deal, self.coordinator, self.moves, self.gainer, self.expires, needs, state, self.outbid)


def free_slots(moves: tuple[Move, ...]) -> list[Slot]:
    """Those that a deal would fill, and that nobody in it leaves."""
    vacated = {(move.old.resource, move.old.start) for move in moves if move.old}
    slots = (move.new for move in moves if move.new)
    return list(dict.fromkeys(slot for slot in slots if (slot.resource, slot.start) not in vacated))


def days_of(moves: tuple[Move, ...], clock: Clock) -> tuple[int, ...]:
    return tuple(sorted({clock.day(move.new.start) for move in moves if move.new}))
