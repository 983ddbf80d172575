"""Patients' names and addresses.

The office keeps them, and not each patient's agent, so that a search or a day's list wakes nobody. Its ledger also says
whose patient each is, and a department is shown only its own.
"""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import date

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveAgent
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.office.outbox import Outbox
from sooner.agents.live.office.page_links import PageLinks
from sooner.agents.live.referrals import author_of, sees
from sooner.protocols.contacts import AskContacts, DetailsChanged, KnownContacts, Recorded, SetContacts
from sooner.protocols.message import Message, Refused, Reply, name_of, patient_address, role_of
from sooner.protocols.portal import RevokeLinks, SendLink
from sooner.schedule.contact import CHANNELS, DETAILS, Contact, DetailError, tidy_detail
from sooner.schedule.rules import Reason

_UNKNOWN = Contact()
_DATE = re.compile(r"\b(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})\b")
_UNACCENTED = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "\u0131": "i", "æ": "ae", "œ": "oe", "'": "", "\u2019": ""})


class Contacts:
    def __init__(self, agent: LiveAgent, ledger: Ledger, awaits_answer: Callable[[str], bool]) -> None:
        """`awaits_answer` says whether the offer with this id is still to be answered."""
        self._agent, self._ledger = agent, ledger
        self._details = agent.table("contacts", Contact)
        self._unbooked_since = agent.table("unbooked_since", float)
        """Both go by the patient's address, by which an erasure finds the rows."""
        self._searched_names: dict[str, str] = {}
        self.outbox = Outbox(agent, ledger, self.of, awaits_answer)
        self.links = PageLinks(agent, self.of, self.outbox)
        agent.on(SetContacts, self._on_set)
        agent.on(AskContacts, lambda message, request: self._known(message.sender, request.patients))
        agent.on(RevokeLinks, self._on_revoke)
        agent.on(SendLink, self._on_send_link)
        agent.on_new_day.append(self._forget)

    def of(self, patient: str) -> Contact:
        return self._details.get(patient_address(patient), _UNKNOWN)

    def matching(self, text: str) -> set[str]:
        """The patients whose name has a word that starts with each word of the text, and who were born on its date."""
        written = _DATE.search(text)
        dates = _readings(*written.groups()) if written else None
        words = _words(_DATE.sub(" ", text, count=1))
        if not words and not dates:
            return set()
        found = [address for address, contact in self._details.items() if dates is None or contact.born in dates]
        for word in words:
            found = [address for address in found if f" {word}" in self._searched_name(address)]
        return set(map(name_of, found))

    def erase(self, patient: str) -> None:
        for rows in self._details, self._unbooked_since, self._searched_names:
            rows.pop(patient_address(patient), None)
        self.links.revoke(patient)
        self.outbox.erase(patient)

    def _searched_name(self, address: str) -> str:
        if address not in self._searched_names:
            self._searched_names[address] = " ".join(["", *_words(self._details[address].name)])
        return self._searched_names[address]

    def _on_set(self, message: Message, request: SetContacts) -> Reply:
        today = date.fromordinal(self._agent.clock.day(int(self._agent.now)) + 1)  # the sender's clock may be ahead
        try:
            changes = {
                patient: {detail: tidy_detail(detail, stated[detail], today) for detail in DETAILS if detail in stated}
                for patient, stated in request.changes.items()
                if self._is_theirs(message.sender, patient)
            }
        except DetailError:
            return Refused(reason=Reason.STALE)
        for patient, stated in changes.items():
            old = self.of(patient)
            if (new := replace(old, **stated)) != old:
                self._change(patient, old, new)
                # A file or a record system would wake every patient's agent.
                if len(changes) == 1 and role_of(message.sender) != "link":
                    self._agent.send(patient_address(patient), DetailsChanged(by=author_of(message.sender, request)))
        return self._known(message.sender, tuple(changes))

    def _change(self, patient: str, old: Contact, new: Contact) -> None:
        self._details[patient_address(patient)] = new
        self._unbooked_since.pop(patient_address(patient), None)
        self._searched_names.pop(patient_address(patient), None)
        # What went to an address that was wrong may be in a stranger's hands, and did not reach the patient.
        for channel in CHANNELS:
            if old.address(channel) not in ("", new.address(channel)):
                self.links.revoke(patient, channel)
                self.outbox.readdress(patient, channel)

    def _on_revoke(self, message: Message, request: RevokeLinks) -> Recorded:
        if found := self._is_theirs(message.sender, request.patient):
            self.links.revoke(request.patient)
        return Recorded(found=found)

    def _on_send_link(self, message: Message, request: SendLink) -> Recorded:
        reachable = any(map(self.of(request.patient).address, CHANNELS))
        if found := reachable and self._is_theirs(message.sender, request.patient):
            self.outbox.send_link(request.patient)
        return Recorded(found=found)

    def _known(self, client: str, patients: tuple[str, ...]) -> KnownContacts:
        theirs = (patient for patient in patients if self._is_theirs(client, patient))
        return KnownContacts(contacts={patient: self.of(patient) for patient in theirs})

    def _is_theirs(self, client: str, patient: str) -> bool:
        """A department's patients have an appointment there, or have still to hear that they no longer do."""
        if role_of(client) != "desk":
            return True
        bookings = self._ledger.by_patient.get(patient, {}).values()
        booked = any(sees(client, booking.slot, self._agent.hospital) for booking in bookings)
        return booked or bool(self.outbox.seen_by(client, patient))

    def _forget(self) -> None:
        """Details may be given before the first booking, so they outlast the ledger's last row by a while."""
        now = self._agent.now
        for address in list(self._details):
            if name_of(address) in self._ledger.by_patient:
                self._unbooked_since.pop(address, None)
            elif self._unbooked_since.setdefault(address, now) < now - limits.HISTORY_SECONDS:
                self.erase(name_of(address))


def _words(text: str) -> list[str]:
    """Without case and accents, which nobody types into a search box."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\s,.;/()-]+", text.casefold().translate(_UNACCENTED))


def _readings(first: str, second: str, third: str) -> set[str]:
    """A search takes 03/04/1960 both ways round, since the list shows each date in full."""
    orders = [(first, second, third)] if len(first) == 4 else [(third, second, first), (third, first, second)]
    found = set()
    for year, month, day in orders:
        for century in (1900, 2000) if len(year) == 2 else (0,):
            with suppress(ValueError):
                found.add(date(century + int(year), int(month), int(day)).isoformat())
    return found
