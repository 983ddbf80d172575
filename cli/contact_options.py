"""Contact details on the command line: the options of `sooner patient`, and those that a loaded book brings."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.schedule.errors import Fault, InputError

if TYPE_CHECKING:
    from sooner.runtime.site.session import Session

_PANEL = "Contact details"

NameOption = Annotated[str | None, typer.Option(metavar="TEXT", help="The patient's name.", rich_help_panel=_PANEL)]
BornOption = Annotated[
    str | None, typer.Option(metavar="DATE", help="The portal asks the patient for it.", rich_help_panel=_PANEL)
]
EmailOption = Annotated[str | None, typer.Option(metavar="ADDRESS", help="For messages.", rich_help_panel=_PANEL)]
PhoneOption = Annotated[str | None, typer.Option(metavar="NUMBER", help="For SMS and calls.", rich_help_panel=_PANEL)]
LanguageOption = Annotated[
    str | None, typer.Option(metavar="CODE", help="Of pages and messages, such as nl.", rich_help_panel=_PANEL)
]
RevokeOption = Annotated[
    bool, typer.Option("--revoke-links", help="Make every link that was sent stop working.", rich_help_panel=_PANEL)
]
SendLinkOption = Annotated[
    bool, typer.Option("--send-link", help="Have the portal send a new link.", rich_help_panel=_PANEL)
]


def stated_details(**options: str | None) -> dict[str, str]:
    """Those that were given, as they will be stored. Call it before anything is changed, since it may refuse."""
    from datetime import date

    from sooner.formats.values.cells import CellError
    from sooner.formats.values.dates import parse_date
    from sooner.schedule.contact import DetailError, tidy_detail

    details, faults = {}, []
    for detail, text in options.items():
        try:
            if text is not None:
                plain = parse_date(text).isoformat() if detail == "born" and text.strip() else text
                details[detail] = tidy_detail(detail, plain, date.today())
        except CellError as error:  # its remedy is for a cell of a table
            faults.append(Fault(f"--{detail}", error.cause, "Write it as 1960-12-31."))
        except DetailError as error:
            faults.append(Fault(f"--{detail}", error.cause, error.remedy))
    if faults:
        raise InputError(*faults)
    return details


def apply_details(
    session: "Session", patient: str, details: Mapping[str, str], revoke: bool, send: bool = False
) -> dict[str, str | None]:
    """Make the changes, and return every detail for printing. None stands for one that is not known."""
    from sooner.agents.live.client import contacts
    from sooner.cli.site_access import within
    from sooner.schedule.contact import DETAILS, Contact

    async def work() -> Contact:
        if details:
            await session.do(contacts.set_contact(session.client, patient, **details))
        if revoke:
            await session.do(contacts.revoke_links(session.client, patient))
        if send:
            await session.do(contacts.send_link(session.client, patient))
        return (await session.do(contacts.contacts(session.client, [patient]))).get(patient, Contact())

    contact = within(session, work)
    return {detail: getattr(contact, detail) or None for detail in DETAILS}


def load_details(session: "Session", *sources: Mapping[str, Mapping[str, str]]) -> None:
    """A later source goes before an earlier one. A detail that cannot be right is left out, with a warning."""
    from sooner.agents.live.client.contacts import load_contacts
    from sooner.cli.options import warn
    from sooner.cli.site_access import perform

    stated: dict[str, dict[str, str]] = {}
    for source in sources:
        for patient, details in source.items():
            stated.setdefault(patient, {}).update(details)
    if stated:
        notes = perform(session, load_contacts(session.client, stated))
        warn([*notes[:20], *([f"... and {len(notes) - 20:,} more contact details."] if notes[20:] else [])])
