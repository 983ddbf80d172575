"""The small print of a run: the rules it kept, the rows it left alone, and what stands in the way of more."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from sooner.runtime.local.improve import Result
from sooner.schedule.appointment import Appointment
from sooner.schedule.book import Book
from sooner.schedule.rules import Reason
from sooner.schedule.wording import counted, span_of_days
from sooner.web.report.words import day_text

_OBSTACLES = {
    Reason.NO_SLOT: "No suitable earlier slot is free, and no exchange was found that leaves nobody worse off",
    Reason.NOTICE: "The plan ends in the past, or too soon to give the patient notice",
    Reason.ORDER: "The last step already follows the one before as closely as it may",
    Reason.BOOKED_GAP: "The book gives no steps, so the booked order and gaps were kept",
    Reason.EARLIEST: "The last appointment is already on its earliest date",
    Reason.REFERRED: "The last appointment is already on the day of the referral",
    Reason.PINNED: "The last appointment is pinned, was left alone, or is held back by something in the file",
    Reason.LONG_GAP: "A long gap before the last appointment was kept, since it may be meant",
    Reason.SERIES: "The last appointment belongs to a series, which keeps its gaps",
    Reason.ADVANCE: "The last appointment has come as far forward as is allowed",
    Reason.TIED: "Several appointments end together, and not all of them can move",
}


class LeftAlone(NamedTuple):
    appointment: Appointment
    why: str


def left_alone(result: Result, rows: Mapping[str, int]) -> list[LeftAlone]:
    """Each row that broke a rule beforehand, or is bound up with one that did, in the order of the book."""

    def name(id: str) -> str:
        return f"row {rows[id]}" if id in rows else f"appointment {id}"

    reasons: dict[str, dict[str, None]] = {}
    for id, reason, other in result.left_alone:
        reasons.setdefault(id, {})[_sentence(reason.text + (f" (see {name(other)})" if other else ""))] = None
    for id, _, other in result.left_alone:
        if other is not None and other not in reasons:
            reasons[other] = {f"It is bound up with {name(id)}, which breaks a rule.": None}
    return [LeftAlone(a, " ".join(reasons[a.id])) for a in result.before.appointments if a.id in reasons]


def obstacles(result: Result) -> list[tuple[str, int]]:
    book = result.before

    def text(patient: str, reason: Reason) -> str:
        if reason is Reason.OPTED_OUT and not _opted_out(book, patient):
            return "The patient was not drawn to take part (--share)"
        return _OBSTACLES.get(reason) or _sentence(reason.text).rstrip(".")

    counts = Counter(text(patient, reason) for (patient, _), reason in result.obstacles.items())
    return sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))


def rules_kept(book: Book) -> Iterator[str]:
    rules, clock = book.rules, book.hospital.clock
    yield "No plan finishes later, and no resource gets more patients than it can take."
    yield "Steps, gaps, due dates and patients' stated availability are respected."
    if rules.now is not None:
        first = day_text(clock.day(rules.now) + rules.notice_days)
        short_notice = rules.notice_days and any(patient.short_notice for patient in book.patients.values())
        unless = ", unless the patient accepts short notice" if short_notice else ""
        yield f"The days before {first} stay as they are{unless}."
    if pinned := sum(a.pinned for a in book.appointments):
        yield f"Pinned appointments stay where they are ({pinned:,})."
    if opted_out := sum(_opted_out(book, id) for id in book.by_patient()):
        yield f"Nothing moves for patients who opted out ({opted_out:,})."
    if rules.any_order:
        yield "Appointments without a step may go in any order."
    elif rules.min_gap_days is not None:
        yield f"Appointments without a step keep their order, at least {counted(rules.min_gap_days, 'day')} apart."
    if rules.max_delay_days is not None:
        yield f"No appointment ends up more than {counted(rules.max_delay_days, 'day')} later than first booked."
    if rules.max_advance_days is not None:
        yield f"No appointment ends up more than {counted(rules.max_advance_days, 'day')} earlier than first booked."
    if least := book.hospital.exchange.least_gain_days:
        yield f"Each exchange brings some plan's end forward by {span_of_days(least)} or more."
    if minutes := book.hospital.travel_minutes:
        yield f"Patients have {counted(minutes, 'minute')} to travel between sites."
    if rules.no_extra_trips:
        yield "No plan takes more days at the hospital than before."
    if rules.max_moves is not None:
        yield f"No appointment moves more than {counted(rules.max_moves, 'time')}."
    if rules.any_site:
        yield f"Every patient is supposed to accept every {'nearby ' if rules.nearby_only else ''}site."
    elif rules.nearby_only:
        yield "Appointments move only between sites that are near each other."


def _opted_out(book: Book, patient: str) -> bool:
    return (book.patient(patient).consent or book.hospital.consent) == "never"


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
