"""The columns of an appointment book, and what hospitals' systems call them."""

import re
from enum import Enum

from sooner.formats.tables.headers import Column
from sooner.formats.values.cells import folded


def _joined(firsts: str, seconds: str) -> tuple[str, ...]:
    return tuple(f"{first} {second}" for first in firsts.split("|") for second in seconds.split("|"))


_NUMBER = "id|no|nr|num|number|nummer|identifier|code|key|ref"
_VISIT = "appointment|appt|apt|visit|encounter|scheduled|slot"
_START = "start|begin|appointment start|appt start|visit start|slot start|scheduled start"
_END = "end|stop|finish|appointment end|appt end|visit end|slot end|scheduled end"

PATIENT = Column(
    "patient",
    (
        *_joined("patient|pat|pt|client|subject|person", _NUMBER),
        *_joined("medical record|hospital|nhs|chart|ur", "no|number"),
        *("mrn", "patient mrn", "pat mrn", "pat mrn id", "pid", "patienten id", "patientennummer"),
    ),
    required=True,
    fallbacks=("patient name", "pt", "client", "subject"),
)

COLUMNS = (
    PATIENT,
    Column(
        "resource",
        (
            *_joined("resource|provider|prov|practitioner|room|scanner|machine|device|clinic", "|id|name|code|no"),
            *("doctor", "physician", "clinician", "consultant", "equipment", "linac", "theatre", "agenda"),
        ),
        required=True,
        fallbacks=("location", "department", "dept", "modality", "unit", "service"),
    ),
    Column(
        "start",
        (*_joined(_START, "|datetime|dttm|at"), *_joined(_VISIT, "datetime|dttm"), "starts", "starts at"),
        dates=True,
        fallbacks=("datetime", "when", "scheduled", "scheduled for", "scheduled at"),
    ),
    Column(
        "start_date",
        (*_joined(f"{_START}|{_VISIT}", "date|dt|day"), "date of visit"),
        dates=True,
        fallbacks=("date", "datum"),
    ),
    Column("start_time", _joined(f"{_START}|{_VISIT}", "time|tm"), dates=True, fallbacks=("time", "tijd", "uhrzeit")),
    Column("end", (*_joined(_END, "|datetime|dttm|at"), "ends", "ends at"), dates=True),
    Column("end_date", _joined(_END, "date|dt"), dates=True),
    Column("end_time", _joined(_END, "time|tm"), dates=True),
    Column(
        "minutes",
        (*_joined("duration|length|duration in|appt length|slot", "min|mins|minutes"), "mins", "minutes duration"),
        fallbacks=("duration", "length", "duur", "dauer", *_joined("appointment|appt|visit|slot", "length|duration")),
    ),
    Column("days", ("duration days", "treatment days", "length days")),
    Column("appointment", _joined("appointment|appt|apt|booking", _NUMBER), fallbacks=("id",)),
    Column("plan", (*_joined("treatment plan|care plan|pathway|journey|episode", "|id"), "plan id")),
    Column("step", ("step no", "step number", "plan step")),
    Column("min_gap_days", ("min gap", "minimum gap", "minimum gap days")),
    Column("max_gap_days", ("max gap", "maximum gap", "maximum gap days")),
    Column(
        "referred",
        ("referral date", "referred on", "referred date", "date referred", "date of referral"),
        dates=True,
        fallbacks=("order date", "ordered on", "date ordered"),
    ),
    Column("earliest", ("earliest date", "earliest start", "not before"), dates=True),
    Column("due", ("due date", "due by", "deadline"), dates=True),
    Column("pinned", ("is pinned", "locked", "do not move")),
    Column("status", _joined("appointment|appt|apt|visit|booking|slot", "status|state|status name")),
    Column(
        "cancelled",
        (
            "canceled",
            *_joined("is", "cancelled|canceled"),
            *_joined("cancelled|canceled|cancel|cancellation", "date|on|at|flag"),
        ),
    ),
    Column("urgency"),
    Column("moves"),
)

SYNONYMS = {"date": "start_date", "time": "start_time", "stop": "end", "id": "appointment"}
"""Other names that `--column` takes for ours."""

WISHES = ("consent", "opt_out", "short_notice", "available", "calendar", "sites")
"""The patients file's own columns, which `--column` may also name."""

TERMS = (
    "plan",
    "days",
    "step",
    "min_gap_days",
    "max_gap_days",
    "referred",
    "earliest",
    "due",
    "pinned",
    "urgency",
    "moves",
)
"""The columns beyond who, where and when. Each is also a field of Appointment."""


class Status(Enum):
    BOOKED = "booked"
    CANCELLED = "cancelled"
    WAITING = "proposed"
    """Booked if it has a time, and otherwise a request."""
    FREE = "free"
    UNKNOWN = "unknown"


_STATUS_WORDS = {
    Status.CANCELLED: (
        r"(patient |pt |provider |hospital |clinic |late )?cancell?(ed|ation|ations)?(?! ?(req|pend|list|wait))\b.*"
        r"|canc?|cx|cxl|cncl|entered.in.error|deleted|void(ed)?|geannuleerd|storniert|abgesagt|annul[eé]e?|cancelad[ao]"
    ),
    Status.WAITING: r"proposed|pending|requested|wait(ing)?.?list(ed)?|unscheduled",
    Status.FREE: r"free|available|open|vacant",
    Status.BOOKED: (
        r"booked|scheduled|sch|confirmed|unconfirmed|planned|active|arrived|checked.?(in|out)|complete(d)?|fulfilled"
        r"|finished|attended|seen|done|kept|in.progress|tentative|busy|no.?show|dna|did not attend|ok|new|gepland"
    ),
}


def parse_status(text: str) -> Status:
    word = folded(text).replace("_", " ")
    return next((status for status, words in _STATUS_WORDS.items() if re.fullmatch(words, word)), Status.UNKNOWN)
