"""Instants, days and slots as the API writes and reads them: ISO 8601, in the hospital's time zone."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field

from sooner.formats.values.cells import CellError
from sooner.formats.values.dates import in_zone
from sooner.schedule import appointment
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import quoted

_YEARS = range(1971, 9999)
_DATE_LENGTH = len("2027-03-04")


def _unused(value: object) -> bool:
    return not value


class Slot(BaseModel):
    """A place in a resource's calendar. The last two fields are left out where they do not apply."""

    model_config = ConfigDict(extra="forbid", str_max_length=1_000)

    resource: str
    start: str = Field(description="A date and time, or a date where the resource counts patients per day.")
    end: str | None = Field(None, description="Null where `start` is a date.")
    also: list[str] = Field([], exclude_if=_unused, description="Further resources that it needs at the same time.")
    buffer_minutes: int = Field(
        0, ge=0, le=1_440, exclude_if=_unused, description="For how long after `end` the resources stay taken."
    )


def time_text(instant: float, clock: Clock) -> str:
    """A closure may run for ever, which is later than any date that can be written."""
    last = clock.midnight(date(_YEARS[-1], 1, 1).toordinal())
    return clock.local(min(int(instant), last)).isoformat(timespec="seconds")


def date_of(day: int | None) -> date | None:
    return None if day is None else date.fromordinal(day)


def shown(slot: appointment.Slot, clock: Clock) -> Slot:
    return Slot(
        resource=slot.resource,
        start=time_text(slot.start, clock) if slot.timed else clock.show(slot.start, timed=False),
        end=time_text(slot.end, clock) if slot.timed else None,
        also=list(slot.also),
        buffer_minutes=slot.buffer // 60,
    )


def shown_if(slot: appointment.Slot | None, clock: Clock) -> Slot | None:
    return None if slot is None else shown(slot, clock)


def meant(slot: Slot, clock: Clock) -> appointment.Slot:
    start = instant_of("start", slot.start, clock)
    end = start if slot.end is None else instant_of("end", slot.end, clock)
    return appointment.Slot(slot.resource, start, end, tuple(slot.also), slot.buffer_minutes * 60)


def period_of(start: str, end: str, clock: Clock) -> tuple[int, int]:
    return instant_of("start", start, clock), instant_of("end", end, clock, whole_day=True)


def instant_or_day(field: str, text: str, clock: Clock) -> tuple[int | None, int | None]:
    """An instant if the text has a time, and else a day."""
    instant = instant_of(field, text, clock)
    return (None, clock.day(instant)) if len(text) <= _DATE_LENGTH else (instant, None)


def instant_of(field: str, text: str, clock: Clock, *, whole_day: bool = False) -> int:
    """A date alone means the start of that day or, with `whole_day`, its end."""
    try:
        moment = datetime.fromisoformat(text)
        if moment.year not in _YEARS:
            raise CellError(f"the year {moment.year} is out of range.", "Check the date.")
        if len(text) <= _DATE_LENGTH:
            return clock.midnight(moment.toordinal() + whole_day)
        return int(in_zone(moment, ZoneInfo(clock.zone)).timestamp())
    except CellError as error:
        raise InputError(Fault(field, error.cause, error.remedy)) from None
    except ValueError:
        remedy = "Write it as 2027-03-04 or 2027-03-04T09:20."
        raise InputError(Fault(field, f"{quoted(text)} is not a date or a time.", remedy)) from None
