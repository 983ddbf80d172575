"""A resource's agent on a live site: what it will vote for, and how it finds out that it is an old copy.

Its calendar is the authority on its own slots. But a store may have been put back from a backup without a word, so it
votes for nothing until it has compared that calendar with the office's ledger.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from sooner.agents.live import limits
from sooner.agents.live.agent import LiveParty, digest_from, prune
from sooner.agents.live.erasing import erase_from
from sooner.agents.live.resource.coordinator import LiveCoordinator
from sooner.agents.live.resource.reserve import Reserve
from sooner.agents.machine import AgentConfig, InitialState
from sooner.agents.party import Ending, Hold
from sooner.agents.resource import ResourceAgent
from sooner.agents.tasks import Task
from sooner.protocols.erasing import mark_of
from sooner.protocols.facts import Tell
from sooner.protocols.ledger import CheckedIn, CheckIn, Summon, Work
from sooner.protocols.message import OFFICE, TRACE, Message
from sooner.protocols.notes import CalendarNote
from sooner.protocols.settlement import Move, Prepare
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.clock import DAY_SECONDS, Clock
from sooner.schedule.hospital import Resource
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Span, Spans, common, merged

RESTORED: dict[tuple[str, str], object] = {("counts", "restored"): 1}
"""What whoever puts a resource's store back writes into it, by table and key."""


@dataclass(frozen=True, slots=True)
class Closed:
    spans: Spans = ()


class LiveResource(LiveParty, ResourceAgent):
    coordinator_type = LiveCoordinator

    def __init__(self, initial: InitialState, config: AgentConfig) -> None:
        super().__init__(initial, config)
        self._closed = self.table("closures", Closed)
        self._counts = self.table("counts", int)
        self.unreported = self.table("unreported", Work)
        """What the department has done alone, until the office has taken it in."""
        self.session: str | None = None
        """Set while the calendar is known to agree with the ledger. Without it the resource votes for nothing."""
        self.on_ready: list[Callable[[], None]] = []
        self.on_calendar: list[Callable[[], None]] = []
        """Called when `calendar` is a new object."""
        self.on_recovery: list[Callable[[], None]] = []
        self.on_hold: list[Callable[[Hold], None]] = []
        """Called as it votes yes."""
        self.on_release: list[Callable[[Hold], None]] = []
        """Called when a deal that held slots here is aborted."""
        self.vetoes: list[Callable[[Prepare], Reason | None]] = []
        self.applying: tuple[Move, ...] = ()
        """The moves of the deal of which `on_change` tells."""
        self.overdue: set[str] = set()
        """The held deals that it has had to ask after."""
        self.calendar_type: Callable[[Resource, Clock, Iterable[Booking]], Calendar] = Calendar
        self._checking = self._summoned = self._erasure_waits = False
        self._earlier_holds: set[str] = set()
        policy = self.hospital.policies.get(self.name)
        self._reserve = Reserve(self, policy) if policy else None
        if self.closures:
            self.new_calendar()
        self.on(Summon, self._on_summon)
        self.on_start.append(self._begin_session)
        self.on_new_day.append(self._forget)

    @property
    def closures(self) -> Spans:
        return self._closed.get("all", Closed()).spans

    @property
    def restored(self) -> bool:
        """Whether it has yet to check in since its store was put back."""
        return "restored" in self._counts

    def record(self, earlier: Iterable[Work], works: Iterable[Work]) -> None:
        """Carry out what the department has done alone. `earlier` is what other resources did to those appointments."""
        self.unreported.update({work.id: work for work in earlier})
        works = list(works)
        self.unreported.update({work.id: work for work in works})
        self._counts["deals"] = self._counts.get("deals", 0) + len(works)
        self.applying = tuple(work.move for work in works)
        self.apply(Hold("", self.address, "load", self.applying))

    def set_closures(self, spans: Iterable[Span]) -> None:
        self._closed["all"] = Closed(merged(span for span in spans if span[1] > self.now - limits.HISTORY_SECONDS))
        self.new_calendar()
        self._note()

    def span_of(self, slot: Slot) -> Span:
        """A day-level slot takes its whole day."""
        return slot.start, slot.until if slot.timed else self.clock.midnight(self.clock.day(slot.start) + 1)

    def held(self) -> list[Span]:
        return [*self.promised(), *(self._reserve.slots() if self._reserve else ())]

    def reserved(self, slot: Slot) -> bool:
        return self._reserve is not None and self._reserve.keeps(slot)

    def released(self) -> list[int]:
        return self._reserve.released() if self._reserve and self.config.exchanging else []

    def objection(self, prepare: Prepare) -> Reason | None:
        if self.session is None:
            return Reason.BUSY
        if reason := super().objection(prepare):
            return reason
        if prepare.purpose == "exchange" and self._reserve and self._reserve.eaten_by(prepare.moves):
            return Reason.RESERVED
        return next((reason for veto in self.vetoes if (reason := veto(prepare))), None)

    def vote(self, hold: Hold, objection: Reason | None) -> None:
        if objection is None:
            self.witness(hold, self.session or "")
            for action in self.on_hold:
                action(hold)
        super().vote(hold, objection)

    def inquire(self, hold: Hold) -> None:
        self.overdue.add(hold.deal)
        super().inquire(hold)

    def end(self, hold: Hold, committed: bool) -> None:
        self.applying = hold.moves
        super().end(hold, committed)
        for action in () if committed else self.on_release:
            action(hold)
        self.overdue.discard(hold.deal)
        if self._erasure_waits and not self.holds:
            self._begin_session()
        if committed:
            self._counts["deals"] = self._counts.get("deals", 0) + 1
        if hold.deal in self._earlier_holds:
            self._begin_session()  # the calendars were not compared while it was held, and either may be an old copy

    def _receive(self, message: Message) -> None:
        # What the office knew before it took in the latest work would undo that work. It will tell again.
        if not (self.unreported and isinstance(message.body, Tell)):
            super()._receive(message)

    def _on_summon(self, _: Message, summon: Summon) -> None:
        if summon.session in (None, self.session):
            self._begin_session()

    def _begin_session(self) -> None:
        self.session, self._summoned = None, True
        if not self._checking:
            self._checking = True
            self.run(self._check_in())

    def _check_in(self) -> Task[None]:
        ahead, tries = False, 0
        while True:
            self._summoned, self._earlier_holds = False, set()
            request = self._standing(with_calendar=ahead and not self.holds)
            [reply] = yield [(OFFICE, request)]
            if not isinstance(reply, CheckedIn) or request.deals != self._counts.get("deals", 0):
                continue
            if reply.erasures and self._erase(reply):
                return
            if reply.standing != "ahead" and self.unreported:
                self.unreported.clear()
                self.note_told(reply.told)
            if reply.standing == "behind":
                self._recover(reply)
                continue
            for hold in [self.holds[deal] for deal in reply.committed if deal in self.holds]:
                self.end(hold, True)
            if reply.standing == "level" and not self._summoned:
                break
            if ahead := reply.standing == "ahead":
                yield from self.back_off(tries := tries + 1)
        self.session, self._checking, self._earlier_holds = request.session, False, set(self.holds)
        self._counts.pop("restored", None)
        self._note()
        for action in self.on_ready:
            action()

    def _standing(self, with_calendar: bool) -> CheckIn:
        since = int(self.now) - DAY_SECONDS
        return CheckIn(
            session=self.new_id(),
            deals=self._counts.get("deals", 0),
            digest=digest_from(since, ((id, booking.slot) for id, booking in self.bookings.items())),
            since=since,
            held=tuple((hold.coordinator, hold.deal) for hold in self.holds.values()),
            bookings=tuple(self.bookings.values()) if with_calendar else None,
            alone=tuple(self.unreported.values()),
            erased=self._counts.get("erased", 0),
        )

    def _erase(self, reply: CheckedIn) -> bool:
        """Return whether it has. A hold is a promise to others too, so one that names the patient must end first."""
        marks = {erasure.mark for erasure in reply.erasures}
        held = (move.patient for hold in self.holds.values() for move in hold.moves)
        self._erasure_waits = any(mark_of(patient) in marks for patient in held)
        if not self._erasure_waits:
            self._counts["erased"] = max(erasure.number for erasure in reply.erasures)
            erase_from(self, marks)
        return not self._erasure_waits

    def _recover(self, truth: CheckedIn) -> None:
        self.log(
            "store was out of date",
            resource=self.name,
            remedy="its bookings were recovered from the ledger; repeat any closure made since the backup",
        )
        # The ledger already shows each held deal that committed, and the others no longer can.
        for hold in list(self.holds.values()):
            del self.holds[hold.deal]
            self.ended[hold.deal] = Ending(hold.deal in truth.committed, self.now)
        ledger: dict[str, Booking] = {booking.appointment: booking for booking in truth.bookings}
        dropped = prune(self.bookings, lambda booking: ledger.get(booking.appointment) != booking)
        self.bookings.update({id: booking for id, booking in ledger.items() if id not in self.bookings})
        self._counts["deals"] = truth.deals
        self.new_calendar()
        for action in self.on_recovery:
            action()
        self.applying = ()
        for changed in self.on_change:
            changed(dropped, [])

    def new_calendar(self) -> None:
        described = self.hospital.resources[self.name]
        resource = replace(described, closures=merged([*described.closures, *self.closures]))
        if resource.slots and self.closures:
            kept = (s for s in resource.slots if not common((self.span_of(Slot(self.name, *s)),), self.closures))
            resource = replace(resource, slots=tuple(kept))
        self.calendar = self.calendar_type(resource, self.clock, self.bookings.values())
        for action in self.on_calendar:
            action()

    def _note(self) -> None:
        bookings = tuple(self.bookings.values())
        self.send(TRACE, CalendarNote(zone=self.clock.zone, resource=self.calendar.resource, bookings=bookings))

    def _forget(self) -> None:
        # A week after the ledger, so that whatever it lists can still be cancelled here.
        cutoff = self.now - limits.HISTORY_SECONDS - 7 * DAY_SECONDS
        held = {move.appointment for hold in self.holds.values() for move in hold.moves}
        prune(self.bookings, lambda booking: booking.slot.start < cutoff and booking.appointment not in held)
        self.new_calendar()  # which also drops what the old one had worked out about days gone by
        if self.session:
            self._note()
