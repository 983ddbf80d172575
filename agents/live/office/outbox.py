"""What each patient has yet to be told, and who has been told by which means.

The outbox is in the office's store, beside the ledger whose feed it follows. So a change cannot be confirmed and its
message lost, the portal that sends the messages keeps nothing, and a site with no portal still has its call list. It
reads the feed only when it is asked something, so a booking pays nothing for it.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice

from sooner.agents.live.agent import LiveAgent
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.referrals import author_of, sees
from sooner.protocols.contacts import (
    AskNotifications,
    Means,
    Notification,
    Notifications,
    Progress,
    Recorded,
    ToldByPhone,
    Topic,
)
from sooner.protocols.message import Message, role_of
from sooner.protocols.office import Entry
from sooner.protocols.portal import AskOutbox, Attempted, Envelope, OutboxPage
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.contact import CHANNELS, Channel, Contact

SEND_SECONDS = 3 * DAY_SECONDS
"""News of a change that could not be sent within this time is left to the call list."""
_AT_ONCE_SECONDS = 60
_MOST_LISTED, _MOST_ENVELOPES = 5_000, 500
_TOPICS: dict[str, Topic] = {
    "offered": "question",
    "booked": "booked",
    "moved": "moved",
    "rebooked": "rebooked",
    "cancelled": "cancelled",
}
_REQUESTED: tuple[Topic, ...] = ("booked", "cancelled")
"""A person asked for these, so only a message that fails is a reason to phone."""


class Outbox:
    def __init__(
        self,
        agent: LiveAgent,
        ledger: Ledger,
        contact_of: Callable[[str], Contact],
        awaits_answer: Callable[[str], bool],
    ) -> None:
        self._agent, self._ledger, self._contact_of, self._awaits_answer = agent, ledger, contact_of, awaits_answer
        self._rows = agent.table("notifications", Notification)
        self._marks = agent.table("outbox", int)
        self._by_patient: dict[str, dict[str, Notification]] = {}
        self._overtaken: dict[str, tuple[float, Notification]] = {}
        """By patient: their latest question that lost its move before they answered, and when."""
        for key, row in self._rows.items():
            self._by_patient.setdefault(row.patient, {})[key] = row
        agent.on(AskOutbox, self._on_ask_outbox)
        agent.on(Attempted, self._on_attempted)
        agent.on(AskNotifications, self._on_ask_notifications)
        agent.on(ToldByPhone, self._on_told_by_phone)
        agent.on_start.append(self._begin)
        agent.on_new_day.insert(0, self._forget)  # it reads the feed, so it goes before the ledger prunes that

    def envelope(self, patient: str, channel: Channel) -> Envelope | None:
        """All that is due to this patient on this channel."""
        contact = self._contact_of(patient)
        if not contact.address(channel):
            return None
        self._follow_feed()
        rows = self._by_patient.get(patient, {}).values()
        due = [row for row in rows if channel not in row.told and "phone" not in row.told and self._is_news(row)]
        if not due:
            return None
        ids, topics = tuple(sorted(row.id for row in due)), tuple(sorted({row.what for row in due}))
        return Envelope(patient, channel, contact.address(channel), contact.language, ids, topics)

    def seen_by(self, client: str, patient: str | None = None) -> list[Notification]:
        """Those that still matter, and that concern this client's resources."""
        self._follow_feed()
        hospital = self._agent.hospital
        return [
            row
            for row in (self._rows if patient is None else self._by_patient.get(patient, {})).values()
            if self._matters(row) and any(sees(client, slot, hospital) for slot in (row.old, row.new) if slot)
        ]

    def readdress(self, patient: str, channel: Channel) -> None:
        """Recent news counts as not sent on this channel, whose address has changed."""
        self._overtaken.pop(patient, None)
        for row in list(self._by_patient.get(patient, {}).values()):
            if self._is_news(row):
                told = {means: at for means, at in row.told.items() if means != channel}
                self._put(replace(row, told=told, failed=_without(row.failed, channel)))

    def send_link(self, patient: str) -> None:
        now = self._agent.now
        self._put(Notification(int(now * 1000), now, "link", patient, "", None, None))

    def erase(self, patient: str) -> None:
        self._follow_feed()
        self._overtaken.pop(patient, None)
        for row in list(self._by_patient.get(patient, {}).values()):
            self._drop(row)

    def _begin(self) -> None:
        """A site that had no outbox starts with its open questions, and not with a month of old changes."""
        if "read" not in self._marks:
            self._marks["read"] = 0
            self._follow_feed(questions_only=True)

    def _follow_feed(self, *, questions_only: bool = False) -> None:
        while self._marks["read"] < self._ledger.cursor:
            page = self._ledger.page(self._marks["read"], 10_000)
            for entry in page.entries:
                if entry.what == "offered" or not questions_only:
                    self._take(entry)
            self._marks["read"] = page.cursor if page.more else self._ledger.cursor

    def _take(self, entry: Entry) -> None:
        what = _TOPICS.get(entry.what)
        if entry.what == "offer_unavailable" and (question := self._rows.get(f"offer {entry.offer}")):
            self._overtaken[entry.patient] = entry.at, question
        if entry.what == "recovered" and entry.old:  # it may have been told before the restore: better twice than never
            what = "moved" if entry.new else "cancelled"
        if what is None:
            return
        offer = entry.offer if what == "question" else None
        row = Notification(entry.cursor, entry.at, what, entry.patient, entry.appointment, entry.old, entry.new, offer)
        earlier = self._rows.get(_key(row))
        if what == "question":
            if earlier is None and self._matters(row):
                self._put(replace(row, told=self._already_told(row)))
            return
        if earlier:
            self._drop(earlier)
        if earlier and earlier.old and earlier.new and row.new and not earlier.told:
            closure = (earlier.what, what) == ("rebooked", "moved")
            row = replace(row, old=earlier.old, what="rebooked" if closure else what)
        # A record system tells its own patients of its own changes.
        if not (entry.deal is None and entry.by.startswith("link:")):
            self._put(row)

    def _already_told(self, question: Notification) -> dict[Means, float]:
        """A question that replaces another at once needs no second message that day: the first one's link shows it."""
        ended, earlier = self._overtaken.pop(question.patient, (0, question))
        if question.at - ended > _AT_ONCE_SECONDS:
            return {}
        return {means: at for means, at in earlier.told.items() if means != "phone" and at > question.at - DAY_SECONDS}

    def _on_ask_outbox(self, _: Message, request: AskOutbox) -> OutboxPage:
        self._follow_feed()
        channel, since = request.channel, self._agent.now - SEND_SECONDS
        unsent = [row for row in self._rows.values() if channel not in row.told and (row.offer or row.at > since)]
        unsent.sort(key=lambda row: channel in row.failed)  # so that bad addresses cannot fill the page
        envelopes = (self.envelope(patient, channel) for patient in dict.fromkeys(row.patient for row in unsent))
        return OutboxPage(envelopes=tuple(islice(filter(None, envelopes), _MOST_ENVELOPES)))

    def _on_attempted(self, _: Message, attempt: Attempted) -> Recorded:
        envelope, channel = attempt.envelope, attempt.envelope.channel
        if self._contact_of(envelope.patient).address(channel) != envelope.address:
            return Recorded(found=False)
        for row in list(self._by_patient.get(envelope.patient, {}).values()):
            if row.id in envelope.notifications and channel not in row.told:
                if attempt.taken:
                    told = {**row.told, channel: self._agent.now}
                    self._put(replace(row, told=told, failed=_without(row.failed, channel)))
                elif channel not in row.failed:
                    self._put(replace(row, failed=(*row.failed, channel)))
        return Recorded()

    def _on_ask_notifications(self, message: Message, request: AskNotifications) -> Notifications:
        if request.patient is None and role_of(message.sender) == "portal":
            return Notifications(notifications=())
        rows = self.seen_by(message.sender, request.patient)
        if request.calls_only:
            rows = [row for row in rows if not row.told and (row.failed or row.what not in _REQUESTED)]
        rows.sort(key=lambda row: (bool(row.told), min(_starts(row)), row.id))
        return Notifications(notifications=tuple(map(self._progress, rows[:_MOST_LISTED])))

    def _on_told_by_phone(self, message: Message, request: ToldByPhone) -> Recorded:
        for row in self.seen_by(message.sender):
            if row.id == request.notification:
                told = dict(row.told)
                if request.told:
                    told.setdefault("phone", self._agent.now)
                else:
                    told.pop("phone", None)
                self._put(replace(row, told=told, told_by=author_of(message.sender, request) if request.told else ""))
                return Recorded()
        return Recorded(found=False)

    def _progress(self, row: Notification) -> Progress:
        contact = self._contact_of(row.patient)
        if row.told:
            return Progress(row, "told")
        if not any(map(contact.address, CHANNELS)):
            return Progress(row, "no_address")
        return Progress(row, "failed" if row.failed else "waiting" if self._is_news(row) else "unsent")

    def _matters(self, row: Notification) -> bool:
        if row.offer is not None:
            return self._awaits_answer(row.offer)
        if row.what == "link":
            return row.at > self._agent.now - SEND_SECONDS
        clock = self._agent.clock
        return clock.day(max(_starts(row))) >= clock.day(int(self._agent.now))

    def _is_news(self, row: Notification) -> bool:
        return (row.offer is not None or row.at > self._agent.now - SEND_SECONDS) and self._matters(row)

    def _put(self, row: Notification) -> None:
        self._rows[_key(row)] = self._by_patient.setdefault(row.patient, {})[_key(row)] = row

    def _drop(self, row: Notification) -> None:
        del self._rows[_key(row)], self._by_patient[row.patient][_key(row)]
        if not self._by_patient[row.patient]:
            del self._by_patient[row.patient]

    def _forget(self) -> None:
        self._follow_feed()
        self._overtaken.clear()
        for row in list(self._rows.values()):
            if not self._matters(row) or (row.what in _REQUESTED and not row.failed and not self._is_news(row)):
                self._drop(row)


def _key(row: Notification) -> str:
    if row.what == "link":
        return f"link {row.patient}"
    return f"offer {row.offer}" if row.offer is not None else f"appointment {row.appointment}"


def _starts(row: Notification) -> list[int]:
    return [slot.start for slot in (row.old, row.new) if slot]


def _without(channels: Iterable[Channel], channel: Channel) -> tuple[Channel, ...]:
    return tuple(other for other in channels if other != channel)
