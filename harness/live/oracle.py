"""Judges a simulated site by what is on its disks and by what its clients were told.

It shares no rule with the agents: it works out overlaps, capacity and completion times for itself.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, product
from typing import Any

from sooner.agents.effects import Store
from sooner.agents.live.client.agent import Outcome
from sooner.agents.live.client.transfer import export
from sooner.agents.party import Hold
from sooner.harness.live.answers import Answers
from sooner.harness.live.site import SimulatedSite, Tables
from sooner.protocols.message import OFFICE, Message, name_of, patient_address, resource_address, role_of
from sooner.protocols.requests import Referral
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import weekday
from sooner.schedule.errors import OutcomeUnknownError
from sooner.schedule.spans import Span

_UNFINISHED = ("holds", "commits", "needs", "cancelling", "owed", "openings")


class Oracle:
    def __init__(self, site: SimulatedSite) -> None:
        self.site, self.hospital = site, site.config.hospital
        self.violations: list[str] = []
        self.counts = Counter[str]()
        self.cancel_asked: set[str] = set()
        self.rows_asked: set[str] = set()
        self.closures_asked: list[tuple[str, Span]] = []
        self.answers = Answers(site)
        self.accepted: set[tuple[str, Slot]] = set()
        """The moves that had their patients' consent when the office entered them."""
        self.restored: set[str] = set()
        self._referrals: dict[str, Referral] = {}
        self._repeated: set[str] = set()
        self._not_booked: set[str] = set()
        self._confirmed: dict[str, str] = {}
        self._cancelled: set[str] = set()
        self._closed: list[tuple[str, Span]] = []
        self._endings: dict[str, bool] = {}
        self._made: set[str] = set()
        self._announced: set[str] = set()
        """The deals whose coordinator has stored the commit."""
        self._forfeit: set[str] = set()
        self._forgotten: set[str] = set()
        """The appointments whose request ids went with a restore of the office."""
        self.booked_anew: set[str] = set()
        """Those of them that a repeated request has booked again, which undoes any cancellation."""
        self._gains: dict[str, float] = {}
        """For each exchange, the most days by which it brought a plan's end forward."""
        site.on_store = self._on_store

    def _require(self, holds: object, violation: str) -> None:
        if not holds:
            self.violations.append(violation)

    def saw(self, message: Message) -> None:
        """A yes is worth something only if it would survive a crash."""
        if message.body.kind == "deal.vote" and getattr(message.body, "yes", False):
            self._require(message.deal in self.site.rows(message.sender, "holds"), "unstored: a vote went out first")

    def restoring(self, backup: Mapping[str, Tables]) -> None:
        """The one loss that nothing can undo: of the office's store, while it alone has a record of some commit."""
        self.restored.update(backup)
        if OFFICE in backup:
            for key, entry in self.site.rows(OFFICE, "feed").items():
                if entry.deal and key not in backup[OFFICE].get("feed", {}):
                    self._forfeit.update([entry.appointment] * (entry.deal not in self._announced))
                    self._forgotten.update([entry.appointment] * (entry.what == "booked"))
            self.counts["restores that erased the only record of a commit"] += bool(self._forfeit)

    def asks_booking(self, referral: Referral) -> None:
        self._referrals[referral.plan or ""] = referral

    def repeats(self, referral: Referral) -> None:
        """With two calls under way, one may be told "not booked" and the other then book."""
        self._repeated.add(referral.plan or "")

    def told_booking(self, referral: Referral, outcome: Outcome[Any]) -> None:
        if outcome.value:
            self.counts["bookings confirmed"] += 1
            self._confirmed |= {appointment.id: referral.patient for appointment in outcome.value.appointments}
        elif not isinstance(outcome.error, OutcomeUnknownError):
            self._not_booked.add(referral.plan or "")

    def told_cancel(self, id: str, outcome: Outcome[Any]) -> None:
        self._cancelled.update([id] if outcome.value else [])

    def told_closure(self, resource: str, span: Span, outcome: Outcome[Any]) -> None:
        self._closed += [(resource, span)] if outcome.value else []

    def told_load(self, rows: Sequence[Appointment], outcome: Outcome[Any]) -> list[str]:
        fitted = {row.id: row.patient for row in rows if outcome.value and row.id not in outcome.value.misfits}
        self._confirmed |= fitted
        return list(fitted)

    def told_export(self, outcome: Outcome[Any]) -> None:
        if OFFICE not in self.restored:
            self._check_capacity(appointment.slot for appointment in outcome.value or ())

    def _on_store(self, address: str, store: Store) -> None:
        changes: dict[str, dict[str, Any]] = defaultdict(dict)
        for (table, key), row in store.rows.items():
            changes[table][key] = row
        for deal, ending in changes["ended"].items():
            if ending and not self.restored:
                self._require(self._endings.setdefault(deal, ending.committed) == ending.committed, f"split: {deal}")
        self._announced.update(changes["commits"])
        for entry in changes["feed"].values():
            self.counts[entry.what] += 1
            if entry.what == "booked" and entry.deal and entry.appointment in self._forgotten:
                self.counts["booked anew under a request id that a restore erased"] += 1
                self.booked_anew.add(entry.appointment)
                self._cancelled.discard(entry.appointment)
            if entry.what == "moved" and self.answers.may_allow(
                entry.patient, entry.appointment, entry.new, forgetful=OFFICE in self.restored
            ):
                self.accepted.add((entry.appointment, entry.new))
        if changes["bookings"]:
            after = {**self.site.rows(address, "bookings"), **changes["bookings"]}
            self._check_capacity((booking.slot for booking in after.values() if booking), name_of(address))
        if changes["appointments"]:
            holds = self.site.rows(address, "holds")
            ended = [holds[deal] for deal, row in changes["holds"].items() if row is None and deal in holds]
            if ended:
                self._check_patient(address, changes["appointments"], ended[0])
            elif not self.restored:
                before = self.site.rows(address, "appointments")
                same = (id in before and a and a.slot == before[id].slot for id, a in changes["appointments"].items())
                self._require(all(same), f"unasked: {address} changed outside a deal")

    def _check_capacity(self, slots: Iterable[Slot], only: str | None = None) -> None:
        """Each resource of a slot is taken until its buffer is over."""
        taken: dict[str, list[Span]] = defaultdict(list)
        for slot in slots:
            for name in (slot.resource, *slot.also):
                if only in (None, name):
                    taken[name].append((slot.start, max(slot.end + slot.buffer, slot.start + 1)))
        for name, spans in taken.items():
            for start, _ in spans:
                at_once = sum(first <= start < stop for first, stop in spans)
                self._require(at_once <= self.hospital.resources[name].capacity, f"doubled: {name} at {start}")

    def _check_patient(self, address: str, changes: Mapping[str, Appointment | None], hold: Hold) -> None:
        before: dict[str, Appointment] = self.site.rows(address, "appointments")
        after = {id: appointment for id, appointment in {**before, **changes}.items() if appointment}
        # While it recovers, a restored patient has some slots that are new and some that are old, and they may clash.
        placed = [id for id in changes if not (self.restored and _slot_of(id, before) == _slot_of(id, after))]
        for one, other in combinations(after.values(), 2):
            if one.id in placed or other.id in placed:
                self._require(not _overlap(one.slot, other.slot), f"overlap: {one.id} and {other.id}")
                if one.plan == other.plan and one.step and other.step and one.step != other.step:
                    first, second = (one, other) if one.step < other.step else (other, one)
                    gap = self._day(second.slot) - self._day(first.slot)
                    in_turn = not (first.slot.timed and second.slot.timed) or first.slot.end <= second.slot.start
                    self._require(in_turn and gap >= (second.min_gap_days or 0), f"order: {second.id}")
        for id in before.keys() - after.keys():
            self._require(id in self.cancel_asked, f"lost: {id} was removed unasked")
        for id in after.keys() - before.keys():
            self._require(id not in self._made or self.restored, f"doubled: {id} was booked twice")
            self._made.add(id)
        if moved := [
            before[id] for id in changes if id in before and id in after and before[id].slot != after[id].slot
        ]:
            self._check_moves(address, moved, after, hold)

    def _check_moves(self, address: str, moved: list[Appointment], after: dict[str, Appointment], hold: Hold) -> None:
        before, profile = (
            self.site.rows(address, "appointments"),
            self.site.rows(address, "profile").get(name_of(address)),
        )
        consent = (profile and profile.consent) or self.hospital.consent
        self._require(not any(a.pinned for a in moved), f"worse: {address} was pinned")
        if hold.purpose == "move":  # by staff, who may put someone later and have spoken to them
            return
        self._require(consent != "never", f"worse: {address} was not to be moved")
        if hold.purpose == "closure":
            self._require(any(self._within(a.slot, self.closures_asked) for a in moved), "worse: nothing had closed")
            return
        for plan in {appointment.plan for appointment in moved}:
            old, new = (max(self._end(a.slot) for a in rows.values() if a.plan == plan) for rows in (before, after))
            self._require(new <= old, f"worse: a plan of {address} finishes later")
            gain = self.hospital.clock.days_between(new, old)
            self._gains[hold.deal] = max(self._gains.get(hold.deal, 0), gain)
        first_day = self.hospital.clock.day(int(self.site.now))
        first_day += 0 if profile and profile.short_notice else self.hospital.notice_days
        for appointment in moved:
            old_slot, slot = appointment.slot, after[appointment.id].slot
            self._require(min(self._day(old_slot), self._day(slot)) >= first_day, f"worse: {appointment.id}, no notice")
            self._require(consent != "ask" or (appointment.id, slot) in self.accepted, f"unasked: {appointment.id}")
            kinds = {self.hospital.resources[s.resource].kind for s in (old_slot, slot)}
            self._require(len(kinds) == 1 and slot.seconds == old_slot.seconds, f"worse: {appointment.id} is altered")

    def judge_end(self, unsure: int) -> None:
        """Once the faults have stopped, everything must come to rest, and agree."""
        site = self.site
        pauses = [until for address in site.stores for until in site.rows(address, "pauses").values()]
        site.run(max([0, *(until - site.now for until in pauses)]))  # a load that broke off holds exchange up
        self._require(site.run_until_quiet(200, 4_000), "restless: messages never stop")
        for address in list(site.stores) if self.restored else ():
            if role_of(address) == "patient":  # an old copy is found out when it is next used
                site.do(site.operator.patient(name_of(address)))
        site.run_until_quiet(600, 3_000)
        self._require(not unsure, "stuck: a request still has no outcome")
        for address, tables in site.stores.items():
            for table in _UNFINISHED:
                self._require(not tables.get(table), f"held: {address} still has {table}")
        for log in site.logs:
            self._require(self.restored and log.event == "store was out of date", f"warning: {log.event} {log.fields}")
        book = {appointment.id: appointment for appointment in site.do(export(site.operator))}
        self._check_agreement({id: (appointment.patient, appointment.slot) for id, appointment in book.items()})
        self._check_promises(book)
        self._check_listed(book)
        self._check_closures(book)
        for deal, gain in () if self.restored else self._gains.items():
            self._require(gain >= (self.hospital.exchange.min_gain_days or 0), f"trifling: {deal} gained {gain} days")
        if OFFICE not in self.restored:
            self._check_feed(book)
        # Bidding sends requests and awards only once, so a lost one can cost a patient a turn.
        if not self.restored and (self.hospital.exchange.protocol != "bidding" or not site.injected):
            self._check_passed_on(book)

    def _check_agreement(self, book: dict[str, tuple[str, Slot]]) -> None:
        stores = self.site.stores
        calendars = [(id, (b.patient, b.slot)) for a in stores for id, b in self.site.rows(a, "bookings").items()]
        kept = {(id, name_of(a)) for a in stores for id in self.site.rows(a, "bookings")}
        needed = {(id, name) for id, (_, slot) in calendars for name in (slot.resource, *slot.also)}
        diaries = {id: (a.patient, a.slot) for p in stores for id, a in self.site.rows(p, "appointments").items()}
        self._require(len(set(calendars)) == len(dict(calendars)), "doubled: an appointment is in two slots")
        self._require(kept == needed, "split: an appointment is not at just the resources that it needs")
        for who, theirs in ("a resource", dict(calendars)), ("a patient", diaries):
            for id in sorted(book.keys() | theirs.keys()):
                self._require(book.get(id) == theirs.get(id), f"split: {who} and the export differ on {id}")

    def _check_promises(self, book: dict[str, Appointment]) -> None:
        for id, patient in self._confirmed.items():
            excused = id in self.cancel_asked or id in self._forfeit
            self._require(excused or (id in book and book[id].patient == patient), f"lost: {id}")
        for id in self._cancelled:
            self._require(id not in book or id in self._forfeit, f"revived: {id} was cancelled")
        for plan, referral in self._referrals.items():
            address = patient_address(referral.patient)
            rows = {**self.site.rows(address, "gone"), **self.site.rows(address, "appointments")}
            made = sum(appointment.plan == plan for appointment in rows.values())
            excused = address in self.restored or bool(self._forfeit)
            self._require(excused or made in (0, len(referral.steps)), f"half: {plan}")
            refused = plan in self._not_booked and plan not in self._repeated and OFFICE not in self.restored
            self._require(not (made and refused), f"revived: {plan} was not booked, its client was told")

    def _check_listed(self, book: dict[str, Appointment]) -> None:
        """Work done alone or a restore can put a patient in two places, and then a person must be told."""
        listed = {conflict.appointment for conflict in self.site.rows(OFFICE, "conflicts").values()}
        for one, other in combinations(book.values(), 2):
            if one.patient == other.patient and _overlap(one.slot, other.slot):
                self._require(listed & {one.id, other.id}, f"unlisted: {one.id} overlaps {other.id}")

    def _check_closures(self, book: dict[str, Appointment]) -> None:
        closed = [(name, span) for name, span in self._closed if resource_address(name) not in self.restored]
        for appointment in book.values():
            if self._within(appointment.slot, closed):
                names = appointment.slot.resource, *appointment.slot.also
                rows = [row for name in names for row in self.site.rows(resource_address(name), "displaced").values()]
                fates = [row.fate for row in rows if row.booking.appointment == appointment.id and not row.new]
                listed = any(fate in ("pinned", "opted_out", "no_slot") for fate in fates)
                self._require(listed, f"stranded: {appointment.id} is in a closed slot, and nobody is told")

    def _check_feed(self, book: dict[str, Appointment]) -> None:
        """Read in order, it must tell the whole story, repeat no offer that was turned down, and not ask too often."""
        slots: dict[str, Slot | None] = {}
        turned_down, asked = set(), defaultdict[object, set[str]](set)
        for entry in self.site.do(self.site.operator.feed(0, 10_000)).entries:
            self._require(slots.get(entry.appointment) == entry.old or entry.offer, f"feed: {entry.cursor} is a leap")
            if entry.offer is None:
                slots[entry.appointment] = entry.new
            elif entry.what == "offered":
                self._require((entry.appointment, entry.new) not in turned_down, f"pestered: {entry.offer}")
                questions = asked[entry.patient, self.answers.plan_of(entry.patient, entry.appointment)]
                questions.add(entry.offer)
                too_many = len(questions) > self.hospital.exchange.max_questions
                self._require(not too_many or self.restored, f"pestered: {entry.offer} is one question too many")
            elif entry.what in ("offer_declined", "offer_expired"):
                turned_down.add((entry.appointment, entry.new))
        told = {id: slot for id, slot in slots.items() if slot}
        self._require(told == {id: appointment.slot for id, appointment in book.items()}, "feed: it ends elsewhere")

    def _check_passed_on(self, book: dict[str, Appointment]) -> None:
        """A patient with one appointment must not be left waiting beside a free slot on a day that they accept."""
        clock = self.hospital.clock
        first = clock.day(int(self.site.now)) + max(self.hospital.notice_days, 1)  # bidding leaves a day's lead
        for a in book.values():
            address, mine = patient_address(a.patient), a.slot
            profile = self.site.rows(address, "profile").get(a.patient)
            consent = (profile and profile.consent) or self.hospital.consent
            fixed = a.pinned or a.keep_time or a.attendance or a.series or a.link or consent == "never"
            fussy = a.keep_resource or mine.also or (profile and profile.available) or self.site.rows(address, "spent")
            if fixed or fussy or len(self.site.rows(address, "appointments")) > 1:
                continue
            days = set(range(first, self._day(mine)))
            days &= self.answers.surely_ticked(a.patient, a.id) if consent == "ask" else days
            for resource, day in product(self.hospital.alike(mine.resource), sorted(days)):
                for opens, closes in resource.hours[weekday(day)]:
                    slot = mine.at(clock.at(day, opens), resource.name)
                    gain = clock.days_between(self._end(slot), self._end(mine))
                    worth_it = gain >= (self.hospital.exchange.min_gain_days or 0) and slot.start >= (a.earliest or 0)
                    if worth_it and slot.end + slot.buffer <= clock.at(day, closes):
                        self._require(self._gone(slot, book), f"idle: {a.id} could have had {slot}")

    def _gone(self, slot: Slot, book: dict[str, Appointment]) -> bool:
        there = (a.slot for a in book.values() if slot.resource in (a.slot.resource, *a.slot.also))
        rivals = sum(s.start == slot.start or (s.start < slot.until and slot.start < s.until) for s in there)
        return rivals >= self.hospital.resources[slot.resource].capacity or self._within(slot, self.closures_asked)

    def _day(self, slot: Slot) -> int:
        return self.hospital.clock.day(slot.start)

    def _end(self, slot: Slot) -> int:
        return slot.end if slot.timed else self.hospital.clock.midnight(self._day(slot) + 1)

    def _within(self, slot: Slot, closures: Iterable[tuple[str, Span]]) -> bool:
        names, end = (slot.resource, *slot.also), self._end(slot) + slot.buffer
        return any(name in names and a < end and slot.start < b for name, (a, b) in closures)


def _slot_of(id: str, rows: Mapping[str, Appointment]) -> Slot | None:
    return rows[id].slot if id in rows else None


def _overlap(one: Slot, other: Slot) -> bool:
    return one.timed and other.timed and one.start < other.end and other.start < one.end
