"""What one patient or resource held, from its notes and the deals that it was party to.

A trace stores only changes, so the state at any row is worked out by playing them onto the last note.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import msgpack

from sooner.broker.traces.deals import Deal, deals
from sooner.broker.traces.storing.reader import Filter, Row, Trace
from sooner.protocols.message import name_of, patient_address, resource_address
from sooner.protocols.notes import CalendarNote, PlansNote
from sooner.protocols.settlement import Decision, Move, Prepare
from sooner.schedule.appointment import Appointment, Patient, Slot
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.clock import Clock
from sooner.schedule.diary import Diary
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Rules
from sooner.schedule.spans import FOREVER

Held = dict[str, Appointment]


class Finish(NamedTuple):
    """When a plan was complete before a change, and when after, each with the appointment that ended it."""

    plan: str
    before: Appointment
    after: Appointment
    days_sooner: float


def patient_of(trace: Trace, appointment: str) -> str | None:
    """SQLite sifts the packed bodies, so that only those which hold the id are unpacked."""
    packed = msgpack.packb(appointment)
    for kind, field, key in (
        (PlansNote.kind, "appointments", "id"),
        (Prepare.kind, "moves", "appointment"),
        (CalendarNote.kind, "bookings", "appointment"),
    ):
        rows = trace.select("kind = ? AND instr(body, ?) ORDER BY seq DESC", kind, packed)
        for row in chain(rows, trace.saved_calendars() if kind == CalendarNote.kind else ()):
            with suppress(KeyError, TypeError, StopIteration):
                return str(next(item["patient"] for item in row.fields()[field] if item[key] == appointment))
    return None


class History:
    def __init__(self, trace: Trace, patient: str) -> None:
        self.trace = trace
        self.address = patient_address(patient)
        notes = trace.rows(Filter(agents=[self.address], kinds=[PlansNote.kind]))
        self.notes = [(row.seq, note) for row in notes if (note := row.body(PlansNote))]

    @cached_property
    def deals(self) -> list[Deal]:
        return list(deals(self.trace, Filter(agents=[self.address])))

    def held(self, before: int = FOREVER) -> Held:
        """The appointments as they stood before a row. One that no note describes has its slot and no more."""
        held: Held = {}
        commits = [(self._applied(deal), deal) for deal in self.deals if deal.outcome == "committed"]
        events: list[tuple[int, PlansNote | Deal]] = [*self.notes, *commits]
        for seq, event in sorted(events, key=lambda pair: pair[0]):
            if seq >= before:
                break
            if isinstance(event, PlansNote):
                held = {appointment.id: appointment for appointment in event.appointments}
            else:
                held = self._placed(held, event, after=True)
        return held

    def first_slot(self, id: str) -> Slot | None:
        """Where an appointment stood before its first move in this trace."""
        return next((move.old or move.new for move in self._made(id)), None)

    def times_moved(self, id: str) -> int:
        return sum(bool(move.old and move.new) for move in self._made(id))

    def around(self, deal: Deal) -> tuple[Held, Held]:
        held = self.held(self._applied(deal))
        return self._placed(held, deal, after=False), self._placed(held, deal, after=True)

    def finishes(self, before: Held, after: Held) -> Iterator[Finish]:
        """For each plan in which something differs. Without a note, nothing is known of the plans."""
        clock = self.trace.clock
        changed = (a.plan for id, a in after.items() if id in before and before[id].slot != a.slot)
        for plan in dict.fromkeys(changed) if self.notes else ():
            was, now = (self.last(side, plan) for side in (before, after))
            if was and now:
                yield Finish(plan, was, now, clock.days_between(now.end(now.slot, clock), was.end(was.slot, clock)))

    def last(self, held: Held, plan: str) -> Appointment | None:
        """The appointment with which a plan ends."""
        steps = (appointment for appointment in held.values() if appointment.plan == plan)
        return max(steps, key=lambda a: a.end(a.slot, self.trace.clock), default=None)

    def _made(self, id: str) -> Iterator[Move]:
        made = (move for deal in self.deals if deal.outcome == "committed" for move in deal.moves)
        return (move for move in made if move.appointment == id)

    def _applied(self, deal: Deal) -> int:
        return (deal.acks.get(self.address) or deal.commit or deal.rows[-1]).seq

    def _placed(self, held: Held, deal: Deal, *, after: bool) -> Held:
        held = dict(held)
        for move in deal.moves:
            if move.patient == name_of(self.address):
                known = held.pop(move.appointment, None) or self._described.get(move.appointment)
                if slot := move.new if after else move.old:
                    held[move.appointment] = replace(
                        known or Appointment(move.appointment, move.patient, slot), slot=slot
                    )
        return held

    @cached_property
    def _described(self) -> Held:
        return {appointment.id: appointment for _, note in self.notes for appointment in note.appointments}


def loosest_diary(held: Held, clock: Clock) -> Diary:
    """The trace holds neither the run's flags nor the patient's wishes. What this diary forbids, any would."""
    return Diary(Patient(""), held.values(), Hospital(clock), Rules(any_order=True, min_gap_days=0))


def calendar_before(trace: Trace, resource: str, seq: int) -> Calendar | None:
    """A resource's bookings before a row, or None if it had declared none by then."""
    address = resource_address(resource)
    row = trace.first("kind = ? AND +sender = ? AND seq < ? ORDER BY seq DESC", CalendarNote.kind, address, seq)
    if row is None or (note := row.body(CalendarNote)) is None:
        return None
    bookings = {booking.appointment: booking for booking in note.bookings}
    prepared: dict[str, Row] = {}
    kinds = Prepare.kind, Decision.kind
    for message in trace.select(
        "recipient = ? AND +kind IN (?, ?) AND seq BETWEEN ? AND ?", address, *kinds, row.seq, seq
    ):
        if message.kind == Prepare.kind:
            prepared[message.deal or ""] = message
        elif (asked := prepared.pop(message.deal or "", None)) and message.fields().get("committed"):
            for move in prepare.moves if (prepare := asked.body(Prepare)) else ():
                bookings.pop(move.appointment, None)
                if move.new and resource in move.new.resources:
                    bookings[move.appointment] = Booking(move.appointment, move.patient, move.new)
    return Calendar(note.resource, trace.clock, bookings.values())
