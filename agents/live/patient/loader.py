"""A patient's agent takes in its rows of an existing book.

The rows are true already, so only what could not be kept is left out: a full slot, or two places at once. A row that
breaks its plan's order is loaded. `reloading` tells new rows from appointments that are there.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from sooner.agents.live import limits
from sooner.agents.live.patient.agent import Intent, LivePatient
from sooner.agents.live.patient.cancelling import Canceller
from sooner.agents.live.patient.reloading import Reloading, has_moved
from sooner.agents.live.referrals import author_of, plausible
from sooner.agents.tasks import NoAnswerError, Task
from sooner.protocols.message import Message, Reply
from sooner.protocols.requests import Clash, Load, RowsLoaded
from sooner.protocols.settlement import Move, Purpose
from sooner.schedule.appointment import Appointment
from sooner.schedule.rules import Reason


class Loader:
    def __init__(self, agent: LivePatient, canceller: Canceller) -> None:
        self.agent, self.canceller = agent, canceller
        agent.serve(Load, self._on_load)

    def _on_load(self, message: Message, load: Load) -> Task[Reply]:
        return _Loading(self.agent, load, author_of(message.sender, load)).run(self.canceller)


class _Loading:
    """One request. It raises NoAnswerError if it cannot finish now, and is safe to repeat."""

    def __init__(self, agent: LivePatient, load: Load, by: str) -> None:
        self.agent, self.load, self.by = agent, load, by
        self.misfits: dict[str, Reason] = {}
        self.clashes: dict[str, Clash] = {}
        self.blocked: list[Move] = []

    def run(self, canceller: Canceller) -> Task[Reply]:
        """Cancellations come first and new rows last, since each may free the time for the next."""
        rows = list({row.id: row for row in self.load.appointments}.values())
        cancelled = yield from self._cancel(canceller)
        moved = (yield from self._settle("move", rows, self._moved)) if self.load.sync else []
        proposed = self._propose(rows) if self.load.together else ()
        added = [] if self.load.together else (yield from self._settle("load", rows, self._new))
        if self.load.sync:
            yield from self._mark(rows)
        return RowsLoaded(
            added=tuple(added),
            misfits=self.misfits,
            clashes={id: clash for id, clash in self.clashes.items() if id not in self.misfits},
            moved=tuple(moved),
            cancelled=tuple(cancelled),
            blocked=tuple(self.blocked),
            proposed=proposed,
        )

    def _reloading(self) -> Reloading:
        agent = self.agent
        return Reloading(self.load, agent.appointments, agent.gone, agent.hospital, agent.now)

    def _cancel(self, canceller: Canceller) -> Task[list[str]]:
        reloading, ids = self._reloading(), {}
        for row in self.load.cancelled:
            if (known := reloading.still_booked(row)) and known.link:
                self.misfits[row.id] = Reason.LINKED
            elif known and self.load.sync and known.is_over:
                self.misfits[row.id] = Reason.ATTENDED
            elif known and self.load.sync:
                ids[row.id] = known.id
            elif known:
                self.clashes[row.id] = Clash("booked", known)
        if ids and not (yield from canceller.cancel(list(ids.values()), self.by)):
            raise NoAnswerError
        return list(ids)

    def _propose(self, rows: list[Appointment]) -> tuple[Move, ...]:
        if moves := self._moves(new := self._new(rows)):
            self.agent.expect(Intent("load", moves, self.agent.diary, new, by=self.by))
        return moves

    def _moves(self, outcome: list[Appointment]) -> tuple[Move, ...]:
        slots = self.agent.diary.slots
        return tuple(Move(a.id, a.patient, slots.get(a.id), a.slot, a.urgency, a.due) for a in outcome)

    def _settle(
        self, purpose: Purpose, rows: list[Appointment], sift: Callable[[list[Appointment]], list[Appointment]]
    ) -> Task[list[str]]:
        """All the rows that `sift` leaves, as one deal. If a resource refuses that, they go one by one."""
        agent, groups, done, tries = self.agent, [rows], list[str](), 0
        while groups:
            if tries > 10 or not (yield from agent.unheld()):
                raise NoAnswerError
            group = groups.pop()
            if not (outcome := sift(group)):
                continue
            moves = self._moves(outcome)
            reason = yield from agent.settle(Intent(purpose, moves, agent.diary, outcome, by=self.by))
            if reason is None:
                done += [appointment.id for appointment in outcome]
            elif reason is Reason.NO_ANSWER:
                raise NoAnswerError
            elif reason is Reason.BUSY or (reason is Reason.STALE and tries < 4):
                groups.append(group)
                yield from agent.back_off(tries := tries + 1, longest=0.3)
            elif len(outcome) > 1:
                ids = {appointment.id for appointment in outcome}
                groups += [[row] for row in reversed(group) if row.id in ids]
            else:
                self.misfits[outcome[0].id] = reason
                self.blocked += moves if purpose == "move" and reason is Reason.FULL else ()
        return done

    def _moved(self, rows: list[Appointment]) -> list[Appointment]:
        """The appointments that the book has moved, at its time. That time then counts as the first."""
        standing = self.agent.appointments
        moved = {
            row.id: replace(standing[row.id].moved_to(row.slot), moved_from=None)
            for row in rows
            if row.id in standing and row.id not in self.agent.cancelling and has_moved(row, standing[row.id])
        }
        kept = [appointment for id, appointment in standing.items() if id not in moved]
        for id, appointment in moved.items():
            if reason := Reason.LINKED if appointment.link else self._misfit(appointment, kept):
                self.misfits[id] = reason
            kept.append(standing[id] if reason else appointment)
        fitting = [appointment for id, appointment in moved.items() if id not in self.misfits]
        # One that has to stay may be in the way of another.
        return fitting if len(fitting) == len(moved) else self._moved([r for r in rows if r.id not in self.misfits])

    def _new(self, rows: list[Appointment]) -> list[Appointment]:
        reloading, kept = self._reloading(), list[Appointment]()
        for row in self.load.cancelled:
            reloading.still_booked(row)  # the book does list it
        for row in rows:
            if clash := reloading.clash(row):
                self.clashes[row.id] = clash
            elif row.id in reloading.known:
                continue
            elif reason := self._misfit(row, [*self.agent.appointments.values(), *kept]):
                self.misfits[row.id] = reason
            else:
                kept.append(row)
        return kept

    def _mark(self, rows: list[Appointment]) -> Task[None]:
        agent = self.agent
        if not (yield from agent.unheld()):
            raise NoAnswerError
        known = self._reloading().known
        for row in (row for row in rows if row.attendance and row.id in known):
            if (
                (mine := agent.appointments.get(known[row.id].id))
                and not mine.link
                and mine.attendance != row.attendance
            ):
                agent.appointments[mine.id] = replace(mine, attendance=row.attendance)
                agent.history.note(row.attendance or "", mine.id, new=mine.slot, by=self.by)
                agent.amended(eager=False)

    def _misfit(self, row: Appointment, others: Sequence[Appointment]) -> Reason | None:
        agent, slot = self.agent, row.slot
        if not {*slot.resources, row.first_slot.resource} <= agent.hospital.resources.keys():
            return Reason.KIND
        if row.patient != agent.id:
            return Reason.STALE
        if not 0 <= slot.seconds <= limits.LONGEST_SECONDS or not 0 <= row.days <= limits.FUTURE_DAYS // 2:
            return Reason.LENGTH
        if not plausible(slot, agent.hospital, agent.now) or slot.start < agent.now - limits.HISTORY_SECONDS:
            return Reason.NOTICE
        clash = slot.timed and any(o.slot.timed and o.slot.start < slot.end and slot.start < o.slot.end for o in others)
        return Reason.OVERLAP if clash else None
