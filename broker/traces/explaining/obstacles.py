"""What kept an appointment from moving earlier, from its plan's last try and the calendars at that moment.

It says only what the trace shows. Where the cause may be a flag or a patient's availability, it lists the candidates.
"""

from collections import Counter
from collections.abc import Callable, Iterator

from sooner.broker.traces.explaining.history import History, calendar_before, loosest_diary
from sooner.broker.traces.explaining.holders import earlier_slots
from sooner.broker.traces.explaining.searches import body_in, kinds_in, searches_for, with_answers
from sooner.broker.traces.explaining.stats import refusal
from sooner.broker.traces.storing.reader import Filter, Row, Trace
from sooner.broker.traces.words import Dates, reason_text
from sooner.protocols.explaining import Acceptance, HolderRequest, Search, SlotRequest
from sooner.protocols.message import Body, name_of
from sooner.protocols.requests import SetProfile
from sooner.protocols.turns import Close, Closed, Turn, TurnOver
from sooner.protocols.waking import Register
from sooner.schedule.appointment import Appointment
from sooner.schedule.plan import plan_of
from sooner.schedule.rules import Reason, Rules
from sooner.schedule.spans import FOREVER, common
from sooner.schedule.wording import counted, listed

_MOST_STEPS = 5
_ORDER = Reason.ORDER, Reason.BOOKED_GAP, Reason.LONG_GAP


class Obstacles:
    def __init__(self, trace: Trace, history: Callable[[str], History], appointment: Appointment) -> None:
        self._trace, self._history, self._appointment = trace, history, appointment
        self._dates = Dates(trace.clock)
        self._mine = history(appointment.patient)
        self._held = self._mine.held()
        self._diary = loosest_diary(self._held, trace.clock)

    def explain(self) -> tuple[list[str], str | None]:
        """The sentences, and the conversation in which the plan last tried."""
        if not self._trace.of_run:
            return [*self._on_site(), *self._refused()], None
        turn = self._last_turn()
        if turn is None and (spared := list(self._spared())):
            return [*spared, *self._refused()], None
        rows = list(self._trace.rows(Filter(conversation=turn.conversation))) if turn else []
        return [*self._own(rows), *self._refused()], turn and turn.conversation

    def _spared(self) -> Iterator[str]:
        """A plan gets no turn if a resource has found, from what it was told before, that it has no earlier slot."""
        mine = self._appointment
        closing, ending = self._involving("recipient", Close), self._involving("sender", Closed)
        close, closed = closing and closing[-1].body(Close), ending and ending[-1].body(Closed)
        if not (close and closed and (obstacle := closed.obstacles.get(mine.plan))):
            return
        rows = [*self._involving("sender", SlotRequest), *ending]
        stuck = (self._held[id] for id in self._diary.last(mine.plan) if id in close.stuck)
        last = next(stuck, self._last()) if obstacle is Reason.NO_SLOT else self._culprit([], obstacle)
        if last is not mine:
            yield from self._fixed(mine, obstacle)
            yield self._not_last(last)
        yield from self._step(rows, last, obstacle, _MOST_STEPS)

    def _last_turn(self) -> Row | None:
        turns = self._trace.select("recipient = ? AND +kind = ? ORDER BY seq DESC", self._mine.address, Turn.kind)
        return next((row for row in turns if row.fields().get("plan") == self._appointment.plan), None)

    def _own(self, rows: list[Row]) -> Iterator[str]:
        mine = self._appointment
        over = next((body for row in reversed(rows) if (body := row.body(TurnOver))), None)
        obstacle = over.obstacle if over else self._diary.hindrance(self._last().id)
        last = self._culprit(rows, obstacle)
        if last is not mine:
            yield from self._fixed(mine, obstacle)
            yield self._not_last(last)
        if over and over.deals and obstacle is Reason.NO_SLOT:
            yield "Its plan's last turn ended in a deal, and it got no other."
            return
        # What was searched in the same turn as a deal has since changed hands.
        rows = [] if over and over.deals else rows
        yield from self._step(rows, last, obstacle, _MOST_STEPS)
        turn = with_answers(rows)
        answers = (asked.answer for asked in turn if isinstance(asked.body, HolderRequest) and asked.answer)
        if reasons := Counter(filter(None, (answer.refused_for() for answer in answers))):
            yield f"In its last try, holders refused {_tally(reasons)}."
        for request in kinds_in(self._trace, SlotRequest).values():
            yield from request.remarks(turn, obstacle)

    def _last(self) -> Appointment:
        ids = self._diary.last(self._appointment.plan)
        return self._appointment if self._appointment.id in ids else self._held[ids[0]]

    def _culprit(self, rows: list[Row], obstacle: Reason | None) -> Appointment:
        """A turn names one obstacle for the plan. Of several appointments that end together, the one that met it."""

        def fit(appointment: Appointment) -> tuple[bool, float, bool]:
            id, searches = appointment.id, searches_for(with_answers(rows), appointment)
            signs: dict[Reason | None, float] = {
                Reason.NOTICE: -appointment.slot.start,
                Reason.MOVE_CAP: self._mine.times_moved(id),
                Reason.NO_SLOT: -any(search.offered or search.wasted for search in searches),
                **dict.fromkeys(_ORDER, self._previous(appointment) is not None),
            }
            return self._diary.hindrance(id) is obstacle, signs.get(obstacle, 0), id == self._appointment.id

        id = max((self._held[id] for id in self._diary.last(self._appointment.plan)), key=fit).id
        return self._appointment if id == self._appointment.id else self._held[id]

    def _not_last(self, last: Appointment) -> str:
        other = f"{last.id} on {self._dates.slot(last.slot)}"
        if self._last() is self._appointment:
            return f"Its plan also ends with {other}, and finishes sooner only if that moves too."
        return f"It is not the last of its plan, which ends with {other}. Moving it alone would gain nothing."

    def _on_site(self) -> Iterator[str]:
        """A site never stops trying, so what counts is what the patient's agent now waits for."""
        trace, mine, step = self._trace, self._appointment, self._last()
        latest = trace.first("1 ORDER BY seq DESC")
        if latest is None or mine.end(mine.slot, trace.clock) <= latest.time:
            return
        profiles = trace.select("recipient = ? AND +kind = ? ORDER BY seq DESC", self._mine.address, SetProfile.kind)
        stated = (body for row in profiles if (body := row.body(SetProfile)) and "consent" in body.fields)
        if next((body.consent for body in stated), None) == "never":
            yield self._rule(mine, Reason.OPTED_OUT)
            return
        if step is not mine:
            if fixed := self._diary.fixed(mine.id):
                yield self._rule(mine, fixed)
            yield self._not_last(step)
        for _ in range(_MOST_STEPS):
            rule, wishes = self._diary.hindrance(step.id), self._wishes(step, latest.time)
            if rule:
                yield self._rule(step, rule)
            if wishes:
                since = self._when(min(wish.spans[0][0] for wish in wishes))
                yield (
                    f"The patient's agent has told {listed([wish.resource for wish in wishes])} that {step.id} could "
                    f"start earlier, from {since} on. It is woken when such a slot can be had."
                )
                yield from self._holders(wishes, step, latest.seq)
            elif not rule and step is self._last():
                yield (
                    f"The patient's agent knows of no earlier time that would do for {step.id}. The notice period, "
                    "the patient's availability or the plan's other steps leave none."
                )
            if rule not in _ORDER or (previous := self._previous(step)) is None:
                return
            step = previous

    def _wishes(self, step: Appointment, now: float) -> list[Search]:
        """The earlier starts that each resource was last told of, less those that are by now too soon."""
        clock, told = self._trace.clock, dict[str, Register]()
        for row in self._trace.select("sender = ? AND +kind = ? ORDER BY seq", self._mine.address, Register.kind):
            if register := row.body(Register):
                told[name_of(row.recipient)] = register
        searches = []
        for resource, register in told.items():
            first = max(int(now), clock.midnight(clock.day(int(now)) + register.interest.notice_days))
            for wish in register.interest.wishes:
                if wish.slot == step.slot and (spans := common(wish.spans, ((first, FOREVER),))):
                    searches.append(Search(resource, spans))
                    break
        return searches

    def _fixed(self, appointment: Appointment, obstacle: Reason | None) -> Iterator[str]:
        told = map(body_in, reversed(self._involving("sender", Acceptance)))
        windows = (body.accepts(appointment.id) for body in told if isinstance(body, Acceptance))
        window = next((window for window in windows if window is not None), None)
        if fixed := self._diary.fixed(appointment.id):
            yield self._rule(appointment, fixed)
        elif window == () and obstacle not in (Reason.OPTED_OUT, Reason.GROUPED):
            yield "No other time would do for it, as when it lies in the notice period or has had its last move."

    def _step(self, rows: list[Row], step: Appointment, rule: Reason | None, depth: int) -> Iterator[str]:
        """Go back through the plan to the step that holds the others up."""
        searches = searches_for(with_answers(rows), step)
        offered = [slot for search in searches for slot in search.offered]
        previous = self._previous(step)
        if offered:
            soonest = min(offered, key=lambda slot: slot.start)
            if (
                previous
                and rule not in _ORDER
                and soonest.start < self._diary.earliest_start(step.id, self._diary.slots)
            ):
                rule = Reason.ORDER
            fits = "" if rule in _ORDER else ", but no sooner finish of the plan could be built on it"
            yield f"For {step.id}, a slot as early as {self._dates.slot(soonest)} could have been cleared{fits}."
            if lacking := [s for s in searches if s.resource in step.slot.also and not s.offered]:
                yield f"It also needs {listed([s.resource for s in lacking])}, where none of those times could be had."
                yield from self._holders(lacking, step, rows[-1].seq)
        if rule and rule is not Reason.NO_SLOT:
            yield self._rule(step, rule)
        if offered and all(search.narrowed or not search.offered for search in searches):
            yield from self._asked_again(searches, step, rows[-1].seq)
        if wasted := next((search.wasted for search in searches if search.wasted), None):
            yield wasted
        elif searches and not offered:
            yield from self._in_vain(searches, step, rule, rows[-1].seq)
        elif rule is Reason.NO_SLOT and not offered:
            yield (
                f"The patient's agent knew of no earlier time that would do for {step.id}, and asked for none. "
                "The cause can be the patient's availability or other appointments, the book's first day, "
                "--no-extra-trips, --min-gain-days or --lead-days."
            )
        elif previous and rule in _ORDER and depth:
            yield from self._step(rows, previous, self._diary.hindrance(previous.id), depth - 1)

    def _previous(self, appointment: Appointment) -> Appointment | None:
        """The last to end of those that it must follow."""
        steps = [other for other in self._held.values() if other.plan == appointment.plan]
        links = plan_of(steps, Rules(), self._trace.clock).ties[appointment.id].after
        return self._mine.last({link.first: self._held[link.first] for link in reversed(links)}, appointment.plan)

    def _rule(self, appointment: Appointment, reason: Reason) -> str:
        id, dates, timed = appointment.id, self._dates, appointment.slot.timed
        if reason is Reason.PINNED:
            broken = ", or it broke a rule from the start and was left alone" if self._trace.of_run else ""
            return f"Appointment {id} is pinned{broken}."
        if reason is Reason.OPTED_OUT:
            undrawn = ", or --share left them out" if self._trace.of_run else ""
            return f"Patient {appointment.patient} has opted out{undrawn}, so none of their appointments is moved."
        if reason is Reason.NOTICE:
            return (
                f"Appointment {id} lies in the past or the notice period, or any earlier time does. Only a patient who "
                "accepts short notice is moved within the notice period."
            )
        if reason is Reason.EARLIEST and appointment.earliest is not None:
            return f"Appointment {id} may not be before its earliest date, {dates.at(appointment.earliest, timed)}."
        if reason is Reason.REFERRED and appointment.referred is not None:
            return f"Appointment {id} may not be before the referral, on {dates.at(appointment.referred, timed)}."
        if reason in _ORDER and (previous := self._previous(appointment)):
            follows = f"follow {previous.id}, which ends on {dates.end(previous, previous.slot)}"
            if reason is Reason.LONG_GAP:
                return f"Appointment {id} must {follows}, by the long gap that was booked, since that may be meant."
            if reason is Reason.BOOKED_GAP:
                return (
                    f"Appointment {id} must {follows}, by no less than the gap that was booked. A step column, "
                    "--min-gap-days or --any-order lifts that."
                )
            gap = f", by at least {counted(appointment.min_gap_days, 'day')}" if appointment.min_gap_days else ""
            if appointment.step is None and appointment.min_gap_days is None and self._trace.of_run:
                gap = ", by the days that --min-gap-days sets"
            return f"Appointment {id} must {follows}{gap}."
        if reason is Reason.SERIES:
            others = [other for other in self._diary.series.get(id, ()) if other != id]
            return (
                f"Appointment {id} is one of a series{f', with {listed(others)}' if others else ''}. It can change "
                "its day only if every visit moves by as many days."
            )
        if reason is Reason.ADVANCE:
            return f"Appointment {id} has come as far forward as is allowed. --max-advance-days changes that."
        if reason is Reason.TIED:
            return f"Another appointment of the plan ends as late as {id}, and this protocol moves only one at a time."
        return f"Appointment {id} cannot be earlier: {reason.text}."

    def _in_vain(self, searches: list[Search], step: Appointment, rule: Reason | None, seq: int) -> Iterator[str]:
        search, where = min(searches, key=lambda s: s.spans[0][0]), listed([s.resource for s in searches])
        told = f"The patient's agent asked {where} for an earlier start for {step.id}, and got none."
        if (first := search.spans[0][0]) > -FOREVER // 2:
            rules = "Even with earlier steps moved, the rules" if rule in _ORDER else "The rules"
            told += f" {rules}{search.limits and ' and '}{search.limits} allow nothing before {self._when(first)}."
        if len(search.spans) > 1:
            told += " It asked only for the times at which the patient can come."
        yield told
        yield from self._holders(searches, step, seq)

    def _asked_again(self, searches: list[Search], step: Appointment, seq: int) -> Iterator[str]:
        if (first := min(search.spans[0][0] for search in searches)) < step.slot.start:
            yield (
                f"The steps before it could let {step.id} start from {self._when(first)} at the soonest. From then "
                f"on, {listed([search.resource for search in searches])} could clear no earlier slot."
            )
            yield from self._holders(searches, step, seq)

    def _when(self, instant: int) -> str:
        return self._dates.at(instant).removesuffix(" 00:00")

    def _holders(self, searches: list[Search], step: Appointment, seq: int) -> Iterator[str]:
        for search in searches:
            if calendar := calendar_before(self._trace, search.resource, seq):
                yield from earlier_slots(calendar, search.spans, step, self._history, seq)

    def _involving(self, side: str, family: type[Body]) -> list[Row]:
        """The messages of a family that have this patient as their sender or recipient."""
        kinds = list(kinds_in(self._trace, family))
        where = f"{side} = ? AND +kind IN ({', '.join('?' * len(kinds))}) ORDER BY seq"
        return list(self._trace.select(where, self._mine.address, *kinds))

    def _refused(self) -> Iterator[str]:
        """The times that others asked for this appointment's slot."""
        address, id = self._mine.address, self._appointment.id
        asked = self._involving("recipient", HolderRequest)
        requests = {row.id for row in asked if row.fields().get("appointment") == id}
        answers = (
            (row for row in self._trace.select("sender = ?", address) if row.cause in requests) if requests else ()
        )
        if reasons := Counter(filter(None, map(refusal, answers))):
            yield f"Others asked for the slot of {id}, and its patient refused {_tally(reasons)}."


def _tally(reasons: Counter[str]) -> str:
    times = {1: "once", 2: "twice"}
    parts = (f"{times.get(n, f'{n:,} times')} because {reason_text(reason)}" for reason, n in reasons.most_common())
    return "; ".join(parts).replace(Reason.LATER.text, "their plan would finish later")
