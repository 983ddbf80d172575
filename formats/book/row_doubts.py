"""Doubts that show only once the rows have their slots: unknown lengths, unseen repeats, blocks, and places."""

from collections import Counter, defaultdict
from functools import cache
from itertools import groupby

from sooner.formats.book.book_file import BookFile
from sooner.formats.book.capacity import taken_by
from sooner.formats.book.column_values import ColumnValues
from sooner.formats.book.repeats import is_known_rule, later_visits
from sooner.formats.book.resource_names import names_nobody
from sooner.formats.book.slots import SlotReader
from sooner.formats.book.unread_words import repeats
from sooner.formats.rows.doubts import Doubts, Effect
from sooner.formats.values.cells import folded
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import Clock
from sooner.schedule.spans import Span, Spans, merged, without


def doubt_lengths(book: BookFile, slots: SlotReader, doubts: Doubts) -> None:
    """For all we know, a row with no length takes its patient and its resources for the rest of the day."""
    if not slots.without_length:
        return
    clock, numbers = book.hospital.clock, book.table.numbers
    remedy = "Pass --minutes N, add an end or minutes column, or give the resource slot_minutes in a hospital file."
    rows = []
    for index, a in zip(book.indexes, book.appointments, strict=True):
        if numbers[index] in slots.without_length:
            rows.append(index)
            rest = a.slot.start, clock.midnight(clock.day(a.slot.start) + 1)
            doubts.ruled_out[a.patient].append((rest,))
            for name in a.slot.resources:
                doubts.unsure[name].append(rest)
    doubts.add("there is a time but no length, and a length is never guessed.", remedy, rows)
    if unused := [index for index in book.free if numbers[index] in slots.without_length]:
        book.table.notes.append(f"{book.table.places(unused)}: a free slot with no length is not used. {remedy}")


def doubt_twins(book: BookFile, doubts: Doubts) -> None:
    """With no ids to tell, a patient's two rows at one moment may be a room and its doctor, which must not part."""
    if book.table.has("appointment"):
        return
    first: dict[tuple[str, int], int] = {}
    twins = set()
    for index, a in zip(book.indexes, book.appointments, strict=True):
        if a.slot.end > a.slot.start and (other := first.setdefault((a.patient, a.slot.start), index)) != index:
            twins |= {other, index}
    remedy = "If they are, give them the same value in an appointment column."
    doubts.add("a patient has several rows at one moment, which may be one appointment.", remedy, sorted(twins))


def block_later_visits(book: BookFile, rules: ColumnValues, doubts: Doubts) -> None:
    clock = book.hospital.clock
    starts = [slot.start for slot in (*book.free.values(), *(a.slot for a in book.appointments))]
    last_day = clock.day(max(starts, default=0))
    texts = (rules.values.get(book.table.rows[index][rules.at], "")[:200] for index in book.indexes)
    series = [(a, text) for a, text in zip(book.appointments, texts, strict=True) if text and repeats(text)]
    rows = Counter((a.patient, a.slot.resource, text) for a, text in series)
    for a, text in series:
        # A mere "recurring" on several rows of one patient marks a series whose visits are all there.
        if is_known_rule(text) or "=" in text or rows[a.patient, a.slot.resource, text] == 1:
            spans = list(later_visits(text, a.slot, last_day, clock))
            for name in a.slot.resources:
                doubts.blocked[name] += spans


def doubt_blocked(book: BookFile, doubts: Doubts) -> None:
    """Whoever left a slot in blocked time would hand it to someone else."""
    clock = book.hospital.clock
    closed = defaultdict(list, {name: list(spans) for name, spans in doubts.blocked.items()})
    for name, resource in book.hospital.resources.items():
        if resource.slots is not None and resource.closures:
            closed[name] += resource.closures
    spans = {name: merged(spans) for name, spans in closed.items()}
    rows = [
        index
        for index, a in (zip(book.indexes, book.appointments, strict=True) if spans else ())
        if any(name in spans and _overlaps(a.slot, spans[name], clock) for name in a.slot.resources)
    ]
    doubts.add("this is booked in time that is blocked.", "Rebook it by hand, or remove the block.", rows)


def _overlaps(slot: Slot, spans: Spans, clock: Clock) -> bool:
    taken = taken_by(slot, clock)
    return without([taken], spans) != (taken,)


def keep_to_own_place(book: BookFile, column: ColumnValues, doubts: Doubts) -> None:
    """A doctor's slot at one site is no use to a patient at another, though the doctor is the same."""
    rows, clock, resources = book.table.rows, book.hospital.clock, book.hospital.resources
    place_in = {cell: folded(text) for cell, text in column.values.items() if not names_nobody(text)}
    held = {index: a.slot for index, a in zip(book.indexes, book.appointments, strict=True)}
    times: dict[str, list[tuple[Span, str]]] = defaultdict(list)
    for index, slot in (held | book.free).items():
        if place := place_in.get(rows[index][column.at]):
            times[slot.resource].append((taken_by(slot, clock), place))

    @cache
    def elsewhere(resource: str, place: str) -> Spans:
        spans = []
        for name in [other.name for other in book.hospital.alike(resource)] if resource in resources else [resource]:
            for (away, _), run in groupby(sorted(times[name]), lambda time: (time[1] != place, clock.day(time[0][0]))):
                if away:
                    starts, ends = zip(*(span for span, _ in run), strict=True)
                    spans.append((min(starts), max(ends)))
        return merged(spans)

    kept = []
    for index, a in zip(book.indexes, book.appointments, strict=True):
        if (place := place_in.get(rows[index][column.at])) and (spans := elsewhere(a.slot.resource, place)):
            doubts.ruled_out[a.patient].append(spans)
            kept.append(index)
    remedy = f"If any will do, pass {column.option('ignore')}."
    doubts.add(f"at some times its resource has another {column}.", remedy, kept, Effect.SOME_TIMES)
