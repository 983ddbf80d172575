"""Booking, cancelling and pinning on a live site, and what a patient has said about being moved."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from sooner.cli.contact_options import (
    BornOption,
    EmailOption,
    LanguageOption,
    NameOption,
    PhoneOption,
    RevokeOption,
    apply_details,
    stated_details,
)
from sooner.cli.options import parsed, warn
from sooner.cli.site_access import (
    PANEL,
    JsonOption,
    SiteArgument,
    instant_of,
    perform,
    print_json,
    print_table,
    session_for,
    shown,
    slot_text,
)
from sooner.schedule.errors import Fault, OutcomeUnknownError, SoonerError
from sooner.schedule.wording import quoted

if TYPE_CHECKING:
    from sooner.schedule.appointment import Appointment
    from sooner.schedule.clock import Clock
    from sooner.schedule.hospital import Hospital

PatientArgument = Annotated[str, typer.Argument(metavar="PATIENT", show_default=False)]
AppointmentArgument = Annotated[str, typer.Argument(metavar="APPOINTMENT", show_default=False)]


def _option(metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False, **more)


class _PatientCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """`--short-notice` takes the column's yes or no, and alone it means yes."""
        pairs = zip(args, [*args[1:], "--"], strict=False)
        given = [
            f"{word}=yes" if word == "--short-notice" and after.startswith("--") else word for word, after in pairs
        ]
        return super().parse_args(ctx, given)


def register(app: typer.Typer) -> None:
    for command in book, cancel, pin:
        app.command(rich_help_panel=PANEL)(command)
    app.command(rich_help_panel=PANEL, cls=_PatientCommand)(patient)


def book(
    site: SiteArgument,
    patient: PatientArgument,
    resources: Annotated[
        list[str], typer.Argument(metavar="RESOURCE...", help="Names, or kinds such as CT.", show_default=False)
    ],
    ordered: Annotated[bool, typer.Option("--ordered", help="Keep the order given.")] = False,
    urgency: Annotated[str | None, _option("GROUP", "A group of the resource's urgency policy.")] = None,
    request_id: Annotated[str | None, _option("ID", "Repeating a request with the same id never books twice.")] = None,
    min_gap_days: Annotated[int, _option("N", "Fewest days between the steps. Implies --ordered.")] = 0,
    earliest: Annotated[str | None, _option("DATE", "Not before this.")] = None,
    due: Annotated[str | None, _option("DATE", "No exchange delays it past this.")] = None,
    minutes: Annotated[int | None, _option("N", "Each timed appointment's length. Default: a slot.")] = None,
    plan: Annotated[str | None, _option("NAME", "A name for the plan.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Book a plan across departments, all or nothing."""
    from sooner.protocols.requests import Referral, Step
    from sooner.runtime.site.session import NotConnectedError
    from sooner.runtime.site.uplink import new_tag

    session = session_for(site)
    clock = session.hospital.clock
    referral = Referral(
        patient.strip(),
        tuple(Step(name, minutes) for name in resources),
        ordered or min_gap_days > 0,
        urgency,
        min_gap_days,
        None if earliest is None else instant_of("--earliest", earliest, clock),
        None if due is None else clock.day(instant_of("--due", due, clock)),
        plan,
    )
    fresh, id = request_id is None, new_tag() if request_id is None else request_id
    retry = f"\n  Repeat the request with --request-id {shown(id)} and it will not be booked twice."
    try:
        booked = perform(session, session.client.book(referral, id, fresh=fresh))
    except KeyboardInterrupt:
        raise OutcomeUnknownError(f"Interrupted, so it is not known yet whether the plan was booked.{retry}") from None
    except NotConnectedError as error:
        if fresh:
            raise SoonerError(f"Not booked. {error}") from None
        raise OutcomeUnknownError(f"It is not known yet whether this request was booked. {error}{retry}") from None
    if booked.repeated:
        print(f"Request {shown(id)} had been booked already. This is how it stands.", file=sys.stderr)
    if urgency is not None and not any(a.slot.resource in session.hospital.policies for a in booked.appointments):
        cause = "no resource of this plan has an urgency policy, so the group is only recorded"
        print(f"--urgency: {cause}. It sets no due date: --due does.", file=sys.stderr)
    _print(booked.appointments, clock, as_json)


def cancel(site: SiteArgument, appointment: AppointmentArgument, as_json: JsonOption = False) -> None:
    """Cancel an appointment. Its slot passes on to someone who gains from it."""
    session = session_for(site)
    gone, clock = perform(session, session.client.cancel(appointment)), session.hospital.clock
    if as_json:
        _print([gone], clock, as_json)
    else:
        print(shown(f"Cancelled {gone.id}: {gone.patient}, {slot_text(gone.slot, clock)}."))


def pin(
    site: SiteArgument,
    appointment: AppointmentArgument,
    undo: Annotated[bool, typer.Option("--undo", help="Let it move again.")] = False,
) -> None:
    """Keep an appointment where it is."""
    session = session_for(site)
    perform(session, session.client.pin(appointment, not undo))
    print(f"{shown(appointment)} {'may move again' if undo else 'is pinned'}.")


def patient(
    site: SiteArgument,
    patient: PatientArgument,
    consent: Annotated[str | None, _option("auto|ask|never", "Whether appointments may be moved.")] = None,
    short_notice: Annotated[str | None, _option("yes|no", "Accepts moves within the notice period.")] = None,
    available: Annotated[str | None, _option("TIMES", 'Such as "mon-fri 09:00-15:00; sat".')] = None,
    calendar: Annotated[str | None, _option("FILE", "An .ics file of busy times, read once.")] = None,
    sites: Annotated[str | None, _option("SITES", 'Accepted besides the booked one, such as "north; east".')] = None,
    name: NameOption = None,
    born: BornOption = None,
    email: EmailOption = None,
    phone: PhoneOption = None,
    language: LanguageOption = None,
    revoke_links: RevokeOption = False,
    as_json: JsonOption = False,
) -> None:
    """Show a patient's wishes and appointments, and change the wishes given. An empty value clears one."""
    from sooner.formats.values.week import available_text

    session = session_for(site)
    hospital, client, id = session.hospital, session.client, patient.strip()
    given = {"consent": consent, "short-notice": short_notice, "available": available, "sites": sites}
    details = stated_details(name=name, born=born, email=email, phone=phone, language=language)
    changes = _wishes({**given, "calendar": calendar}, hospital)
    record = perform(session, client.set_profile(id, **changes) if changes else client.patient(id))
    if (changes or details) and not record.appointments:
        remedy = "The wishes are stored for a later booking. If you meant another patient, check the id and repeat."
        warn([str(Fault(f"patient {quoted(id)}", "this site has no appointment under that id.", remedy))])
    profile = record.profile
    wishes = {
        "patient": id,
        "consent": profile.consent or hospital.consent,
        "short_notice": profile.short_notice,
        "available": profile.available and available_text(profile.available),
        "busy_periods": len(profile.busy),
        "sites": list(profile.sites),
    }
    wishes |= apply_details(session, id, details, revoke_links)
    appointments = sorted(record.appointments, key=lambda appointment: appointment.slot.start)
    if as_json:
        print_json({**wishes, "appointments": _rows(appointments, hospital.clock)})
        return
    wishes |= {"short_notice": "yes" if profile.short_notice else "no", "sites": "; ".join(profile.sites)}
    print_table(["patient", shown(wishes.pop("patient"))], [(k.replace("_", " "), v) for k, v in wishes.items() if v])
    print()
    _print(appointments, hospital.clock, as_json)


def _wishes(given: dict[str, str | None], hospital: "Hospital") -> dict[str, object]:
    if all(text is None for text in given.values()):
        return {}
    from datetime import date, timedelta

    from sooner.formats.calendars.busy import read_busy
    from sooner.formats.settings.patients import CALENDAR_YEARS, parse_consent, parse_sites
    from sooner.formats.values.cells import parse_yes_no
    from sooner.formats.values.week import parse_available

    notes: list[str] = []
    days = date.today() - timedelta(days=1), date.today() + timedelta(days=366 * CALENDAR_YEARS)
    readers: dict[str, tuple[str, Any, object]] = {
        "consent": ("consent", parse_consent, None),
        "short-notice": ("short_notice", parse_yes_no, False),
        "available": ("available", parse_available, None),
        "sites": ("sites", lambda text: parse_sites(text, hospital), ()),
        "calendar": ("busy", lambda text: read_busy(Path(text), hospital.clock, *days, notes), ()),
    }
    changes = {}
    for option, (field, parse, blank) in readers.items():
        if (text := given[option]) is not None:
            changes[field] = parsed(f"--{option}", text, parse) if text.strip() else blank
    warn(notes)
    return changes


def _rows(appointments: Iterable["Appointment"], clock: "Clock") -> list[Any]:
    from sooner.formats.book.output import book_row

    return [book_row(appointment, clock) for appointment in appointments]


def _print(appointments: Iterable["Appointment"], clock: "Clock", as_json: bool) -> None:
    if as_json:
        print_json(_rows(appointments, clock))
    elif rows := [
        (a.id, a.patient, a.slot.resource, clock.show(a.slot.start, timed=a.slot.timed), _remarks(a, clock))
        for a in appointments
    ]:
        print_table(["appointment", "patient", "resource", "start", ""], rows)
    else:
        print("No appointments.")


def _remarks(appointment: "Appointment", clock: "Clock") -> str:
    due = appointment.due
    late = due is not None and clock.day(appointment.slot.start) > due
    due_date = "" if due is None else clock.show(clock.midnight(due), timed=False)
    remarks = {
        "pinned": appointment.pinned,
        f"after its due date, {due_date}" if late else f"due {due_date}": due_date,
        f"moved from {slot_text(appointment.moved_from, clock)}": appointment.moved_from,
    }
    return ", ".join(remark for remark, applies in remarks.items() if applies)
