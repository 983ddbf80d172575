"""What clients may look up in the office's ledger: whose an appointment is, and who is booked where."""

from sooner.agents.live.agent import LiveAgent
from sooner.agents.live.office.contacts import Contacts
from sooner.agents.live.office.ledger import Ledger
from sooner.agents.live.referrals import sees
from sooner.protocols.message import Message, Reply, role_of
from sooner.protocols.office import AskLedger, AskStrangers, Find, Found, LedgerPage, Locate, Located, Strangers
from sooner.protocols.requests import NotFound
from sooner.protocols.roles import may_see
from sooner.schedule.calendar import Booking


class Directory:
    def __init__(self, agent: LiveAgent, ledger: Ledger, contacts: Contacts) -> None:
        self.agent, self.ledger, self.contacts = agent, ledger, contacts
        agent.on(Locate, self._on_locate)
        agent.on(Find, self._on_find)
        agent.on(AskStrangers, self._on_ask_strangers)
        agent.on(AskLedger, self._on_ask_ledger)

    def _on_locate(self, message: Message, locate: Locate) -> Reply:
        booking = self.ledger.bookings.get(locate.appointment) or self.ledger.cancelled.get(locate.appointment)
        return Located(patient=booking.patient) if booking and self._visible(message, booking) else NotFound()

    def _on_find(self, message: Message, find: Find) -> Found:
        text = find.text.strip()
        named = {*self.contacts.matching(text), *self.ledger.look_alikes(text)}
        found = [
            patient
            for patient, bookings in self.ledger.by_patient.items()
            if (
                (text.casefold() in patient.casefold() or patient in named)
                and any(self._visible(message, b) for b in bookings.values())
            )
            or (text in bookings and self._visible(message, bookings[text]))
        ]
        found.sort(key=lambda patient: (patient != text, patient))
        return Found(patients=tuple(found[: max(find.most, 0)]))

    def _on_ask_strangers(self, message: Message, request: AskStrangers) -> Strangers:
        def shown(patient: str) -> bool:
            bookings = self.ledger.by_patient.get(patient, {}).values()
            return role_of(message.sender) == "operator" or any(self._visible(message, b) for b in bookings)

        # To a department, another's patient is a stranger too.
        strangers = (id for id in request.patients if id not in self.ledger.by_patient or not shown(id))
        return Strangers(alike={id: tuple(filter(shown, self.ledger.look_alikes(id))) for id in strangers})

    def _on_ask_ledger(self, message: Message, request: AskLedger) -> Reply:
        name, (first, stop), ledger = request.resource, request.span, self.ledger
        if not may_see(message.sender, name, self.agent.hospital):
            return LedgerPage(bookings=(), cursor=ledger.cursor)
        standing = (b for b in ledger.by_resource.get(name, {}).values() if first <= b.slot.start < stop)
        cancelled = (b for b in ledger.cancelled.values() if b.slot.resource == name and first <= b.slot.start < stop)
        return LedgerPage(bookings=tuple(standing), cursor=ledger.cursor, cancelled=tuple(cancelled))

    def _visible(self, message: Message, booking: Booking) -> bool:
        return sees(message.sender, booking.slot, self.agent.hospital)
