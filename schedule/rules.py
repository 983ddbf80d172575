"""The choices that shape "not worse", and the name of each rule that a move can break."""

from dataclasses import dataclass
from enum import StrEnum


@dataclass(frozen=True, slots=True)
class Rules:
    now: int | None = None
    """The present instant. None is a what-if study, with no past and no notice period."""
    notice_days: int = 7
    any_order: bool = False
    min_gap_days: int | None = None
    max_delay_days: int | None = None
    no_extra_trips: bool = False
    max_moves: int | None = None
    any_site: bool = False
    """Suppose that every patient accepts every site."""
    nearby_only: bool = False
    opens: int | None = None
    """In a study, the instant before which no slot exists."""
    max_advance_days: int | None = None
    cautious: bool = False
    """Whether the limits in `guesses` hold for what the book does not say."""


class Reason(StrEnum):
    """Why something cannot be. The values travel in messages, so they never change."""

    PINNED = "pinned"
    OPTED_OUT = "opted_out"
    NOTICE = "notice"
    MOVE_CAP = "move_cap"
    LATER = "later"
    EARLIEST = "earliest"
    REFERRED = "referred"
    DUE = "due"
    DELAY = "delay"
    ORDER = "order"
    BOOKED_GAP = "booked_gap"
    MAX_GAP = "max_gap"
    OVERLAP = "overlap"
    UNAVAILABLE = "unavailable"
    EXTRA_TRIP = "extra_trip"
    LENGTH = "length"
    KIND = "kind"
    SITE = "site"
    CLOSED = "closed"
    FULL = "full"
    RESERVED = "reserved"
    STALE = "stale"
    BUSY = "busy"
    NO_GAIN = "no_gain"
    NO_SLOT = "no_slot"
    TIED = "tied"
    NO_ANSWER = "no_answer"
    CONSENT = "consent"
    OFFER_OPEN = "offer_open"
    LOST = "lost"
    ADDED = "added"
    ALTERED = "altered"
    CHOSEN = "chosen"
    URGENT = "urgent"
    SERIES = "series"
    LONG_GAP = "long_gap"
    ADVANCE = "advance"
    TRAVEL = "travel"
    ATTENDED = "attended"
    LINKED = "linked"
    NOT_WRITTEN = "not_written"
    GROUPED = "grouped"
    GROUP_SIZE = "group_size"
    BUNCHED = "bunched"

    @property
    def text(self) -> str:
        """A clause about the appointment, for people."""
        return _TEXTS[self]


_TEXTS = {
    Reason.PINNED: "it is pinned",
    Reason.OPTED_OUT: "the patient has opted out",
    Reason.NOTICE: "the time lies in the past or the notice period",
    Reason.MOVE_CAP: "it has been moved as often as is allowed",
    Reason.LATER: "the plan finishes later",
    Reason.EARLIEST: "the time lies before its earliest date",
    Reason.REFERRED: "the time lies before the referral",
    Reason.DUE: "it is delayed past its due date",
    Reason.DELAY: "it is delayed by more days than are allowed",
    Reason.ORDER: "the order of the plan's steps, or the least gap between them, is not kept",
    Reason.BOOKED_GAP: "the booked order or gap between the plan's appointments is not kept",
    Reason.MAX_GAP: "the gap between two steps is longer than is allowed",
    Reason.OVERLAP: "the patient has another appointment at that time",
    Reason.UNAVAILABLE: "the patient is not available at that time",
    Reason.EXTRA_TRIP: "the plan takes more days at the hospital",
    Reason.LENGTH: "its length or buffer is changed",
    Reason.KIND: "a resource is missing, or of another kind",
    Reason.SITE: "the patient does not accept that site",
    Reason.CLOSED: "the resource has no slot at that time",
    Reason.FULL: "the resource has more patients than it can take at that time",
    Reason.RESERVED: "the slot is held for more urgent patients",
    Reason.STALE: "it has changed in the meantime",
    Reason.BUSY: "another deal is being settled",
    Reason.NO_GAIN: "the plan finishes no sooner, or by too little to be worth a move",
    Reason.NO_SLOT: "no earlier slot is free, and nobody can give one up without being worse off",
    Reason.TIED: "another appointment of the plan ends as late",
    Reason.NO_ANSWER: "an agent did not answer",
    Reason.CONSENT: "the patient has not yet agreed",
    Reason.OFFER_OPEN: "an earlier offer for it is still open",
    Reason.LOST: "it is missing",
    Reason.ADDED: "it was not in the earlier book",
    Reason.ALTERED: "its patient, plan or rules are changed",
    Reason.CHOSEN: "its time or resource was chosen by a person",
    Reason.URGENT: "it is urgent, and may not be delayed",
    Reason.SERIES: "the gaps within its series are not kept",
    Reason.LONG_GAP: "a long gap, which may be meant, is shortened",
    Reason.ADVANCE: "it is brought forward by more days than are allowed",
    Reason.TRAVEL: "there is too little time to travel between the sites",
    Reason.ATTENDED: "it has been marked as arrived, done or no-show",
    Reason.LINKED: "the hospital's record system owns it, so it must be changed there",
    Reason.NOT_WRITTEN: "the record system did not confirm the move",
    Reason.GROUPED: "its plan is already in a group, and groups must not depend on each other",
    Reason.GROUP_SIZE: "the deal has more patients than a group may",
    Reason.BUNCHED: "two visits of its series would be less than half their usual gap apart",
}
