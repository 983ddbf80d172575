"""Synthetic requests to a real site, a record of what each was told, and an audit of the site against that record."""

import asyncio
import time
from collections import Counter
from dataclasses import dataclass, field
from random import Random

from sooner.agents.live.client import transfer
from sooner.protocols.requests import Referral, Step
from sooner.runtime.site.session import NotConnectedError, Session
from sooner.schedule.appointment import Appointment
from sooner.schedule.book import Book
from sooner.schedule.errors import OutcomeUnknownError, SoonerError
from sooner.schedule.hospital import Hospital, Resource

DEPARTMENTS = {"radiology": "CT", "cardiology": "ECG", "laboratory": "blood"}
_WORKDAY = ((8 * 60, 18 * 60),)


def synthetic_hospital(each: int, slot_minutes: int, departments: int = 3) -> Hospital:
    """`each` resources of one kind in each department, open ten hours on weekdays. Every patient accepts moves."""
    hours = (_WORKDAY,) * 5 + ((), ())
    resources = [
        Resource(f"{kind}{number}", kind, department, slot_minutes=slot_minutes, hours=hours)
        for department, kind in list(DEPARTMENTS.items())[:departments]
        for number in range(1, each + 1)
    ]
    return Hospital(resources={resource.name: resource for resource in resources}, notice_days=1, consent="auto")


@dataclass
class Traffic:
    """Each plan is named after its request, so that the audit can find any part of it."""

    session: Session
    random: Random
    patients: int
    confirmed: dict[str, tuple[Appointment, ...]] = field(default_factory=dict)
    refused: set[str] = field(default_factory=set)
    cancelled: set[str] = field(default_factory=set)
    unknown: int = 0
    """How often the answer was "not known yet". The request is then repeated with its id."""
    _asked: int = 0
    _under_way: set[asyncio.Task[None]] = field(default_factory=set)

    async def flow(self, per_second: float, most: int = 20_000) -> None:
        """Until cancelled. Requests keep coming whether or not earlier ones have been answered."""
        for _ in range(most):
            if len(self._under_way) < 200:
                cancelling = self.confirmed and self.random.random() < 0.1
                self._under_way.add(task := asyncio.create_task(self._cancel() if cancelling else self.book()))
                task.add_done_callback(self._under_way.discard)
            await asyncio.sleep(self.random.expovariate(per_second))

    async def book(self, *kinds: str) -> None:
        self._asked += 1
        id, known = f"request-{self._asked}", sorted({r.kind for r in self.session.hospital.resources.values()})
        steps = tuple(map(Step, kinds or self.random.sample(known, self.random.randint(1, len(known)))))
        referral = Referral(f"P{self.random.randrange(self.patients)}", steps, self.random.random() < 0.5, plan=id)
        for _ in range(100):
            try:
                self.confirmed[id] = (await self.session.do(self.session.client.book(referral, id))).appointments
                return
            except (OutcomeUnknownError, NotConnectedError):
                self.unknown += 1
                await asyncio.sleep(0.3)
            except SoonerError:
                self.refused.add(id)
                return

    async def _cancel(self) -> None:
        appointment = self.random.choice(self.random.choice(list(self.confirmed.values())))
        for _ in range(100):
            try:
                await self.session.do(self.session.client.cancel(appointment.id))
            except SoonerError:
                await asyncio.sleep(0.3)
            else:
                self.cancelled.add(appointment.id)
                return

    async def audit(self, seconds: float = 120) -> dict[str, int]:
        """Once all is answered and the exchanges have ended, count each kind of fault. All should be 0."""
        if self._under_way:
            await asyncio.wait(self._under_way, timeout=seconds)
        session, client = self.session, self.session.client
        left_held = await come_to_rest(session, seconds)
        book = await session.do(transfer.export(client))
        standing = {appointment.id: appointment for appointment in book}
        told = {a.id: a for plan in self.confirmed.values() for a in plan if a.id not in self.cancelled}
        views: Counter[object] = Counter((a.id, a.slot) for a in book)
        for name in session.hospital.resources:
            views.update((b.appointment, b.slot) for b in (await session.do(client.calendar(name))).bookings)
        for patient in {appointment.patient for appointment in (*book, *told.values())}:
            views.update((a.id, a.slot) for a in (await session.do(client.patient(patient))).appointments)
        return {
            "unanswered": self._asked - len(self.confirmed) - len(self.refused),
            "lost": len(told.keys() - standing.keys()),
            "unconfirmed": len(standing.keys() - told.keys()),
            "rules_broken": len(Book(book, session.hospital).breaches()),
            "later": sum(_finish(plan, standing) > _finish(plan, told) for plan in self.confirmed.values()),
            "disagreements": sum(count != 3 for count in views.values()),
            "left_held": left_held,
        }

    def tally(self) -> dict[str, int]:
        counts = len(self.confirmed), len(self.refused), self.unknown, len(self.cancelled)
        return dict(zip(("booked", "not_booked", "not_known_yet", "cancelled"), counts, strict=True))


FAULTS = "unanswered", "lost", "unconfirmed", "rules_broken", "later", "disagreements", "left_held"
FAULTS_NOTE = (
    "lost: confirmed, not cancelled, and gone. unconfirmed: in the book though refused or cancelled. rules_broken: "
    "double bookings and the like. later: plans that finish later than confirmed. disagreements: between patient, "
    "resource and office. left_held: open deals and queues of patients to wake that never ended."
)


def _finish(plan: tuple[Appointment, ...], among: dict[str, Appointment]) -> int:
    """An exchange may delay a step up to the plan's end, so a plan that has lost a step says nothing."""
    return max(among[a.id].slot.end for a in plan) if all(a.id in among for a in plan) else 0


async def come_to_rest(session: Session, seconds: float) -> int:
    """Wait until no deal is open, nobody is to be woken and the feed stands still. Return what is still open."""
    deadline, last = time.monotonic() + seconds, -1
    while True:
        status = await session.ready(max(deadline - time.monotonic(), 0))
        if status is None or status.office is None:
            raise SoonerError("The site did not come up again.")
        busy = sum(state.holds + state.waking for state in status.resources.values() if state)
        busy += len(status.office.in_doubt)
        if (not busy and status.office.cursor == last) or time.monotonic() > deadline:
            return busy
        last = status.office.cursor
        await asyncio.sleep(0.5)
