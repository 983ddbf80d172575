"""One patient on a live site: their wishes, details and appointments, and who has changed what."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from sooner.cli.appointments import (
    PatientArgument,
    option,
    print_appointments,
    rows_of,
    unknown_id_notes,
)
from sooner.cli.contact_options import (
    BornOption,
    EmailOption,
    LanguageOption,
    NameOption,
    PhoneOption,
    RevokeOption,
    SendLinkOption,
    apply_details,
    stated_details,
)
from sooner.cli.options import parsed, warn
from sooner.cli.site_access import (
    PANEL,
    JsonOption,
    SiteArgument,
    moment_json,
    perform,
    print_json,
    print_table,
    session_for,
    shown,
    slot_json,
    slot_text,
)

if TYPE_CHECKING:
    from sooner.schedule.hospital import Hospital

_MOST_FOUND = 50


class _PatientCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """`--short-notice` takes the column's yes or no, and alone it means yes."""
        pairs = zip(args, [*args[1:], "--"], strict=False)
        given = [
            f"{word}=yes" if word == "--short-notice" and after.startswith("--") else word for word, after in pairs
        ]
        return super().parse_args(ctx, given)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL, cls=_PatientCommand)(patient)
    for command in find, history:
        app.command(rich_help_panel=PANEL)(command)


def patient(
    site: SiteArgument,
    patient: PatientArgument,
    consent: Annotated[str | None, option("auto|ask|never", "Whether appointments may be moved.")] = None,
    short_notice: Annotated[str | None, option("yes|no", "Accepts moves within the notice period.")] = None,
    available: Annotated[str | None, option("TIMES", 'Such as "mon-fri 09:00-15:00; sat".')] = None,
    calendar: Annotated[str | None, option("FILE", "An .ics file of busy times, read once.")] = None,
    sites: Annotated[str | None, option("SITES", 'Accepted besides the booked one, such as "north; east".')] = None,
    name: NameOption = None,
    born: BornOption = None,
    email: EmailOption = None,
    phone: PhoneOption = None,
    language: LanguageOption = None,
    revoke_links: RevokeOption = False,
    send_link: SendLinkOption = False,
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
    if not record.appointments:
        warn(unknown_id_notes(session, id, stored=bool(changes or details)))
    profile = record.profile
    wishes = {
        "patient": id,
        "consent": profile.consent or hospital.consent,
        "short_notice": profile.short_notice,
        "available": profile.available and available_text(profile.available),
        "busy_periods": len(profile.busy),
        "sites": list(profile.sites),
    }
    wishes |= apply_details(session, id, details, revoke_links, send_link)
    appointments = sorted(record.appointments, key=lambda appointment: appointment.slot.start)
    if as_json:
        print_json({**wishes, "appointments": rows_of(appointments, hospital.clock)})
        return
    wishes |= {"short_notice": "yes" if profile.short_notice else "no", "sites": "; ".join(profile.sites)}
    print_table(["patient", shown(wishes.pop("patient"))], [(k.replace("_", " "), v) for k, v in wishes.items() if v])
    print()
    print_appointments(appointments, hospital.clock, as_json)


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
    for flag, (field, parse, blank) in readers.items():
        if (text := given[flag]) is not None:
            changes[field] = parsed(f"--{flag}", text, parse) if text.strip() else blank
    warn(notes)
    return changes


def find(
    site: SiteArgument,
    words: Annotated[list[str], typer.Argument(metavar="TEXT...", show_default=False)],
    as_json: JsonOption = False,
) -> None:
    """Find patients with an appointment by name, birth date, part of their id, or an appointment's id."""
    from sooner.agents.live.client.contacts import contacts

    session = session_for(site)
    ids = perform(session, session.client.find(" ".join(words), _MOST_FOUND + 1))
    known = perform(session, contacts(session.client, ids[:_MOST_FOUND]))
    keys, rows = ["patient", "name", "born", "phone"], [(id, c.name, c.born, c.phone) for id, c in known.items()]
    if as_json:
        print_json([{key: value or None for key, value in zip(keys, row, strict=True)} for row in rows])
    elif rows:
        print_table(keys, rows)
    else:
        print("No patient with an appointment matches.")
    warn([f"These are only the first {_MOST_FOUND}. Give more of the name."] if ids[_MOST_FOUND:] else [])


def history(site: SiteArgument, patient: PatientArgument, as_json: JsonOption = False) -> None:
    """Show each change to a patient's appointments and wishes, and who made it."""
    session = session_for(site)
    events, clock = perform(session, session.client.history(patient.strip())), session.hospital.clock
    if not any(event.appointment for event in events):
        warn(unknown_id_notes(session, patient.strip()))
    if as_json:
        keys = "time", "what", "appointment", "old", "new", "by"
        values = (
            (
                moment_json(e.at, clock),
                e.what,
                e.appointment,
                slot_json(e.old, clock),
                slot_json(e.new, clock),
                e.by or None,
            )
            for e in events
        )
        print_json([dict(zip(keys, row, strict=True)) for row in values])
    elif rows := [
        (
            clock.show(int(e.at)),
            e.what,
            e.appointment,
            slot_text(e.old, clock),
            slot_text(e.new, clock),
            e.by or "the agents",
        )
        for e in events
    ]:
        print_table(["time", "what", "appointment", "from", "to", "by"], rows)
    else:
        print("No changes are recorded for this patient.")
