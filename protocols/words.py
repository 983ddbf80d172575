"""Dates, slots and reasons as people read them: what a message needs in order to caption itself in a trace."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from sooner.protocols.explaining import MISFIT
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Spans
from sooner.schedule.wording import listed, printable, span_of_days

if TYPE_CHECKING:
    from sooner.protocols.settlement import Move

_FIRST, _LAST = -62_135_000_000, 253_402_000_000
"""The instants that `datetime` can hold in any zone."""


def reason_text(value: object) -> str:
    """A newer version may give a reason that this one does not know."""
    try:
        return Reason(str(value)).text
    except ValueError:
        return {"None": "no reason was given", MISFIT: "the slot does not fit the plan"}.get(str(value), str(value))


def yes_or_no(answer: bool, reason: object, yes: str = "yes", no: str = "no") -> str:
    return yes if answer else f"{no}: {reason_text(reason)}" if reason else no


class Dates:
    """Instants in the hospital's zone. A peer may send any number, so none of these fails."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._zone = ZoneInfo(clock.zone)

    def iso(self, instant: float, precision: str = "seconds") -> str:
        since = timedelta(milliseconds=round(min(max(instant, _FIRST), _LAST) * 1000))
        return (datetime(1970, 1, 1, tzinfo=UTC) + since).astimezone(self._zone).isoformat(timespec=precision)

    def at(self, instant: float, timed: bool = True) -> str:
        return self.iso(instant)[: 16 if timed else 10].replace("T", " ")

    def day(self, day: int) -> str:
        return str(date.fromordinal(min(max(day, 1), date.max.toordinal())))

    def start(self, slot: Slot) -> str:
        return self.at(slot.start, slot.timed)

    def slot(self, slot: Slot) -> str:
        return f"{self.start(slot)} at {' + '.join(slot.resources)}"

    def end(self, appointment: Appointment, slot: Slot) -> str:
        return self.at(slot.end) if slot.timed else self.day(appointment.end_day(slot, self.clock))

    def shift(self, old: int, new: int) -> str:
        days = self.clock.days_between(old, new)
        return f"{span_of_days(abs(days))} {'later' if days > 0 else 'earlier'}" if days else "at the same time"

    def change(self, old: Slot | None, new: Slot | None) -> str:
        if old and new:
            where = self.start if old.resource == new.resource else self.slot
            return f"from {where(old)} to {self.slot(new)}, {self.shift(old.start, new.start)}"
        return f"into {self.slot(new)}" if new else f"out of {self.slot(old)}" if old else "nowhere"

    def moves(self, moves: Sequence["Move"]) -> str:
        if len(moves) != 1:
            return f"{len(moves)} moves: {listed([move.appointment for move in moves], most=4)}"
        return f"{moves[0].appointment} {self.change(moves[0].old, moves[0].new)}"

    def window(self, spans: Spans, timed: bool) -> str:
        return f"from {self.at(spans[0][0], timed)} to {self.at(spans[-1][1] - 1, timed)}" if spans else "nowhere"

    def offer(self, slot: Slot | None, holder: str | None) -> str:
        return f"{self.slot(slot)}, {f'held by {holder}' if holder else 'free'}" if slot else "no more slots"

    def parse(self, place: str, text: str | None, *, end: bool = False) -> float | None:
        """An ISO 8601 date or time. As an `end`, a date takes in its whole day."""
        if not text:
            return None
        try:
            if len(text) <= len("2027-03-04"):
                return self.clock.midnight(date.fromisoformat(text).toordinal() + end)
            moment = datetime.fromisoformat(text)
            return (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).timestamp()
        except (ValueError, OverflowError):
            cause = f'"{printable(text)}" is not an ISO 8601 date or time.'
            raise InputError(Fault(place, cause, "Write it as 2027-03-04 or 2027-03-04T09:20.")) from None
