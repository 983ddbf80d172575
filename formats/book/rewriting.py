"""The user's own rows with the new times in them.

Every row keeps its place, because an appointment with no id of its own is known by that. Rows that are needed for
time that has become free go at the end.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property

from sooner.formats.book.book_file import BookFile
from sooner.formats.book.layout import parse_times
from sooner.formats.rows.resources import resources_text
from sooner.formats.rows.writing import Offsets, Times, any_repeated
from sooner.formats.values.cells import NO_VALUE, CellError, DateText, NumberText, tidy
from sooner.formats.values.dates import iso_text
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.spans import Span, merged, without


class Rewriter:
    def __init__(self, source: BookFile, appointments: Sequence[Appointment], count_moves: bool) -> None:
        self._source = source
        table = self._table = source.table
        self._at = dict(table.positions)
        self.headers = list(table.headers)
        by_id = {appointment.id: appointment for appointment in appointments}
        if by_id.keys() != {appointment.id for appointment in source.appointments}:
            raise ValueError("the appointments are not those of the source")
        self._pairs = {
            index: (old, by_id[old.id]) for index, old in zip(source.indexes, source.appointments, strict=True)
        }
        moved = [new for old, new in self._pairs.values() if new.slot != old.slot]
        self._further = {index: self._pairs[source.indexes[place]] for index, place in source.further_rows.items()}
        self._in_several_rows = {old.id for old, _ in self._further.values()}
        # A length that came from the old resource's slots must be written down once it differs from the new one's.
        self._needs_length = {new.id for new in moved if new.slot.timed and not self._is_slot_length(new.slot)}
        free = self._free = self._free_slots()
        resized = any(slot.seconds != source.free[index].seconds for index, slots in free.items() for slot in slots)
        has_length = {"end", "end_time", "minutes"} & self._at.keys() or any(map(self._has_range, table.rows[:100]))
        if (self._needs_length or resized) and not has_length:
            self._add_column("minutes")
        if count_moves and "moves" not in self._at:
            self._add_column("moves")
        starts = [tidy(table.rows[i][self._at.get("start_time", self._at["start"])]) for i in source.indexes[:1000]]
        timed = [text for text in starts if ":" in text]
        offsets: Offsets = "local" if source.with_offsets or any_repeated(moved, source.hospital.clock) else "none"
        if timed and all(text.endswith("Z") for text in timed):
            offsets = "utc"
        seconds = bool(timed) and all(re.search(r"\d:\d\d:\d\d", text) for text in timed)
        self._times = Times(source.hospital.clock, offsets, seconds=seconds)
        self._names_in = cache(source.names.in_cell)
        self._iso = cache(self._as_iso)
        self._keeps_style = (offsets != "none") == source.with_offsets
        self._sides = [
            (self._at.get(side), self._at.get(f"{side}_time"), source.layout.echoes[side]) for side in ("start", "end")
        ]
        self._dates = [self._at[name] for name in ("start", "end", "referred", "earliest", "due") if name in self._at]
        self._dates += [at for echoes in source.layout.echoes.values() for at in echoes.dates]
        self._names = [self._at[name] for name in ("patient", "appointment", "plan") if name in self._at]

    def rows(self) -> Iterator[list[str]]:
        padding = [""] * (len(self.headers) - len(self._table.headers))
        added = []
        for index, cells in enumerate(self._table.rows):
            row = cells + padding
            for at in self._dates:
                if row[at]:
                    row[at] = self._iso(row[at])
            if pair := self._pairs.get(index) or self._further.get(index):
                self._write_appointment(row, *pair)
            elif index in self._free:
                if self._source.fhir:
                    continue
                slots = self._free[index]
                added += [self._as_free(row, index, slot, is_copy=True) for slot in slots[1:]]
                if slots:
                    row = self._as_free(row, index, slots[0], is_copy=False)
                else:
                    row[self._at.get("status", self._at["patient"])] = "void" if "status" in self._at else "blocked"
            yield row
        yield from added

    def _add_column(self, name: str) -> None:
        self._at[name] = len(self.headers)
        self.headers.append(name)

    def _is_slot_length(self, slot: Slot) -> bool:
        resource = self._source.hospital.resources.get(slot.resource)
        return resource is not None and (resource.slot_minutes or 0) * 60 == slot.seconds

    def _as_iso(self, cell: str) -> str:
        text = tidy(cell)
        try:
            when = self._table.parse_when(text)
        except CellError:
            return cell
        return DateText(text if re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:00", text) else iso_text(when))

    def _write_appointment(self, row: list[str], old: Appointment, new: Appointment) -> None:
        for at in self._names:
            if (text := tidy(row[at])) != row[at]:
                row[at] = text
        if "moves" in self._at:
            row[self._at["moves"]] = NumberText(new.moves)
        self._rename_resources(row, dict(zip(old.slot.resources, new.slot.resources, strict=True)))
        moved = new is not old and new.slot != old.slot
        # Such rows may differ in their times, and then never move.
        if moved or not (new.id in self._in_several_rows or self._says_it_already(row, new.slot)):
            self._write_slot(row, new.slot, new.days, with_length=new.id in self._needs_length)

    def _rename_resources(self, row: list[str], changes: Mapping[str, str]) -> None:
        for at in self._source.layout.resources:
            names = self._names_in(row[at])
            renamed = [changes.get(name, name) for name in names]
            if len(names) == 1 or renamed != names:
                row[at] = resources_text(renamed)
            if renamed != names and at == self._at["resource"]:
                self._write_followers(row)

    def _write_followers(self, row: list[str]) -> None:
        for at in self._source.layout.followers:
            row[at] = self._followers.get((at, tuple(self._names_in(row[self._at["resource"]]))), "")

    @cached_property
    def _followers(self) -> dict[tuple[int, tuple[str, ...]], str]:
        first, followers = self._at["resource"], self._source.layout.followers
        return {(at, tuple(self._names_in(r[first]))): r[at] for r in self._table.rows for at in followers if r[at]}

    @cached_property
    def _column_of(self) -> dict[str, int]:
        columns = self._source.layout.resources
        return {
            name: at for at in columns for cell in {r[at] for r in self._table.rows} for name in self._names_in(cell)
        }

    def _as_free(self, row: list[str], index: int, slot: Slot, *, is_copy: bool) -> list[str]:
        row, own = list(row), self._source.free[index]
        if slot.resources == own.resources:
            self._rename_resources(row, {})
        else:
            for at in self._source.layout.resources:
                row[at] = resources_text(
                    n for n in slot.resources if self._column_of.get(n, self._at["resource"]) == at
                )
            self._write_followers(row)
        if is_copy and "appointment" in self._at:
            row[self._at["appointment"]] = ""
        if slot != own and "buffer_minutes" in self._at:
            row[self._at["buffer_minutes"]] = ""
        self._write_slot(row, slot, 0, with_length=slot != own)
        return row

    def _has_range(self, row: list[str]) -> bool:
        try:
            return "start_time" in self._at and parse_times(tidy(row[self._at["start_time"]]))[1] is not None
        except CellError:
            return False

    def _says_it_already(self, row: list[str], slot: Slot) -> bool:
        """Whether the cells of an appointment that has not moved can stay."""
        if not slot.timed:
            # At a resource that counts per day, any time of day that the patient was given still holds.
            resource = self._source.hospital.resources.get(slot.resource)
            return resource is not None and resource.slots is None
        for day, clock, echoes in self._sides:
            if clock is not None or echoes.times or (day is not None and row[day][10:11] != "T"):
                return False
        return self._keeps_style

    def _write_slot(self, row: list[str], slot: Slot, days: int, *, with_length: bool) -> None:
        at, span, is_range = self._at, self._times.span(slot, days), self._has_range(row)
        for is_end, text in enumerate(span):
            day_at, clock_at, echoes = self._sides[is_end]
            cells = [row[column] for column in (day_at, clock_at) if column is not None]
            if is_end and not (with_length and slot.timed) and all(tidy(cell).lower() in NO_VALUE for cell in cells):
                continue
            day, clock = DateText(text[:10]), text[11:]
            if clock_at is not None:
                row[clock_at] = f"{clock} - {span[1][11:]}" if is_range and clock and not is_end else clock
            if day_at is not None:
                row[day_at] = text if clock_at is None else day
            for column in echoes.dates:
                row[column] = day
            for column in echoes.times:
                row[column] = clock
        if with_length and slot.timed and "minutes" in at:
            row[at["minutes"]] = NumberText(f"{slot.seconds / 60:.10g}")

    def _free_slots(self) -> dict[int, list[Slot]]:
        """What each free row stands for now: what is left of its own time, and slots that have been given up."""
        if not self._source.free:
            return {}
        change = Counter(_as_time(new.slot) for _, new in self._pairs.values())
        change.subtract(_as_time(old.slot) for old, _ in self._pairs.values())
        vacated = sorted((-change).elements(), reverse=True)
        free = {}
        for index, slot in self._source.free.items():
            if change[_as_time(slot)] > 0 and vacated:
                change[_as_time(slot)] -= 1
                free[index] = [vacated.pop()]
        taken: dict[str, list[Span]] = defaultdict(list)
        for slot in +change:
            for name in slot.resources:
                taken[name].append((slot.start, slot.end))
        spans = {name: merged(spans) for name, spans in taken.items()}
        cut = []
        for index, slot in self._source.free.items():
            if index not in free:
                left: Sequence[Span] = (whole := (slot.start, slot.until),)
                for name in slot.resources if slot.timed else ():
                    left = without(left, spans.get(name, ()))
                free[index] = [slot] if left == (whole,) else [replace(slot, start=a, end=b, buffer=0) for a, b in left]
                cut += [index] * (left != (whole,))
        for index in cut:
            free[index] = free[index] or [vacated.pop() for _ in vacated[:1]]
        if cut:
            free[cut[0]] += reversed(vacated)
        return free


def _as_time(slot: Slot) -> Slot:
    """The resources' time that a slot takes, its buffer included."""
    return Slot(slot.resource, slot.start, slot.until, slot.also) if slot.buffer else slot
