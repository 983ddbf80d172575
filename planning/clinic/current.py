"""The schedule that the clinic uses now."""

from collections import Counter
from pathlib import Path

from sooner.formats.settings.arrivals import arrivals_table, parse_clock
from sooner.formats.values.cells import folded
from sooner.planning.clinic.clinic_file import afternoon_doubt, unknown
from sooner.planning.clinic.model import DAY_MINUTES, Clinic, Schedule, schedule_of
from sooner.schedule.errors import Fault
from sooner.schedule.wording import counted, quoted

# A time this shortly before opening is a mistake, and not the end of a 24-hour day.
_BEFORE_OPENING = 3 * 60


def read_current(path: Path, clinic: Clinic, notes: list[str]) -> Schedule:
    """It must book the same patients as the clinic file, or the comparison means nothing. Any minute will do."""
    table = arrivals_table(path, typed=True)
    names = [kind.name for kind in clinic.types]
    index = {folded(name): at for at, name in enumerate(names)} | {name: at for at, name in enumerate(names)}
    types, minutes, doubts = [], [], []
    for row in table:
        name, clock = row.identifier("type", required=True), row.get("time", parse_clock, required=True)
        if name is None or clock is None:
            continue
        minute = (clock - clinic.opens) % DAY_MINUTES
        if clock < clinic.opens and minute >= min(clinic.closes, DAY_MINUTES - _BEFORE_OPENING):
            cause = f"{clinic.clock(minute)} is before the clinic opens at {clinic.clock(0)}."
            row.fault("time", cause, "Correct the time, or opens in the clinic file.")
        elif (kind := index.get(name, index.get(folded(name)))) is None:
            row.fault("type", *unknown("patient type", name, names, "add it to the clinic file"))
        else:
            types.append(kind)
            minutes.append(minute)
            if doubt := afternoon_doubt(clock, clinic.opens):
                doubts.append(f"{path}, row {row.number}: {doubt}")
    table.raise_faults()
    booked = Counter(types)
    for at, expected in enumerate(clinic.types):
        if booked[at] != expected.count:
            cause = f"it has {counted(booked[at], 'patient')} of type {quoted(expected.name)}, not {expected.count}."
            table.add_fault(Fault(str(path), cause, "List the same patients as the clinic file counts."))
    table.raise_faults()
    notes += [*table.notes, *doubts]
    return schedule_of(types, minutes)
