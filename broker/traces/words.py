"""Names, dates and amounts as people read them."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from sooner.protocols.message import department_of, name_of, role_of
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.rules import Reason
from sooner.schedule.wording import printable, span_of_days

MISFIT = "misfit"
"""A bid says only that a slot does not suit, and not by which rule."""
_FIRST, _LAST = -62_135_000_000, 253_402_000_000
"""The instants that `datetime` can hold in any zone."""


def sentence(text: str) -> str:
    """For text that begins with a word of ours, never with a user's name."""
    return f"{text[:1].upper()}{text[1:]}."


def who(address: str) -> str:
    role, name = role_of(address), name_of(address)
    if role in ("operator", "desk"):
        return "the operator" if role == "operator" else f"the {department_of(address)} desk"
    return name if role == "resource" else f"{role} {name}" if name else f"the {role}"


def plan_name(appointment: Appointment) -> str:
    return f'their plan "{appointment.plan}"' if appointment.plan else "their plan"


def reason_text(value: object) -> str:
    """A newer version may give a reason that this one does not know."""
    try:
        return Reason(str(value)).text
    except ValueError:
        return {"None": "no reason was given", MISFIT: "the slot does not fit the plan"}.get(str(value), str(value))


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
        return f"{self.start(slot)} at {slot.resource}"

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
