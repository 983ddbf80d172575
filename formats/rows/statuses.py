"""What the words in a status column mean.

A word is known only if the whole of it is, apart from a symbol or code in front and the reason for a cancellation.
Guessing would be worse than not knowing: "cancellation requested" and "rescheduled" may or may not hold a slot.
"""

import re
from collections.abc import Mapping
from enum import Enum

from sooner.formats.tables.headers import header_words
from sooner.formats.values.cells import folded
from sooner.schedule.appointment import Attendance
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import quoted


class Status(Enum):
    BOOKED = "booked"
    CANCELLED = "cancelled"
    FREE = "free"
    BLOCKED = "blocked"
    PENDING = "pending"
    """Booked if it has a time, and otherwise a request."""
    WAITING = "proposed"
    """A request, whose time, if it has one, nobody has agreed to."""
    ARRIVED = "arrived"
    DONE = "done"
    NO_SHOW = "no-show"
    UNKNOWN = "unknown"


ATTENDANCE: dict[Status, Attendance] = {Status.ARRIVED: "arrived", Status.DONE: "done", Status.NO_SHOW: "no-show"}

_WORDS = {
    Status.CANCELLED: (
        r"((patient|pt|provider|hospital|clinic|office|doctor|late|same day) )?"
        r"(cancell?(ed|ation|ations)?|geannuleerd|afgezegd|storniert|abgesagt|annulee?|(cancel|anul)ad[ao]|annullat[ao])"
        r"(?!.*\b(req\w*|pend\w*|list|wait\w*|denied|refused|revers\w*|undone|reinstated|in error|if)\b)( .*)?"
        r"|canc?|cx|cxl|cxld|cncl|cnx|entered in error|deleted|void(ed)?|vervallen"
    ),
    Status.FREE: r"(free|available|open|vacant|empty|unbooked)( slot)?|vrij|beschikbaar|frei|libre|disponible",
    Status.BLOCKED: r"block(ed)?|unavailable|not available|busy unavailable|closed|geblokkeerd|gesperrt|bloque(ado)?",
    Status.PENDING: r"pending",
    Status.WAITING: r"proposed|requested|wait(ing)? ?list(ed)?|unscheduled",
    Status.ARRIVED: r"arrived( late)?|checked ?in|in progress|in (exam )?room|roomed|aanwezig|anwesend|arrivee?",
    Status.DONE: (
        r"checked ?out|complete(d)?|fulfilled|finished|attended|seen|done|kept|afgerond|voltooid|erledigt|terminee?"
        r"|realizad[ao]|atendid[ao]"
    ),
    Status.NO_SHOW: r"no ?show|dna|did not attend|missed|niet verschenen|nicht erschienen",
    Status.BOOKED: (
        r"((patient|pt|sms|email|phone) )?(un|not )?confirmed|booked|scheduled|sch|sched|planned|active|future|upcoming"
        r"|tentative|busy|ok|new|none|urgent|reminder (done|sent)|gepland|geboekt|bevestigd|geplant|gebucht|bestatigt"
        r"|a venir|(confirme|planifie|programme|reserve|prevu)e?"
        r"|(confirm|program|agend|reserv)ad[ao]|(conferm|prenot)at[ao]"
    ),
}
_PATTERNS = {status: re.compile(words) for status, words in _WORDS.items()}
_CODE = re.compile(r"^(\d{1,2}|[a-z]) (?=\w\w)")


def parse_status(text: str) -> Status:
    words = header_words(text.lower())
    for candidate in words, _CODE.sub("", words):
        for status, pattern in _PATTERNS.items():
            if pattern.fullmatch(candidate) and not text.rstrip().endswith("?"):
                return status
    return Status.UNKNOWN


def given_statuses(meanings: Mapping[str, str]) -> dict[str, Status]:
    """The answers of `--status`, under each word's folded form."""
    choices = {"booked": Status.BOOKED, "free": Status.FREE} | dict.fromkeys(
        ("cancelled", "canceled"), Status.CANCELLED
    )
    for word, meaning in meanings.items():
        if folded(meaning) not in choices:
            cause = f"{quoted(meaning)} is not something that {quoted(word)} can mean."
            raise InputError(Fault("--status", cause, "Write booked, cancelled or free."))
    return {folded(word): choices[folded(meaning)] for word, meaning in meanings.items()}
