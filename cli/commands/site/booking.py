"""Booking, moving and cancelling on a live site, and pinning and marking an appointment."""

import re
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sooner.cli.appointments import (
    AloneOption,
    AppointmentArgument,
    PatientArgument,
    RequestIdOption,
    SoonerOption,
    chosen_time,
    option,
    perform_alone,
    perform_once,
    print_appointments,
)
from sooner.cli.options import warn
from sooner.cli.site_access import (
    PANEL,
    JsonOption,
    SiteArgument,
    instant_of,
    perform,
    print_json,
    session_for,
    shown,
    slot_text,
)
from sooner.schedule.errors import Fault, InputError, SoonerError
from sooner.schedule.wording import quoted

if TYPE_CHECKING:
    from sooner.protocols.requests import Step
    from sooner.schedule.appointment import Appointment, Attendance
    from sooner.schedule.clock import Clock

_MARKS: "dict[str, Attendance | None]" = {"arrived": "arrived", "done": "done", "noshow": "no-show", "none": None}


def _flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


def register(app: typer.Typer) -> None:
    for command in book, move, cancel, pin, mark:
        app.command(rich_help_panel=PANEL)(command)


def book(
    site: SiteArgument,
    patient: PatientArgument,
    resources: Annotated[
        list[str],
        typer.Argument(
            metavar="RESOURCE...", help="Names, kinds such as CT, types of visit, or room+DrB.", show_default=False
        ),
    ],
    ordered: Annotated[bool, _flag("--ordered", "Keep the order given.")] = False,
    urgency: Annotated[str | None, option("GROUP", "A group of the resource's urgency policy.")] = None,
    request_id: RequestIdOption = None,
    min_gap_days: Annotated[int, option("N", "Fewest days between the steps. Implies --ordered.")] = 0,
    earliest: Annotated[str | None, option("DATE", "Not before this.")] = None,
    due: Annotated[str | None, option("DATE", "No exchange delays it past this.")] = None,
    minutes: Annotated[int | None, option("N", "Each timed appointment's length. Default: a slot.")] = None,
    at: Annotated[str | None, option("DATE[THH:MM]", "The first step's time or day, which it then keeps.")] = None,
    sooner: SoonerOption = False,
    times: Annotated[int | None, option("N", "Make the last step a series of so many visits.")] = None,
    every: Annotated[str | None, option("7d|2w|workday", "The rhythm of the series.")] = None,
    any_time: Annotated[bool, _flag("--any-time", "The visits of the series need not be at one hour.")] = False,
    plan: Annotated[str | None, option("NAME", "A name for the plan.")] = None,
    before: Annotated[str | None, option("APPOINTMENT", "Add the steps to its plan, just before it.")] = None,
    after: Annotated[str | None, option("APPOINTMENT", "Add the steps to its plan, just after it.")] = None,
    new: Annotated[bool, _flag("--new", "This is a new patient, though the id looks like another's.")] = False,
    alone: AloneOption = False,
    as_json: JsonOption = False,
) -> None:
    """Book a plan across departments, all or nothing."""
    from sooner.protocols.requests import Referral, Step

    session = session_for(site)
    clock = session.hospital.clock
    steps = [Step(name, minutes) for name in resources]
    if at is not None:
        instant, day = chosen_time("--at", at, clock)
        steps[0] = replace(steps[0], at=instant, on=day)
    steps[-1] = _as_series(steps[-1], times, every, any_time)
    referral = Referral(
        patient.strip(),
        tuple(steps),
        ordered or min_gap_days > 0,
        urgency,
        min_gap_days,
        None if earliest is None else instant_of("--earliest", earliest, clock),
        None if due is None else clock.day(instant_of("--due", due, clock)),
        plan,
        sooner=sooner,
        before=before,
        after=after,
    )
    booked = perform_once(
        site if alone else session,
        "booked",
        request_id,
        lambda c, id, fresh: c.book(referral, id, fresh=fresh, new=new),
    )
    if booked.repeated:
        print(f"Request {shown(booked.request_id)} had been booked already. This is how it stands.", file=sys.stderr)
    if urgency is not None and not any(a.slot.resource in session.hospital.policies for a in booked.appointments):
        cause = "no resource of this plan has an urgency policy, so the group is only recorded"
        print(f"--urgency: {cause}. It sets no due date: --due does.", file=sys.stderr)
    _note_slips(booked.appointments, clock)
    print_appointments(booked.appointments, clock, as_json)


def move(
    site: SiteArgument,
    appointment: AppointmentArgument,
    to: Annotated[str | None, option("DATE[THH:MM]", "With only a date, the free slot nearest its hour.")] = None,
    resource: Annotated[str | None, option("R", "Another resource of its kind, or the kind for any.")] = None,
    with_later_steps: Annotated[
        bool, _flag("--with-later-steps", "Move those that must follow it too, such as the rest of a series.")
    ] = False,
    short_gap: Annotated[bool, _flag("--short-gap", "Let a series have less than half its usual gap.")] = False,
    sooner: SoonerOption = False,
    request_id: RequestIdOption = None,
    alone: AloneOption = False,
    as_json: JsonOption = False,
) -> None:
    """Move an appointment, all or nothing. It then keeps that time."""
    from sooner.agents.live.client import moving
    from sooner.protocols.moving import Rescheduling

    session = session_for(site)
    clock = session.hospital.clock
    if alone and with_later_steps:
        raise _not_alone()
    if to is None:
        if not sooner or resource is not None or with_later_steps or alone:
            raise InputError(Fault("--to", "it is missing.", "Give the new time. Or give only --sooner."))
        perform(session, session.client.keep_time(appointment, keep=False))
        print(f"{shown(appointment)} will move sooner if possible.", file=sys.stderr)
        return
    asked = Rescheduling(appointment, *chosen_time("--to", to, clock), resource, with_later_steps, sooner, short_gap)
    moved = perform_once(
        site if alone else session, "moved", request_id, lambda c, id, fresh: moving.move(c, asked, id, fresh=fresh)
    )
    after = moving.Aftermath()
    if not alone:
        with suppress(SoonerError):  # the move is made, even if the connection has just gone
            after = perform(session, moving.aftermath(session.client, moved))
    warn(after.warnings)
    _note_slips(moved, clock)
    print_appointments(moved, clock, as_json, after.left)


def cancel(
    site: SiteArgument,
    appointment: AppointmentArgument,
    with_later_steps: Annotated[
        bool, _flag("--with-later-steps", "Also those that must follow it, such as the rest of a series.")
    ] = False,
    alone: AloneOption = False,
    as_json: JsonOption = False,
) -> None:
    """Cancel an appointment. Its slot passes on to someone who gains from it."""
    session = session_for(site)
    client, clock = session.client, session.hospital.clock
    if alone and with_later_steps:
        raise _not_alone()
    if with_later_steps:
        gone = perform(session, client.cancel_from(appointment))
    elif alone:
        gone = (perform_alone(site, lambda client: client.cancel(appointment)),)
    else:
        gone = (perform(session, client.cancel(appointment)),)
    if as_json:
        print_appointments(gone, clock, as_json)
    else:
        for each in gone:
            print(shown(f"Cancelled {each.id}: {each.patient}, {slot_text(each.slot, clock)}."))


def pin(
    site: SiteArgument,
    appointment: AppointmentArgument,
    undo: Annotated[bool, typer.Option("--undo", help="Let it move again.")] = False,
) -> None:
    """Keep an appointment where it is."""
    session = session_for(site)
    perform(session, session.client.pin(appointment, not undo))
    print(f"{shown(appointment)} {'may move again' if undo else 'is pinned'}.")


def mark(
    site: SiteArgument,
    appointment: AppointmentArgument,
    attendance: Annotated[str, typer.Argument(metavar="arrived|done|no-show|none", show_default=False)],
    as_json: JsonOption = False,
) -> None:
    """Record whether the patient came. It then no longer moves. `none` takes a mark back."""
    from sooner.agents.live.client import moving

    if (word := re.sub(r"[\W_]", "", attendance.lower())) not in _MARKS:
        raise InputError(
            Fault("the mark", f"{quoted(attendance)} is not one.", "Write arrived, done, no-show or none.")
        )
    session = session_for(site)
    perform(session, session.client.mark(appointment, _MARKS[word]))
    with suppress(SoonerError):  # the mark stands, whatever becomes of this look
        if word != "none" and perform(session, moving.is_after_today(session.client, appointment)):
            warn([f"The day of {shown(appointment)} has not come yet. If that is the wrong id, mark it none."])
    if as_json:
        print_json({"appointment": appointment, "attendance": _MARKS[word]})
    else:
        print(f"{shown(appointment)} is {f'marked {_MARKS[word]}' if _MARKS[word] else 'no longer marked'}.")


def _not_alone() -> InputError:
    return InputError(
        Fault("--with-later-steps", "a department that works alone knows no plans.", "Take each in turn.")
    )


def _as_series(step: "Step", times: int | None, every: str | None, any_time: bool) -> "Step":
    if every is None and times in (None, 1) and not any_time:
        return step
    if times is None or every is None:
        missing = "--times" if times is None else "--every"
        raise InputError(Fault(missing, "a series needs it.", "Write it as --times 4 --every 7d."))
    return replace(step, times=times, every_days=_rhythm(every), any_time=any_time)


def _rhythm(text: str) -> int:
    """In days. 0 is every working day."""
    plain = re.sub(r"[\s_-]", "", text.lower())
    if re.fullmatch(r"(work|working|week)days?", plain):
        return 0
    match = re.fullmatch(r"([1-9]\d{0,3})?(d|days?|w|weeks?)", plain, re.ASCII)
    if match is None:
        raise InputError(Fault("--every", f"{quoted(text)} is no rhythm.", "Write it as 7d, 2w or workday."))
    return int(match[1] or 1) * (7 if match[2].startswith("w") else 1)


def _note_slips(appointments: Iterable["Appointment"], clock: "Clock") -> None:
    """Say where a visit could not have the day that its rhythm gives."""
    for before, visit in pairwise(appointments):
        gap = clock.day(visit.slot.start) - clock.day(before.slot.start)
        if visit.series == before.series and visit.every_days and gap % visit.every_days:
            cause = f"{visit.id} comes {gap} days after the visit before it, and not {visit.every_days}"
            print(shown(f"{cause}. The rest of the series follows from there."), file=sys.stderr)
