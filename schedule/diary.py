"""One patient's appointments, and every rule of "not worse".

Each rule is stated once, as a limit on where an appointment may start. A window is what all the limits leave; an
objection is the limit that a given start falls outside.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from sooner.schedule import guesses
from sooner.schedule.appointment import Appointment, Patient, Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.hospital import Hospital
from sooner.schedule.plan import Ties, plan_of
from sooner.schedule.rules import Reason, Rules
from sooner.schedule.spans import FOREVER, Spans, common, covers, merged, shifts, without

Placed = Mapping[str, Slot]
"""Where appointments stand, really or on trial. One that is left out puts no limit on the others."""

_Bound = tuple[Reason, int, int, str | None]
"""A rule, the first and the last start that it allows, and the other appointment that it concerns."""

_IN_DAYS = frozenset({Reason.BOOKED_GAP, Reason.LONG_GAP, Reason.SERIES, Reason.ADVANCE})


class Breach(NamedTuple):
    appointment: str
    reason: Reason
    other: str | None = None


class Diary:
    """A snapshot: make a new one when an appointment changes."""

    def __init__(self, patient: Patient, appointments: Iterable[Appointment], hospital: Hospital, rules: Rules) -> None:
        self.patient = patient
        self.hospital = hospital
        self.rules = rules
        self.clock = hospital.clock
        self.appointments = {appointment.id: appointment for appointment in appointments}
        self.slots: dict[str, Slot] = {}
        self.ends: dict[str, int] = {}
        self.completions: dict[str, int] = {}
        groups: dict[str, list[Appointment]] = {}
        for id, appointment in self.appointments.items():
            plan, self.slots[id] = appointment.plan, appointment.slot
            end = self.ends[id] = appointment.end(appointment.slot, self.clock)
            groups.setdefault(plan, []).append(appointment)
            if end >= self.completions.get(plan, end):
                self.completions[plan] = end
        self.plans = {name: plan_of(group, rules, self.clock) for name, group in groups.items()}
        self.series = self._find_series(groups.values()) if len(self.slots) > 1 else {}
        """For each appointment of a series, all that series' appointments."""
        self._limits: dict[tuple[str, int | None], tuple[int, int]] = {}
        """What `_own_limits` has worked out, by appointment and deadline."""

    def advance(self, now: int) -> None:
        """The present has moved on."""
        self.rules = replace(self.rules, now=now)
        self._limits.clear()

    def ties(self, id: str) -> Ties:
        return self.plans[self.appointments[id].plan].ties[id]

    def end(self, id: str, slot: Slot | None = None) -> int:
        return self.ends[id] if slot is None else self.appointments[id].end(slot, self.clock)

    def completion(self, plan: str, placed: Placed) -> int:
        return max(self.end(id, placed[id]) for id in self.plans[plan].order)

    def gain_deadline(self, plan: str) -> int:
        """The latest completion time that is enough of a gain to be worth a deal."""
        completion, days = self.completions[plan], self.hospital.exchange.least_gain_days
        return min(completion - 1, self.clock.shifted(completion, -days)) if days else completion - 1

    def last(self, plan: str) -> list[str]:
        """The appointments that the patient is waiting for: more than one where they end together."""
        return [id for id in self.plans[plan].order if self.ends[id] == self.completions[plan]]

    def referred(self, plan: str) -> int | None:
        return self.plans[plan].referred

    def trips(self, plan: str, placed: Placed) -> set[int]:
        return {self.clock.day(placed[id].start) for id in self.plans[plan].order if id in placed}

    def resources(self, id: str) -> list[str]:
        """Where the patient would have this appointment. Any further resources that it needs stay the same."""
        appointment = self.appointments[id]
        if appointment.keep_resource or len(self.hospital.alike(appointment.slot.resource)) == 1:
            return [appointment.slot.resource]
        home = self.hospital.resources[appointment.first_slot.resource]
        alike = (other for other in self.hospital.alike(home.name) if other.name not in appointment.slot.also)
        return [other.name for other in alike if self._accepts_site(home.site, other.site)]

    def tangles(self) -> list[list[str]]:
        """The appointments, in sets between which no rule holds. Timed ones may overlap, whatever their plans."""
        tangles: dict[str | None, list[str]] = {}
        for name, plan in self.plans.items():
            apart = not any(self.slots[id].timed or id in self.series for id in plan.order)
            tangles.setdefault(name if apart else None, []).extend(plan.order)
        return list(tangles.values())

    def fixed(self, id: str) -> Reason | None:
        """Why this appointment cannot move at all."""
        appointment = self.appointments[id]
        if appointment.pinned:
            return Reason.PINNED
        if appointment.attendance and self.rules.now is not None:  # in a study, every visit is over
            return Reason.ATTENDED
        if appointment.link_fixed:
            return Reason.LINKED
        if appointment.keep_time:
            return Reason.CHOSEN
        if (self.patient.consent or self.hospital.consent) == "never":
            return Reason.OPTED_OUT
        if self.rules.now is not None and appointment.slot.start < self._notice_ends(appointment):
            return Reason.NOTICE
        if self.rules.max_moves is not None and appointment.moves >= self.rules.max_moves:
            return Reason.MOVE_CAP
        return None

    def window(self, id: str, placed: Placed | None = None, deadline: int | None = None) -> Spans:
        """The starts that this appointment could move to, ending by `deadline` (else its plan's completion time).

        They leave time to travel, whichever of its `resources` it goes to.
        """
        appointment = self.appointments[id]
        if (limits := self._limits.get((id, deadline))) is None:
            limits = self._limits[id, deadline] = self._own_limits(appointment, deadline)
        first, last = limits
        if first > last:
            return ()
        placed = self.slots if placed is None else placed
        if len(self.plans[appointment.plan].order) > 1:
            first, last = _narrowed(first, last, self._link_bounds(appointment, placed))
        if self.series:
            first, last = _narrowed(first, last, self._series_bounds(id, placed))
        spans = self._within(appointment, placed, first, last, None)
        if self.rules.no_extra_trips and (days := self._days_without_extra_trip(appointment, placed)) is not None:
            spans = common(spans, days)
        return spans

    def booking_window(self, id: str, placed: Placed, first: int, last: int, resource: str | None = None) -> Spans:
        """The starts from `first` to `last` at which it could be booked afresh, with no promise to keep.

        They leave time to travel to `resource`, or without one to any of its `resources`.
        """
        appointment = self.appointments[id]
        first, last = _narrowed(first, last, self._plan_bounds(appointment, placed))
        return self._within(appointment, placed, first, last, resource)

    def earliest_start(self, id: str, placed: Placed) -> int:
        """The first start that its own dates and the steps before it allow."""
        return max((bound[1] for bound in self._plan_bounds(self.appointments[id], placed)), default=-FOREVER)

    def hindrance(self, id: str) -> Reason | None:
        """The rule that keeps this appointment from starting any earlier, whatever slots there are."""
        if reason := self.fixed(id):
            return reason
        appointment = self.appointments[id]
        bounds = [*self._move_bounds(appointment, self.end(id)), *self._plan_bounds(appointment, self.slots)]
        bounds += self._series_bounds(id, self.slots) if self.series else ()
        start = appointment.slot.start
        # A booked gap counts in days, so it is in the way even if it leaves room earlier on the same day.
        day = self.clock.midnight(self.clock.day(start))
        for why, first, _, _ in bounds:
            if first >= start or (first >= day and why in _IN_DAYS):
                return why
        return None

    def tightest(self, id: str) -> set[Reason]:
        """The rules that set how early and how late this appointment could start, with the others where they are."""
        if self.fixed(id):
            return set()
        appointment = self.appointments[id]
        bounds = [*self._move_bounds(appointment, self.completions[appointment.plan])]
        bounds += [*self._plan_bounds(appointment, self.slots), *self._series_bounds(id, self.slots)]
        first, last = max(bound[1] for bound in bounds), min(bound[2] for bound in bounds)
        return {reason for reason, earliest, latest, _ in bounds if earliest == first > -FOREVER or latest == last}

    def breaches(self, id: str, placed: Placed) -> Iterator[Breach]:
        """The rules that an appointment breaks by standing where it is placed, moved or not."""
        appointment, start = self.appointments[id], placed[id].start
        for reason, first, last, other in self._plan_bounds(appointment, placed):
            if not first <= start <= last:
                yield Breach(id, reason, other)
        for other, first, stop, travel in self._overlaps(appointment, placed, placed[id].resource):
            if first - travel <= start < stop + travel:
                yield Breach(id, Reason.OVERLAP if first <= start < stop else Reason.TRAVEL, other)

    def objections(self, moves: Placed) -> Iterator[Breach]:
        """Every way in which these moves, made together, leave the patient worse off."""
        placed = {**self.slots, **moves}
        for id, slot in moves.items():
            for reason in self._move_objections(self.appointments[id], slot, placed):
                yield Breach(id, reason)
            yield from self.breaches(id, placed)

    def objection(self, moves: Placed) -> Reason | None:
        for breach in self.objections(moves):
            return breach.reason
        return None

    def _move_objections(self, appointment: Appointment, slot: Slot, placed: Placed) -> Iterator[Reason]:
        if reason := self.fixed(appointment.id):
            yield reason
        if (slot.seconds, slot.buffer) != (appointment.slot.seconds, appointment.slot.buffer):
            yield Reason.LENGTH
        if slot.also != appointment.slot.also:
            yield Reason.KIND
        if slot.resource != appointment.slot.resource and slot.resource not in self.resources(appointment.id):
            alike = any(other.name == slot.resource for other in self.hospital.alike(appointment.slot.resource))
            alike = alike and slot.resource not in slot.also
            yield Reason.KIND if not alike else Reason.CHOSEN if appointment.keep_resource else Reason.SITE
        bounds = self._move_bounds(appointment, self.completions[appointment.plan])
        for reason, first, last, _ in *bounds, *self._series_bounds(appointment.id, placed):
            if not first <= slot.start <= last:
                yield reason
        if not covers(self._available(appointment, slot.start, slot.start), slot.start):
            yield Reason.UNAVAILABLE
        if self.rules.no_extra_trips:
            days = self._days_without_extra_trip(appointment, placed)
            if days is not None and not covers(days, slot.start):
                yield Reason.EXTRA_TRIP

    def _own_limits(self, appointment: Appointment, deadline: int | None) -> tuple[int, int]:
        """The first and the last start that it could move to, wherever the others stand."""
        if self.fixed(appointment.id):
            return FOREVER, -FOREVER
        deadline = self.completions[appointment.plan] if deadline is None else deadline
        return _narrowed(
            -FOREVER, FOREVER, [*self._date_bounds(appointment), *self._move_bounds(appointment, deadline)]
        )

    def _within(self, appointment: Appointment, placed: Placed, first: int, last: int, resource: str | None) -> Spans:
        if first > last:
            return ()
        spans = self._available(appointment, first, last)
        if not appointment.slot.timed:
            return spans
        overlaps = self._overlaps(appointment, placed, resource)
        taken = [(start - travel, stop + travel) for _, start, stop, travel in overlaps if stop + travel > first]
        return without(spans, merged(taken)) if taken else spans

    def _plan_bounds(self, appointment: Appointment, placed: Placed) -> list[_Bound]:
        bounds = list(self._date_bounds(appointment))
        if len(self.plans[appointment.plan].order) > 1:
            bounds += self._link_bounds(appointment, placed)
        return bounds

    def _date_bounds(self, appointment: Appointment) -> Iterator[_Bound]:
        if appointment.earliest is not None:
            yield Reason.EARLIEST, self._from(appointment, appointment.earliest), FOREVER, None
        referred = self.referred(appointment.plan) if appointment.referred is None else appointment.referred
        if referred is not None:
            yield Reason.REFERRED, self._from(appointment, referred), FOREVER, None

    def _link_bounds(self, appointment: Appointment, placed: Placed) -> Iterator[_Bound]:
        clock, timed, ties = self.clock, appointment.slot.timed, self.ties(appointment.id)
        for link in ties.after:
            if slot := placed.get(link.first):
                first = clock.midnight(self.appointments[link.first].end_day(slot, clock) + link.gap_days)
                yield link.reason, max(first, slot.end) if timed and slot.timed else first, FOREVER, link.first
        for link in ties.before:
            if slot := placed.get(link.second):
                deadline = clock.midnight(clock.day(slot.start) - link.gap_days + 1)
                deadline = min(deadline, slot.start) if timed and slot.timed else deadline
                yield link.reason, -FOREVER, self.last_start(appointment, deadline), link.second
                if (first_day := self._end_day_needed(appointment.id, link.second, placed)) is not None:
                    first = self.last_start(appointment, clock.midnight(first_day)) + 1
                    yield Reason.MAX_GAP, first, FOREVER, link.second
        if ties.step_before and all(id in placed for id in ties.step_before):
            ended, id = max((self.appointments[id].end_day(placed[id], clock), id) for id in ties.step_before)
            yield Reason.MAX_GAP, -FOREVER, clock.midnight(ended + (appointment.max_gap_days or 0) + 1) - 1, id

    def _end_day_needed(self, id: str, follower: str, placed: Placed) -> int | None:
        """The first day on which `id` may end, if it alone can keep its follower within `max_gap_days`."""
        step = self.ties(follower).step_before
        if id not in step:
            return None
        day = self.clock.day(placed[follower].start) - (self.appointments[follower].max_gap_days or 0)
        others = (other for other in step if other != id)
        if any(o not in placed or self.appointments[o].end_day(placed[o], self.clock) >= day for o in others):
            return None
        return day

    def _move_bounds(self, appointment: Appointment, deadline: int) -> Iterator[_Bound]:
        clock, rules = self.clock, self.rules
        yield Reason.LATER, -FOREVER, self.last_start(appointment, deadline), None
        if rules.now is not None:
            yield Reason.NOTICE, self._notice_ends(appointment), FOREVER, None
        if rules.opens is not None:
            yield Reason.NO_SLOT, rules.opens, FOREVER, None
        if appointment.due is not None:
            yield Reason.DUE, -FOREVER, max(appointment.slot.start, clock.midnight(appointment.due + 1) - 1), None
        if appointment.no_delay:
            yield Reason.URGENT, -FOREVER, appointment.slot.start, None
        if (days := self.most_delay_days(appointment.id)) is not None:
            yield Reason.DELAY, -FOREVER, self._farthest(appointment.first_slot, days), None
        if (days := self.most_advance_days(appointment.id)) is not None:
            yield Reason.ADVANCE, self._farthest(appointment.first_slot, -days), FOREVER, None

    def most_delay_days(self, id: str) -> int | None:
        """How much later than first booked it may end up."""
        if self.rules.max_delay_days is None and self.plans[self.appointments[id].plan].guessed:
            return guesses.MOST_DELAY_DAYS
        return self.rules.max_delay_days

    def most_advance_days(self, id: str) -> int | None:
        """How much earlier than first booked it may end up."""
        rules, appointment = self.rules, self.appointments[id]
        if rules.max_advance_days is None and rules.cautious and rules.now is None:
            undated = appointment.earliest is None and self.referred(appointment.plan) is None
            return guesses.MOST_ADVANCE_DAYS if undated else None
        return rules.max_advance_days

    def _farthest(self, slot: Slot, days: int) -> int:
        """The farthest start that lies within so many days after this slot's, or before it if negative."""
        if not slot.timed:
            return self.clock.midnight(self.clock.day(slot.start) + days)
        # Across a daylight-saving change, N days by the clock and N times 24 hours must both hold.
        limits = self.clock.shifted(slot.start, days), slot.start + days * DAY_SECONDS
        return max(slot.start, min(limits)) if days >= 0 else min(slot.start, max(limits))

    def _series_bounds(self, id: str, placed: Placed) -> Iterator[_Bound]:
        """It must move by as many days as each other visit of its series."""
        clock = self.clock
        others = (other for other in self.series.get(id, ()) if other != id and other in placed)
        shifts = {clock.day(placed[other].start) - clock.day(self.slots[other].start): other for other in others}
        for shift, other in shifts.items():
            day = clock.day(self.slots[id].start) + shift
            yield Reason.SERIES, clock.midnight(day), clock.midnight(day + 1) - 1, other

    def _find_series(self, plans: Iterable[list[Appointment]]) -> dict[str, tuple[str, ...]]:
        named: dict[str, list[str]] = {}
        for appointment in self.appointments.values():
            if appointment.series:
                named.setdefault(appointment.series, []).append(appointment.id)
        found = [tuple(ids) for ids in named.values() if len(ids) > 1]
        for plan in plans:
            if len(plan) > 2 and self.plans[plan[0].plan].guessed:
                found += guesses.likely_series([a for a in plan if not a.series], self.hospital)
        return {id: series for series in found for id in series}

    def _overlaps(
        self, appointment: Appointment, placed: Placed, resource: str | None
    ) -> Iterator[tuple[str, int, int, int]]:
        """Each other timed appointment, the starts that would overlap it, and the seconds to travel to or from it."""
        if seconds := appointment.slot.seconds:
            hospital, sites = self.hospital, set[str]()
            if hospital.travel_minutes:
                sites.update(map(hospital.site_of, [resource] if resource else self.resources(appointment.id)))
            for id, slot in placed.items():
                if slot.end > slot.start and id != appointment.id:
                    apart = bool(sites) and sites != {hospital.site_of(slot.resource)}
                    yield id, slot.start - seconds + 1, slot.end, hospital.travel_minutes * 60 if apart else 0

    def _available(self, appointment: Appointment, first: int, last: int) -> Spans:
        """The starts from `first` to `last` that suit the patient."""
        patient, asked = self.patient, ((first, last + 1),)
        if patient.available is None and not patient.busy:
            return asked
        clock, seconds = self.clock, appointment.slot.seconds
        days = range(clock.day(first) - 1, clock.day(last + seconds) + 1)
        free: Spans = ((clock.midnight(days.start), clock.midnight(days.stop)),)
        if seconds:
            if patient.available is not None:
                free = merged(shifts(patient.available, clock, days))
            free = without(free, patient.busy)
            return common(asked, merged((start, end - seconds + 1) for start, end in free))
        # The hour of a day-level appointment is unknown, so anything else on that day may clash with it.
        if patient.available is not None:
            free = self._whole_days(clock.day(start) for start, _ in shifts(patient.available, clock, days))
        busy = common(free, patient.busy)
        busy_days = (day for start, end in busy for day in range(clock.day(start), clock.day(end - 1) + 1))
        return common(asked, without(free, self._whole_days(busy_days)))

    def _days_without_extra_trip(self, appointment: Appointment, placed: Placed) -> Spans | None:
        """None if any day will do."""
        others = self.trips(appointment.plan, {id: slot for id, slot in placed.items() if id != appointment.id})
        spare = len(self.trips(appointment.plan, self.slots)) - len(others)
        return None if spare > 0 else self._whole_days(others) if spare == 0 else ()

    def _whole_days(self, days: Iterable[int]) -> Spans:
        return merged((self.clock.midnight(day), self.clock.midnight(day + 1)) for day in days)

    def _notice_ends(self, appointment: Appointment) -> int:
        if self.rules.now is None:
            return -FOREVER
        now = self._from(appointment, self.rules.now)
        if self.patient.short_notice:
            return now
        return max(now, self.clock.midnight(self.clock.day(now) + self.rules.notice_days))

    def _from(self, appointment: Appointment, instant: int) -> int:
        """The first start that is not before this instant: for a day-level appointment, that day."""
        slot, clock = appointment.slot, self.clock
        return instant if slot.end > slot.start else clock.midnight(clock.day(instant))

    def last_start(self, appointment: Appointment, deadline: int) -> int:
        """The latest start from which it ends by the deadline."""
        if seconds := appointment.slot.end - appointment.slot.start:
            return deadline - seconds
        return self.clock.midnight(self.clock.day(deadline) - appointment.days - 1)

    def _accepts_site(self, home: str, site: str) -> bool:
        if site == home:
            return True
        if self.rules.nearby_only and site not in self.hospital.nearby.get(home, ()):
            return False
        return self.rules.any_site or site in self.patient.sites


def _narrowed(first: int, last: int, bounds: Iterable[_Bound]) -> tuple[int, int]:
    for _, earliest, latest, _ in bounds:
        if earliest > first:
            first = earliest
        if latest < last:
            last = latest
    return first, last
