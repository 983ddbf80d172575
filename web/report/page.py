"""Fills the report's template. The same result always gives the same bytes."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from sooner.formats.book.book_file import ColumnUse, Restriction
from sooner.formats.tables.output import replacing
from sooner.runtime.local.gains import PlanGain, plan_gains, summarise
from sooner.runtime.local.groups import groups_of
from sooner.runtime.local.improve import Result
from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import Clock
from sooner.schedule.wording import counted
from sooner.web.report import terms, words
from sooner.web.report.loads import loads_of
from sooner.web.report.timeline import timeline_of
from sooner.web.report.waiting import waiting_of

_FOLDER = Path(__file__).parent


class Change(NamedTuple):
    old: Appointment
    new: Appointment
    days_earlier: float
    gain: PlanGain


def write_report(
    path: Path,
    result: Result,
    *,
    title: str,
    rows: Mapping[str, int],
    notes: Sequence[str],
    contacts: Mapping[str, Mapping[str, str]] | None = None,
    columns: Sequence[ColumnUse] = (),
    restrictions: Sequence[Restriction] = (),
) -> None:
    """`title` names the book, `rows` gives each appointment's row in the user's file, and `notes` are warnings.

    `contacts` has the names and phone numbers for the call list. `columns` says how the file's columns were read, and
    `restrictions` which rows were held back because of them.
    """
    book, gains = result.before, plan_gains(result)
    clock = book.hospital.clock
    changes = _changes(gains, clock)
    calls = list(enumerate(groups_of(result), 1)) if result.groups is not None else []
    calls_to: dict[str, list[int]] = {}
    for number, group in calls:
        for patient in group.days_saved:
            calls_to.setdefault(patient, []).append(number)
    script = (_FOLDER / "report.js").read_text("utf-8")
    sheets = _FOLDER.parent / "static" / "sooner.css", _FOLDER / "report.css"
    environment = Environment(
        loader=FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=counted,
        duration=words.duration,
        figure=words.figure,
        number="{:,}".format,
        where=lambda slot: " + ".join(slot.resources),
        when=lambda slot: words.slot_text(slot, clock),
    )
    page = environment.get_template("report.html").render(
        title=title,
        rows=rows,
        notes=list(dict.fromkeys(notes)),
        today=None if book.rules.now is None else words.day_text(clock.day(book.rules.now)),
        zone=clock.zone if any(a.slot.timed for a in book.appointments) else None,
        summary=summarise(result),
        largest_gain=max((gain.days_saved for gain in gains), default=0),
        gains_under_a_day=sum(0 < gain.days_saved < 1 for gain in gains),
        plans_with_extra_trips=sum(gain.extra_trips > 0 for gain in gains),
        changes=changes,
        calls=calls,
        calls_to=calls_to,
        contacts=contacts or {},
        columns=columns,
        restrictions=restrictions,
        moved_earlier=sum(change.days_earlier > 0 for change in changes),
        moved_later=sum(change.days_earlier < 0 for change in changes),
        waiting=waiting_of(gains, book),
        timeline=timeline_of(gains, clock),
        load_groups=loads_of(result, gains),
        obstacles=terms.obstacles(result),
        left_alone=terms.left_alone(result, rows),
        rules_kept=list(terms.rules_kept(book)),
        style="".join(sheet.read_text("utf-8") for sheet in sheets),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with replacing(path) as scratch:
        scratch.write_bytes(page.encode("utf-8", "replace"))  # A file's name need not be valid Unicode.


def _changes(gains: Sequence[PlanGain], clock: Clock) -> list[Change]:
    """Patient by patient, since that is how they will be told."""
    changes = [
        Change(old, new, clock.days_between(new.slot.start, old.slot.start), gain)
        for gain in gains
        for old, new in zip(gain.before, gain.after, strict=True)
        if old.slot != new.slot
    ]
    return sorted(changes, key=lambda change: (change.old.patient, change.new.slot.start))
