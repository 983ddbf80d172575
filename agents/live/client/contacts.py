"""Reading and changing contact details, and the list of who has been told. These are tasks of a `Client`."""

from collections.abc import Iterable, Mapping
from datetime import date

from sooner.agents.live.client.agent import Client, refuse
from sooner.agents.live.referrals import identifier_faults
from sooner.agents.tasks import Task
from sooner.protocols.contacts import (
    AskContacts,
    AskNotifications,
    KnownContacts,
    Notifications,
    Progress,
    Recorded,
    SetContacts,
    ToldByPhone,
)
from sooner.protocols.message import OFFICE
from sooner.protocols.portal import RevokeLinks, SendLink
from sooner.schedule.contact import Contact, DetailError, tidy_detail
from sooner.schedule.errors import Fault, SoonerError
from sooner.schedule.wording import quoted

_AT_ONCE = 500
_NOT_OURS = (
    "Nothing was changed: this patient has no appointment in this department.\n  Book first, or ask the operator."
)


def contacts(client: Client, patients: Iterable[str]) -> Task[dict[str, Contact]]:
    """A department's client gets its own patients only. One of whom nothing is known has an empty `Contact`."""
    request = AskContacts(patients=tuple(dict.fromkeys(patients)))
    return (yield from client.read(OFFICE, request, KnownContacts)).contacts


def checked(client: Client, details: Mapping[str, str]) -> dict[str, str]:
    """The details as they would be stored. It raises InputError for any that cannot be right."""
    tidied, errors = _sift(client, details)
    refuse(*(Fault(detail, error.cause, error.remedy) for detail, error in errors.items()))
    return tidied


def set_contact(client: Client, patient: str, **details: str) -> Task[Contact]:
    """Change the named fields of `Contact`, and leave the others. An empty text clears one."""
    refuse(*identifier_faults("patient", patient))
    request = SetContacts(changes={patient: checked(client, details)})
    known = yield from client.change(OFFICE, request, KnownContacts)
    if patient not in known.contacts:
        raise SoonerError(_NOT_OURS)
    return known.contacts[patient]


def load_contacts(client: Client, stated: Mapping[str, Mapping[str, str]]) -> Task[list[str]]:
    """For a file or a record system, where one bad detail must not stop the rest. Return a warning for each."""
    changes, notes = [], []
    for patient, details in stated.items():
        tidied, errors = _sift(client, details)
        notes += [
            f"patient {quoted(patient)}, {detail}: left out, because {error.cause}\n  {error.remedy}"
            for detail, error in errors.items()
        ]
        if tidied and not any(identifier_faults("patient", patient)):
            changes.append((patient, tidied))
    for first in range(0, len(changes), _AT_ONCE):
        yield from client.change(OFFICE, SetContacts(changes=dict(changes[first : first + _AT_ONCE])), KnownContacts)
    return notes


def notifications(
    client: Client, patient: str | None = None, *, calls_only: bool = False
) -> Task[tuple[Progress, ...]]:
    """Each open question, and the latest change to each coming appointment, with whether the patient has been told."""
    request = AskNotifications(patient=patient, calls_only=calls_only)
    return (yield from client.read(OFFICE, request, Notifications)).notifications


def told_by_phone(client: Client, notification: int, told: bool = True) -> Task[None]:
    """Take it off the call list, or with False put it back. No message is sent about it afterwards."""
    request = ToldByPhone(notification=min(max(notification, 0), 1 << 49), told=told)
    if not (yield from client.change(OFFICE, request, Recorded)).found:
        raise SoonerError(
            "Nothing was changed: that call is no longer on the list.\n"
            "  The appointment may have changed again, so look at the list once more."
        )


def revoke_links(client: Client, patient: str) -> Task[None]:
    """Every link that this patient has been sent stops working. The next message brings a new one."""
    refuse(*identifier_faults("patient", patient))
    if not (yield from client.change(OFFICE, RevokeLinks(patient=patient), Recorded)).found:
        raise SoonerError(_NOT_OURS)


def send_link(client: Client, patient: str) -> Task[None]:
    """Have the portal send a new link, though nothing has changed."""
    refuse(*identifier_faults("patient", patient))
    if not (yield from client.change(OFFICE, SendLink(patient=patient), Recorded)).found:
        raise SoonerError(
            "No link will be sent: no e-mail address or phone number is known here for this patient.\n"
            "  Enter one, and ask again."
        )


def _sift(client: Client, details: Mapping[str, str]) -> tuple[dict[str, str], dict[str, DetailError]]:
    today = date.fromordinal(client.config.hospital.clock.day(int(client.now))) if client.now else date.today()
    tidied, errors = {}, {}
    for detail, text in details.items():
        try:
            tidied[detail] = tidy_detail(detail, text, today)
        except DetailError as error:
            errors[detail] = error
    return tidied, errors
