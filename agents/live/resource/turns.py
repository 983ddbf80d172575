"""A resource's side of waking: when something opens, give those who could use it a turn, one after another.

Turns come one at a time so that the hospital's order decides who gets a slot. Those who need no question go first.
The line stops once enough patients are being asked about the slot, and goes on from there if they all say no.
"""

from collections.abc import Iterable
from heapq import heappop, heappush
from itertools import count

from sooner.agents.exchange.protocol import ResourceSide
from sooner.agents.live.agent import prune
from sooner.agents.live.resource.agent import LiveResource
from sooner.agents.live.resource.spreading import Spread
from sooner.agents.live.resource.wishes import Opening, Registration, Wishes
from sooner.agents.party import Hold
from sooner.agents.tasks import Task
from sooner.protocols.consent import AskOnOffer, OnOffer
from sooner.protocols.ledger import Noted
from sooner.protocols.message import OFFICE, Message, name_of, patient_address
from sooner.protocols.requests import Done, Pause
from sooner.protocols.waking import Register, RegisterAgain, Registered, StillFree, Wake, Woken
from sooner.schedule.appointment import Attendance, Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER, Spans, common, without

_TURNS = 3
"""How often a patient whose turn is interrupted may try before the next in line does."""
_ROUNDS = 24
"""How often an opening is tried again while someone could not take a turn. The waits double, up to a limit."""
_MOST_LINES = 500
"""For how many openings it remembers who has had a turn. Forgetting costs only messages."""


class TurnScheduler:
    def __init__(self, agent: LiveResource, side: ResourceSide) -> None:
        self.agent, self.side = agent, side
        self.wishes = Wishes(agent)
        self.openings = agent.table("openings", Opening)
        self._pauses = agent.table("pauses", float)
        self._queue: list[tuple[tuple[float, ...], str]] = []
        self._arrivals = count()
        self._rounds: dict[str, int] = {}
        self._passed: dict[str, set[tuple[str, str]]] = {}
        """For an opening that has led to an offer, the patients and plans whose turn came to nothing."""
        self._working = False
        agent.on(Register, self._on_register)
        agent.on(StillFree, self._on_still_free)
        agent.on(Pause, self._on_pause)
        agent.on_change.append(self._on_change)
        agent.on_release.append(self._on_release)
        agent.on_calendar.append(self._show_all_windows)
        agent.on_recovery.append(self._recover)
        agent.on_ready.append(self._resume)
        agent.on_new_day += self._forget, self._wake_for_released
        agent.vetoes.append(lambda prepare: Reason.BUSY if prepare.purpose == "exchange" and self.paused else None)

    @property
    def paused(self) -> bool:
        return any(until > self.agent.now for until in self._pauses.values())

    def pinned(self, booking: Booking) -> bool:
        return booking.appointment in self.wishes.of(booking.patient).pinned

    def attendance(self, booking: Booking) -> Attendance | None:
        return dict(self.wishes.of(booking.patient).attendance).get(booking.appointment)

    def wake_all(self) -> None:
        for patient in self.wishes.registrations:
            self._open(f"turn {patient}", Opening(patient=patient))

    def _wake_for_released(self) -> None:
        """Not a series: it moves only as a whole, and one search for a long one can take seconds."""
        wanting = self.wishes.wanting(self.agent.released())
        for patient in dict.fromkeys(patient for patient, wish in wanting if not wish.in_series):
            self._open(f"turn {patient}", Opening(patient=patient))

    def _on_register(self, message: Message, register: Register) -> Registered:
        agent, patient = self.agent, name_of(message.sender)
        known = self.wishes.registrations.get(patient)
        if known and known.version >= register.version:
            return Registered()
        ids = dict.fromkeys(w.appointment for i in (self.wishes.of(patient), register.interest) for w in i.windows)
        bookings = [booking for id in ids if (booking := agent.bookings.get(id)) and booking.patient == patient]
        before = [self.wishes.window(booking).spans for booking in bookings]
        self.wishes.register(patient, Registration(register.version, register.interest))
        self._show_windows(bookings)
        for booking, spans in zip(bookings, before, strict=True):
            self._gives_way(booking, spans)
            if register.interest.asks and not spans:
                for other in self.wishes.passed_over(booking):
                    self._open(f"turn {other}", Opening(patient=other))
        if register.eager:
            self._open(f"turn {patient}", Opening(patient=patient))
        return Registered()

    def _on_change(self, left: list[Booking], came: list[Booking]) -> None:
        self._show_windows(came)
        for booking in left:
            self._freed(booking.slot)
        for booking in came:
            self._gives_way(booking, ())

    def _on_release(self, hold: Hold) -> None:
        """Someone may have been turned away from these slots. An exchange that fails at once wakes nobody, or each
        turn could set off the next.
        """
        if hold.purpose != "exchange" or hold.deal in self.agent.overdue:
            for start, end in self.agent.arriving(hold.moves):
                if hold.purpose != "exchange" or _freed_key(start, end) not in self.openings:
                    self._freed(Slot(self.agent.name, start, end))

    def _on_still_free(self, _: Message, still: StillFree) -> Noted:
        for slot in still.slots:
            self._freed(slot, again=True)
            for holder in self.agent.calendar.at(slot.start).values():
                self._gives_way(holder, (), again=True)
        return Noted()

    def _freed(self, slot: Slot, again: bool = False) -> None:
        """Only this resource's part matters, which includes the buffer."""
        slot = Slot(self.agent.name, slot.start, slot.until)
        self._open(_freed_key(slot.start, slot.end), Opening(slot), again)

    def _gives_way(self, booking: Booking, before: Spans, again: bool = False) -> None:
        """While a book is loaded each of its patients asks for a turn anyway."""
        key, spans = f"held {booking.appointment}", self.wishes.window(booking).spans
        if key in self.openings:
            before = ()
        if (later := common(without(spans, before), ((booking.slot.start + 1, FOREVER),))) and not self.paused:
            self._open(key, Opening(booking.slot, booking.appointment, later), again)

    def _show_windows(self, bookings: Iterable[Booking]) -> None:
        for booking in bookings:
            self.side.window_changed(booking, self.wishes.window(booking))

    def _show_all_windows(self) -> None:
        self.side.calendar_replaced()
        self._show_windows(self.agent.calendar.between(int(self.agent.now) - DAY_SECONDS, FOREVER))

    def _recover(self) -> None:
        coming = self.agent.calendar.between(int(self.agent.now) - DAY_SECONDS, FOREVER)
        for patient in dict.fromkeys(booking.patient for booking in coming):
            self.agent.send(patient_address(patient), RegisterAgain())

    def _on_pause(self, _: Message, pause: Pause) -> Done:
        if not pause.seconds > 0:
            # The attempt is remembered, or a late copy of its first message would pause exchange again.
            self._pauses[pause.load] = self._pauses[pause.attempt] = 0.0
            self._work()
        elif pause.attempt not in self._pauses:
            self._pauses[pause.load] = self.agent.now + (seconds := min(pause.seconds, DAY_SECONDS))
            self.agent.after(seconds + 1, self._work)
        return Done()

    def _forget(self) -> None:
        self.wishes.forget()
        if len(self._passed) > _MOST_LINES:
            self._passed = dict(list(self._passed.items())[-_MOST_LINES:])
        prune(self._pauses, lambda until: until <= self.agent.now)

    def _resume(self) -> None:
        self._queue.clear()
        self._rounds.clear()
        for until in self._pauses.values():
            if until > self.agent.now:
                self.agent.after(until - self.agent.now + 1, self._work)
        for key in self.openings:
            self._enqueue(key)
        self._work()

    def _open(self, key: str, opening: Opening, again: bool = False) -> None:
        """`again` says that nothing is new but that an offer has failed, so the line goes on where it stopped."""
        if again:
            self._passed.setdefault(key, set())
        else:
            self._passed.pop(key, None)
        if self.wishes.candidates(opening):
            self.openings[key] = opening
            self._rounds.pop(key, None)
            self._enqueue(key)
            self._work()

    def _enqueue(self, key: str) -> None:
        """Slots in the order in which they opened; after them, patients who asked, in the hospital's order."""
        if opening := self.openings.get(key):
            wishes = self.wishes.of(opening.patient).wishes if opening.patient else ()
            rank = (1, *min(wish.priority for wish in wishes)) if wishes else (0, next(self._arrivals))
            heappush(self._queue, (rank, key))

    def _work(self) -> None:
        if self._queue and not self._working:
            self._working = True
            self.agent.run(self._wake())

    def _wake(self) -> Task[None]:
        agent = self.agent
        yield from agent.back_off(0)  # the other parties to the deal that opened this are still storing it
        while self._queue and agent.session and not self.paused:
            _, key = heappop(self._queue)
            if (opening := self.openings.get(key)) is None:
                continue
            everyone = yield from self._round(key, opening)
            if self.openings.get(key) is not opening:
                continue  # it opened again in the meantime
            rounds = self._rounds[key] = self._rounds.get(key, 0) + 1
            if everyone or rounds > _ROUNDS:
                del self.openings[key], self._rounds[key]
            else:
                self._try_again(key, agent.timeout * min(2 ** (rounds - 1), 256) * agent.random.uniform(0.5, 1))
        self._working = False

    def _try_again(self, key: str, seconds: float) -> None:
        def again() -> None:
            self._enqueue(key)
            self._work()

        self.agent.after(seconds, again)

    def _round(self, key: str, opening: Opening) -> Task[bool]:
        """Return whether the opening is used up, or everyone who may have a turn for now has had one."""
        passed, spread, missed = self._passed.get(key, set()), None, 0
        for patient, wish in self.wishes.candidates(opening):
            if missed >= _TURNS or not self.wishes.stands(opening):
                break
            if (patient, wish.plan) in passed or not self._worth_a_turn(patient, wish.plan):
                continue
            wake = Wake(plan=wish.plan)
            if self.wishes.must_ask(patient, wish):
                if (spread := spread or (yield from self._ask_on_offer(opening))) is None:
                    return False
                if spread.is_full(opening):
                    self._remember(key, opening, passed)
                    break
                wake = Wake(plan=wish.plan, aim=spread.aim(patient, wish), crowded=spread.crowded())
            woken = yield from self._turn(patient, wake)
            if woken is None:
                missed += 1
            elif woken.offered or woken.outbid:
                spread = None
                self._remember(key, opening, passed)
            elif opening.slot:
                passed.add((patient, wish.plan))
        slot = opening.slot
        contested = slot is not None and (slot.start, slot.end) in self.agent.promised()
        return not self.wishes.stands(opening) or not (missed or contested)

    def _worth_a_turn(self, patient: str, plan: str) -> bool:
        """By what the patient wishes now, and what the protocol can tell without sending a message."""
        interest, bookings = self.wishes.of(patient), self.agent.bookings
        here = [bookings[window.appointment] for window in interest.windows if window.appointment in bookings]
        for wish in (wish for wish in interest.wishes if wish.plan == plan):
            if any(booking.slot != wish.slot for booking in here):
                return True  # the patient's other appointments here may make room, which only a turn can tell
            if self.side.could_clear(here[0] if here else Booking("", patient, wish.slot), wish.spans):
                return True
        return False

    def _remember(self, key: str, opening: Opening, passed: set[tuple[str, str]]) -> None:
        if opening.slot and self.openings.get(key) is opening:
            self._passed[key] = passed

    def _ask_on_offer(self, opening: Opening) -> Task[Spread | None]:
        [reply] = yield [(OFFICE, AskOnOffer(appointment=opening.holder))]
        return Spread(self.wishes, reply) if isinstance(reply, OnOffer) else None

    def _turn(self, patient: str, wake: Wake) -> Task[Woken | None]:
        """None if the patient's agent was silent, or met other deals at every try."""
        for tries in range(_TURNS):
            [woken] = yield [(patient_address(patient), wake)]
            if not isinstance(woken, Woken):
                break
            if not woken.interrupted:
                return woken
            yield from self.agent.back_off(2 * tries + 2)
        return None


def _freed_key(start: int, end: int) -> str:
    return f"free {start} {end}"
