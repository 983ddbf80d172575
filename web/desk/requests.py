"""What the API is sent. The site itself judges whether a request makes sense."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from sooner.formats.settings.patients import parse_sites
from sooner.formats.values.cells import CellError
from sooner.formats.values.week import parse_available
from sooner.protocols import requests
from sooner.schedule.appointment import Consent
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital
from sooner.schedule.spans import Week
from sooner.web.desk.times import Slot, instant_of, meant


class _Request(BaseModel):
    # Constrained text must be valid Unicode, which a JSON escape need not be.
    model_config = ConfigDict(extra="forbid", str_max_length=1_000)


class Step(_Request):
    """One appointment to be booked."""

    resource: str = Field(description="A resource's name, or a kind.")
    minutes: int | None = Field(None, description="Default: the resource's slot length.")
    days: int = Field(0, description="How many days after its start a day-level treatment ends.")
    slot: Slot | None = Field(None, description="The slot that the patient chose. Default: the best on offer.")

    def understood(self, clock: Clock) -> requests.Step:
        return requests.Step(self.resource, self.minutes, self.days, meant(self.slot, clock) if self.slot else None)


class Referral(_Request):
    """A plan to be booked."""

    patient: str
    steps: list[Step]
    ordered: bool = Field(False, description="Whether the steps must come in this order.")
    min_gap_days: int = Field(0, description="Fewest days between the steps of an ordered plan.")
    urgency: str | None = Field(None, description="A group of the resource's policy. Default: the least urgent.")
    earliest: str | None = Field(None, description="A date or time before which nothing is booked or moved.")
    due: date | None = Field(None, description="Default: what the urgency policy sets.")
    plan: str | None = Field(None, description="A name for the plan.")
    prefers: str | None = Field(
        None, description="Times that come first for this booking, as in `mon-fri 13:00-17:00`."
    )

    def understood(self, clock: Clock) -> requests.Referral:
        return requests.Referral(
            self.patient.strip(),
            tuple(step.understood(clock) for step in self.steps),
            self.ordered,
            self.urgency,
            self.min_gap_days,
            None if self.earliest is None else instant_of("earliest", self.earliest, clock),
            None if self.due is None else self.due.toordinal(),
            self.plan,
            _week("preferred times", self.prefers),
        )


class Book(Referral):
    """A plan to be booked once, however often the request is sent."""

    request_id: str = Field(description="Your own id for this request. Send the same one when you repeat it.")


class Cancel(_Request):
    appointment: str


class Pin(_Request):
    appointment: str
    pinned: bool = True


class Period(_Request):
    resource: str
    start: str = Field(description="A date, or a date and time.")
    end: str = Field(description="A date, which is included, or a date and time.")


class Answer(_Request):
    offer: str
    accept: bool


class Preferences(_Request):
    """A field that is left out stays as it is."""

    patient: str
    consent: Consent | None = Field(None, description="Null leaves it to the hospital's default.")
    short_notice: bool = False
    available: str | None = Field(None, description="Such as `mon-fri 09:00-15:00; sat`. Null or empty is any time.")
    sites: list[str] = Field([], description="The sites that the patient accepts, beside the one booked.")

    def changes(self, hospital: Hospital) -> dict[str, Any]:
        changes = self.model_dump(exclude={"patient"}, exclude_unset=True)
        if "available" in changes:
            changes["available"] = _week("available", self.available)
        if "sites" in changes:
            with _reading("sites"):
                changes["sites"] = parse_sites(";".join(self.sites), hospital)
        return changes


def _week(field: str, text: str | None) -> Week | None:
    with _reading(field):
        return parse_available(text.strip()) if text and text.strip() else None


@contextmanager
def _reading(field: str) -> Iterator[None]:
    try:
        yield
    except CellError as error:
        raise InputError(Fault(field, error.cause, error.remedy)) from None
