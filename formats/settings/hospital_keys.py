"""The keys of the hospital file, and the values that each takes."""

import re
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator

from sooner.formats.settings.patients import parse_consent
from sooner.formats.values.cells import CellError, tidy
from sooner.formats.values.week import WHOLE_DAY, parse_available, parse_hours, parse_weekdays, week_of
from sooner.formats.values.zones import parse_zone
from sooner.schedule.appointment import Consent
from sooner.schedule.clock import DAY_MINUTES
from sooner.schedule.hospital import Exchange, Hospital, Order
from sooner.schedule.spans import Week
from sooner.schedule.wording import quoted

VERSION = 1
_DEFAULT = Hospital()


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise CellError(f"{quoted(value)} is not text.", "Put it between quotes.")
    return tidy(value)


def _from_text(parse: Callable[[str], object]) -> PlainValidator:
    return PlainValidator(lambda value: parse(_text(value)))


def _several(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _some(values: list[str]) -> list[str]:
    if not values:
        raise CellError("the list is empty.", "Name at least one.")
    return values


def _not_yes_no(value: object) -> object:
    if isinstance(value, bool):
        raise CellError(f"{str(value).lower()} is not a number.", "Write a number such as 1.")
    return value


def _hours(value: object) -> Week:
    if not isinstance(value, dict):
        return parse_available("; ".join(map(_text, _several(value))))
    return week_of(
        (parse_weekdays(days), [span for text in _several(texts) for span in parse_hours(_text(text))])
        for days, texts in value.items()
    )


def _days(value: object) -> Week:
    return week_of((parse_weekdays(_text(text)), [WHOLE_DAY]) for text in _several(value))


def parse_address(text: str) -> str:
    tcp = re.fullmatch(r"tcp://[^\s/]+:(\d{1,5})", text)
    if not (0 < int(tcp[1]) < 65_536 if tcp else re.fullmatch(r"ipc://\S.*", text)):
        raise CellError(f"{quoted(text)} is not an address.", 'Write it as "tcp://127.0.0.1:5570".')
    return text


Text = Annotated[str, PlainValidator(_text)]
Word = BeforeValidator(lambda value: _text(value).lower())
Count = Annotated[int, BeforeValidator(_not_yes_no), Field(ge=0, le=1_000_000)]
Positive = Annotated[int, BeforeValidator(_not_yes_no), Field(ge=1, le=1_000_000)]
Days = Annotated[int, BeforeValidator(_not_yes_no), Field(ge=0, le=3_650)]
Minutes = Annotated[int, BeforeValidator(_not_yes_no), Field(ge=0, le=DAY_MINUTES)]
Length = Annotated[int, BeforeValidator(_not_yes_no), Field(ge=1, le=DAY_MINUTES)]
Address = Annotated[str, _from_text(parse_address)]
Entries = Annotated[list[Any], BeforeValidator(_several)]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ResourceKeys(_Keys):
    kind: Text = ""
    site: Text = ""
    slot_minutes: Length | None = None
    capacity: Positive | None = None
    hours: Annotated[Week, PlainValidator(_hours)] | None = None
    per_day: Positive | None = None
    days: Annotated[Week, PlainValidator(_days)] | None = None
    closed: Entries = []
    arrivals: Text = ""
    policy: Text = ""


class DepartmentKeys(_Keys):
    resources: dict[str, ResourceKeys]


class SiteKeys(_Keys):
    near: Annotated[list[Text], BeforeValidator(_several)] = []


class BrokerKeys(_Keys):
    address: Annotated[list[Address], BeforeValidator(_several), AfterValidator(_some)] = [_DEFAULT.broker_address]


class VisitKeys(_Keys):
    needs: Annotated[list[Text], BeforeValidator(_several), AfterValidator(_some)]
    minutes: Length | None = None
    buffer_minutes: Minutes = 0


class ExchangeKeys(_Keys):
    protocol: Annotated[str, Word] = Exchange().protocol
    order: Annotated[Order, Word] | None = None
    max_chain: Count = Exchange().max_chain
    lead_days: Days = Exchange().lead_days
    coordinate: bool = Exchange().coordinate
    released_to_longest: bool = Exchange().released_to_longest
    max_moves: Count | None = None
    min_gain_days: Annotated[float, BeforeValidator(_not_yes_no), Field(ge=0, le=3_650)] | None = None
    max_questions: Count = Exchange().max_questions


class HospitalKeys(_Keys):
    version: Positive = VERSION
    timezone: Annotated[str, _from_text(parse_zone)] | None = None
    notice_days: Days = _DEFAULT.notice_days
    holidays: Entries = []
    consent: Annotated[Consent, _from_text(parse_consent)] = _DEFAULT.consent
    offer_hours: Annotated[float, BeforeValidator(_not_yes_no), Field(gt=0, le=24 * 365)] = _DEFAULT.offer_hours
    trace_megabytes: Positive = _DEFAULT.trace_megabytes
    travel_minutes: Minutes = 0
    broker: BrokerKeys = BrokerKeys()
    exchange: ExchangeKeys = ExchangeKeys()
    sites: dict[str, SiteKeys] = {}
    departments: dict[str, DepartmentKeys] = {}
    visits: dict[str, VisitKeys] = {}
