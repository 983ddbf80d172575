"""A department's referral history: one row for each patient, under the department's own headers."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from sooner.formats.settings.policy import MOST_DAYS, MOST_GROUPS
from sooner.formats.tables.table import Column, ReadOptions, Row, read_table
from sooner.formats.values.cells import folded
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.urgency.history import Referral
from sooner.schedule.wording import counted, listed

COLUMNS = (
    Column("urgency", ("priority", "group", "urgency group", "triage"), required=True),
    Column("referred", ("referral date", "ordered", "requested", "created", "AppCreate"), required=True, dates=True),
    Column("ready", ("ready day", "ready date", "earliest"), dates=True),
    Column("due", ("due day", "due date", "deadline", "target date"), dates=True),
    Column("start", ("started", "first treatment", "seen", "appointment date"), dates=True),
)


@dataclass(frozen=True)
class _LeftOut:
    reason: str


def read_referrals(path: Path, options: ReadOptions | None = None, notes: list[str] | None = None) -> list[Referral]:
    """In order of referral. A row that says too little to learn from is left out, with a note."""
    notes = [] if notes is None else notes
    table = read_table(path, COLUMNS, options)
    spellings: dict[str, str] = {}
    referrals: list[Referral] = []
    left_out: dict[str, list[int]] = {}
    for row in table:
        found = _referral(row, spellings)
        if isinstance(found, _LeftOut):
            left_out.setdefault(found.reason, []).append(row.number)
        else:
            referrals.append(found)
    table.raise_faults()
    notes += table.notes
    for reason, numbers in left_out.items():
        notes.append(f"{path}: left out {counted(len(numbers), 'row')} with {reason} (row {listed(numbers, most=5)}).")
    if not referrals:
        raise InputError(
            Fault(str(path), "there is no usable referral.", "Give each row an urgency and a referred date.")
        )
    if len(groups := Counter(referral.group for referral in referrals)) > MOST_GROUPS:
        cause = f"there are {len(groups):,} urgency groups, and a policy takes up to {MOST_GROUPS}."
        raise InputError(Fault(str(path), cause, "Merge groups, or name the right header: --column urgency=HEADER."))
    return sorted(referrals, key=lambda referral: (referral.referred, referral.minute))


def _referral(row: Row, spellings: dict[str, str]) -> Referral | _LeftOut:
    group, referred = row.get("urgency", str), row.when("referred")
    ready, due, start = (_day(row.date(column)) for column in ("ready", "due", "start"))
    if group is None:
        return _LeftOut("no urgency")
    if referred is None:
        return _LeftOut("no referred date")
    if due is None and row.table.has("due"):
        return _LeftOut("no due date")
    day = referred.toordinal()
    if max(ready or day, due or day) > day + MOST_DAYS:
        return _LeftOut("a ready or due date over a year after the referral")
    minute = referred.hour * 60 + referred.minute if isinstance(referred, datetime) else 0
    return Referral(spellings.setdefault(folded(group), group), day, minute, ready or day, due, start)


def _day(when: date | None) -> int | None:
    return when.toordinal() if when else None
