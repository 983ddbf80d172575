"""The office takes in what departments did alone, and lists what that has left for a person to put right.

The work has been confirmed to somebody, so it is entered whatever rule it breaks. The office itself can see a slot that
is overbooked. Only the patient's agent can see an overlap or a broken order, so it is asked. A conflict leaves the list
by itself once a later change has put it right.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from sooner.agents.live import limits
from sooner.agents.live.agent import digest_from, prune
from sooner.agents.live.referrals import plausible
from sooner.agents.tasks import Task
from sooner.protocols.conflicts import Review, Reviewed
from sooner.protocols.facts import Fact
from sooner.protocols.ledger import Work
from sooner.protocols.message import name_of, patient_address, role_of
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking, Calendar

if TYPE_CHECKING:
    from sooner.agents.live.office.agent import Office


class Reports:
    def __init__(self, office: "Office") -> None:
        self._office = office
        self._taken = office.table("taken work", float)
        self._unreviewed = office.table("unreviewed", Booking)
        self._reviewing: set[str] = set()
        office.on_start.append(lambda: self.review(list(self._unreviewed.values())))
        office.on_new_day.append(lambda: prune(self._taken, lambda at: at < office.now - 2 * limits.HISTORY_SECONDS))

    def fresh(self, resource: str, reported: Sequence[Work]) -> list[Work]:
        """Each resource that took part reports the same work, and may do so more than once."""
        return [work for work in reported if work.id not in self._taken and self._is_own(resource, work)]

    def take(self, work: Work, *, expected: bool) -> None:
        """`expected` is false if the ledger is known to be behind, so that a difference from it shows nothing."""
        office, move = self._office, work.move
        id, known = move.appointment, office.ledger.bookings.get(move.appointment)
        self._taken[work.id] = office.now
        if known and (known.patient != move.patient or not self._within(work.department, [known.slot])):
            self._list(
                "changed", Booking(id, move.patient, work.slots[-1]), "was changed alone, but is not that department's"
            )
            return
        office.facts.enter([Fact(id, move.patient, move.new, work.terms, None, move.urgency, move.due)], work.by)
        if expected and (known and known.slot) not in (move.old, move.new):
            was = f"had it at {self._shown(known.slot)}" if known else "had cancelled it"
            what = "was changed alone" if move.new else "was cancelled alone"
            booking = Booking(id, move.patient, work.slots[-1])
            self._list("changed", booking, f"{what}, when the site {was}. Check what the patient was last told")
        self.review([office.ledger.bookings[id]] if move.new else [])
        for party in move.parties():
            self.look_again(party)

    def keep_unrecorded(self, booking: Booking) -> None:
        self._list(
            "unrecorded", booking, "was in the calendar and not in the ledger, and has been kept. Check that it stands"
        )
        self.review([booking])

    def review(self, bookings: Iterable[Booking]) -> None:
        for booking in bookings:
            if standing := self._office.ledger.bookings.get(booking.appointment):
                self._check_room(standing)
            self.ask_patient(booking)

    def look_again(self, party: str) -> None:
        """Something of this party's has changed, which may have put a conflict right."""
        office, name = self._office, name_of(party)
        for conflict in [c for c in office.conflicts.listed.values() if c.kind in ("overbooked", "plan")]:
            if (booking := office.ledger.bookings.get(conflict.appointment or "")) is None:
                office.conflicts.remove(f"{conflict.kind} {conflict.appointment}")
            elif conflict.kind == "overbooked" and role_of(party) == "resource" and name in booking.slot.resources:
                self._check_room(booking)
            elif conflict.kind == "plan" and party == patient_address(booking.patient):
                self.ask_patient(booking)

    def _is_own(self, resource: str, work: Work) -> bool:
        office = self._office
        return (
            work.department == office.hospital.resources[resource].department
            and bool(work.slots)
            and all(plausible(slot, office.hospital, office.now) for slot in work.slots)
            and self._within(work.department, work.slots)
            and work.at > office.now - 2 * limits.HISTORY_SECONDS
        )

    def _within(self, department: str, slots: Iterable[Slot]) -> bool:
        resources = self._office.hospital.resources
        return all(
            name in resources and resources[name].department == department for s in slots for name in s.resources
        )

    def _check_room(self, booking: Booking) -> None:
        office, slot = self._office, booking.slot
        for name in slot.resources:
            others = (
                b for b in office.ledger.by_resource.get(name, {}).values() if b.appointment != booking.appointment
            )
            calendar = Calendar(office.hospital.resources[name], office.clock, others)
            if calendar.rivals(slot.start, slot.until) and calendar.room(slot.start, slot.until) <= 0:
                self._list("overbooked", booking, f"shares {name} with more patients than it takes. Move one of them")
                return
        office.conflicts.remove(f"overbooked {booking.appointment}")

    def ask_patient(self, booking: Booking) -> None:
        self._unreviewed[booking.appointment] = booking
        if booking.patient not in self._reviewing:
            self._reviewing.add(booking.patient)
            self._office.run(self._review(booking.patient))

    def _review(self, patient: str) -> Task[None]:
        office, address, tries = self._office, patient_address(patient), 0
        while ids := tuple(id for id, booking in self._unreviewed.items() if booking.patient == patient):
            yield from office.back_off(tries := tries + 1, longest=30)
            if address in office.facts.untold:
                continue
            [reply] = yield [(address, Review(appointments=ids))]
            bookings = office.ledger.by_patient.get(patient, {})
            slots = ((id, booking.slot) for id, booking in bookings.items())
            if isinstance(reply, Reviewed) and reply.standing == digest_from(reply.since, slots):
                for id in ids:
                    del self._unreviewed[id]
                    if id in bookings and (reason := reply.breaches.get(id)):
                        self._list("plan", bookings[id], f"does not fit the patient's others: {reason.text}. Move one")
                    else:
                        office.conflicts.remove(f"plan {id}")
        self._reviewing.remove(patient)

    def _list(self, kind: str, booking: Booking, what: str) -> None:
        id, slot = booking.appointment, booking.slot
        text = f"The appointment at {self._shown(slot)} {what}."
        self._office.conflicts.add(f"{kind} {id}", text, id, booking.patient, slot.resource, kind)

    def _shown(self, slot: Slot) -> str:
        return f"{' + '.join(slot.resources)} on {self._office.clock.show(slot.start, timed=slot.timed)}"
