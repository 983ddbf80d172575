"""Everything that a person can ask of a live site, as tasks with no I/O. The command line, the desk and the simulator
share them.

A task returns its result, or raises InputError (bad arguments), SoonerError (refused: nothing has changed) or
OutcomeUnknownError (it may yet take effect, and repeating it is safe).
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar, cast

from sooner.agents.effects import Command
from sooner.agents.live import limits
from sooner.agents.live.bare import bare_appointment
from sooner.agents.live.client.refusals import SEE_STATUS as SEE_STATUS
from sooner.agents.live.client.refusals import why_not
from sooner.agents.live.client.request_ids import digest_of_referral, stem_of
from sooner.agents.live.referrals import faults_of, identifier_faults
from sooner.agents.machine import Agent
from sooner.agents.tasks import Task, ask_all, sleep
from sooner.protocols import office, requests
from sooner.protocols.history import AskHistory, Event, Events
from sooner.protocols.message import (
    OFFICE,
    Body,
    Refused,
    Reply,
    name_of,
    patient_address,
    resource_address,
    role_of,
)
from sooner.protocols.moving import Reschedule, Rescheduled
from sooner.protocols.requests import Referral
from sooner.protocols.roles import may_see, may_send
from sooner.schedule.appointment import Appointment, Attendance
from sooner.schedule.calendar import Booking
from sooner.schedule.errors import Fault, InputError, OutcomeUnknownError, SoonerError
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER
from sooner.schedule.wording import listed, quoted

T = TypeVar("T")
R = TypeVar("R", bound=Reply)

_AT_ONCE = 32


class LookAlikeError(SoonerError):
    """A patient's id is new to the site, and may be a slip for one of `ids`."""

    def __init__(self, text: str, ids: Sequence[str] = ()) -> None:
        super().__init__(text)
        self.ids = tuple(ids)


@dataclass(frozen=True, slots=True)
class Outcome(Generic[T]):
    value: T | None = None
    error: SoonerError | None = None

    def result(self) -> T:
        if self.error:
            raise self.error
        return self.value  # type: ignore[return-value]


@dataclass(frozen=True, slots=True)
class Attempt:
    """One try at a request that has an id."""

    request_id: str
    id: str
    fresh: bool
    claim: office.Claim


@dataclass(frozen=True, slots=True)
class Booked:
    request_id: str
    appointments: tuple[Appointment, ...]
    """In the order of the steps, where they now stand. Any that were cancelled since are left out."""
    repeated: bool
    """Whether an earlier call had already made the booking or the move."""


@dataclass(frozen=True, slots=True)
class Closure:
    displaced: tuple[requests.Displaced, ...]
    finished: bool
    """False if some are still `pending`. The resource carries on by itself."""


@dataclass(frozen=True, slots=True)
class Status:
    office: office.OfficeState | None
    resources: dict[str, requests.ResourceState | None]
    """None for an agent that did not answer."""

    @property
    def ready(self) -> bool:
        office_ready = self.office is not None and not self.office.awaited
        return office_ready and all(state and state.ready for state in self.resources.values())


class Client(Agent):
    """Its address comes from `client_address`. It stores nothing, and runs any number of tasks at once."""

    def perform(self, task: Task[T], done: Callable[[Outcome[T]], None]) -> Command:
        """The event that starts a task. `done` is called from within `handle`."""

        def run() -> Task[None]:
            try:
                outcome = Outcome((yield from task))
            except SoonerError as error:
                outcome = Outcome(error=error)
            done(outcome)

        return Command(lambda: self.run(run()))

    def as_login(self, name: str, task: Task[T]) -> Task[T]:
        """The same task, with each change that it asks for recorded under this name."""

        def signed(body: Body) -> Body:
            return body.model_copy(update={"by": name}) if isinstance(body, requests.Change) else body

        try:
            asked = next(task)
            while True:
                asked = task.send((yield asked if isinstance(asked, float) else [(to, signed(b)) for to, b in asked]))
        except StopIteration as end:
            return cast(T, end.value)

    def book(
        self, referral: Referral, request_id: str | None = None, *, fresh: bool = False, new: bool = False
    ) -> Task[Booked]:
        """Book a plan, all or nothing. Without a request id it makes one up, which an OutcomeUnknownError names.

        `fresh` says that the caller has just made the id up, so that no earlier call can have booked under it.
        `new` says that the patient is a new one, even if the id looks like another's.
        """
        fresh, request_id = fresh or request_id is None, self.new_id() if request_id is None else request_id
        refuse(*identifier_faults("request id", request_id), *self._faults(referral))
        stem, attempt = stem_of(request_id), self.new_id()
        claim = office.Claim(
            stem=stem, arguments=digest_of_referral(referral), unless_alike=None if new else referral.patient
        )
        book = requests.Book(referral=referral, stem=stem, attempt=attempt)
        return (yield from self.at_most_once(Attempt(request_id, attempt, fresh, claim), referral.patient, book))

    def at_most_once(self, attempt: Attempt, patient: str, request: requests.Book | Reschedule) -> Task[Booked]:
        """Claim the request id at the office, and ask the patient's agent unless that id has done its work already."""
        noun, verb = ("plan", "booked") if isinstance(request, requests.Book) else ("appointment", "moved")
        request_id, stem = attempt.request_id, attempt.claim.stem

        def unknown(cause: str) -> OutcomeUnknownError:
            return OutcomeUnknownError(
                f"It is not known yet whether the {noun} was {verb}: {cause}\n"
                f"  Repeat the request with --request-id {request_id} and it will not be {verb} twice."
            )

        [claimed] = yield from self.retry([(OFFICE, attempt.claim)])
        if not isinstance(claimed, office.Claimed) or claimed.awaited:
            cause = _why_unsure(claimed)
            remedy = "" if isinstance(claimed, office.Claimed) else f"\n  {SEE_STATUS}"
            raise SoonerError(f"Not {verb}: {cause}{remedy}") if attempt.fresh else unknown(cause)
        if claimed.alike:
            raise LookAlikeError(
                f"Not booked: there is no patient {quoted(patient)}, but that looks like {listed(claimed.alike)}.\n"
                "  Use that id, or add --new if this is another patient.",
                claimed.alike,
            )
        # A department that works alone, or a restored office, knows a request id only by the appointments that it made.
        if claimed.state == "other_arguments" or any(booking.patient != patient for booking in claimed.bookings):
            raise SoonerError(
                f"Not {verb}: request id {request_id} has been used with other arguments.\n  Give a new request id."
            )
        if not (repeated := claimed.state == "made"):
            [reply] = yield [(patient_address(patient), request)]
            if isinstance(reply, requests.BookingMade | Rescheduled):
                return Booked(request_id, reply.appointments, repeated)
            # Only the office can promise that a deal which is still on its way will not commit.
            [claimed] = yield from self.retry([(OFFICE, office.Withdraw(stem=stem, attempt=attempt.id))])
            if not isinstance(claimed, office.Claimed) or claimed.awaited:
                raise unknown(_why_unsure(claimed))
            if claimed.state != "made":
                raise SoonerError(f"Not {verb}: {why_not(reply, request)}")
        [record] = yield from self.retry([(patient_address(patient), requests.AskRecord())])
        if not isinstance(record, requests.Record):
            raise unknown(_why_unsure(None))
        return Booked(request_id, tuple(with_terms(claimed.bookings, record)), repeated)

    def choices(self, referral: Referral, most: int = 12) -> Task[requests.Choices]:
        """The slots on offer for the first step that has none chosen."""
        refuse(*self._faults(referral))
        request = requests.AskChoices(referral=referral, most=most)
        [reply] = yield [(patient_address(referral.patient), request)]
        if not isinstance(reply, requests.Choices):
            raise SoonerError(f"No slot can be offered: {why_not(reply, request)}")
        return reply

    def cancel(self, appointment: str) -> Task[Appointment]:
        """Return it as it last stood. Cancelling it again does no harm."""
        return (yield from self._cancel(requests.Cancel(appointment=appointment)))[0]

    def cancel_from(self, appointment: str) -> Task[tuple[Appointment, ...]]:
        """Cancel it together with the later steps of its plan, such as the rest of a series."""
        return self._cancel(requests.Cancel(appointment=appointment, later_steps=True))

    def _cancel(self, request: requests.Cancel) -> Task[tuple[Appointment, ...]]:
        cancelled = yield from self.change((yield from self.locate(request.appointment)), request, requests.Cancelled)
        if not cancelled.done:
            raise OutcomeUnknownError(
                f"The cancellation is stored, and takes effect once {' + '.join(cancelled.appointment.slot.resources)} "
                f"answers and any open deal has ended.\n  Repeat the request to see whether it has. {SEE_STATUS}"
            )
        return cancelled.appointment, *cancelled.later

    def pin(self, appointment: str, pinned: bool = True) -> Task[None]:
        return self._amend(requests.Pin(appointment=appointment, pinned=pinned))

    def keep_time(self, appointment: str, keep: bool = True) -> Task[None]:
        """Count its time as chosen. Or, without `keep`, let it move sooner if possible."""
        return self._amend(requests.KeepTime(appointment=appointment, keep=keep))

    def mark(self, appointment: str, attendance: Attendance | None) -> Task[None]:
        return self._amend(requests.Mark(appointment=appointment, attendance=attendance))

    def _amend(self, request: requests.Pin | requests.KeepTime | requests.Mark) -> Task[None]:
        yield from self.change((yield from self.locate(request.appointment)), request, requests.Done)

    def history(self, patient: str) -> Task[tuple[Event, ...]]:
        """Who changed what, the oldest first."""
        refuse(*identifier_faults("patient", patient))
        return (yield from self.read(patient_address(patient), AskHistory(), Events)).events

    def find(self, text: str = "", most: int = 50) -> Task[tuple[str, ...]]:
        """Patients with an appointment, whose id holds this text or who have the appointment with this id."""
        return (yield from self.read(OFFICE, office.Find(text=text, most=most), office.Found)).patients

    def patient(self, id: str) -> Task[requests.Record]:
        """An unknown patient has no appointments and the default profile."""
        refuse(*identifier_faults("patient", id))
        return (yield from self.read(patient_address(id), requests.AskRecord(checked=True), requests.Record))

    def set_profile(self, id: str, **changes: Any) -> Task[requests.Record]:
        """Change the named fields of `Patient`, and leave the others."""
        refuse(*identifier_faults("patient", id))
        return (yield from self.change(patient_address(id), requests.SetProfile.of(changes), requests.Record))

    def calendar(self, resource: str, first: int = -FOREVER, last: int = FOREVER) -> Task[requests.CalendarPage]:
        """From the instant `first` up to `last`."""
        request = requests.AskCalendar(span=(first, last))
        return (yield from self.read(self.resource(resource), request, requests.CalendarPage))

    def close(
        self, resource: str, first: int, last: int, wait_seconds: float = 60, same_resource: bool = False
    ) -> Task[Closure]:
        """Close from `first` up to `last`, and wait for the rebooking. Repeating it tries the unplaced again."""
        request = requests.Close(span=self.period(first, last), same_resource=same_resource)
        page = yield from self.change(self.resource(resource), request, requests.CalendarPage)
        deadline, pause = self.now + wait_seconds, 0.05
        while (busy := page.settling or any(d.fate == "pending" for d in page.displaced)) and self.now < deadline:
            yield from sleep(pause := min(2 * pause, 1))
            [reply] = yield [(resource_address(resource), requests.AskCalendar(span=request.span))]
            page = reply if isinstance(reply, requests.CalendarPage) else page
        return Closure(page.displaced, finished=not busy)

    def reopen(self, resource: str, first: int, last: int) -> Task[None]:
        """Undo a closure. Those who were rebooked stay so, unless an exchange brings them forward."""
        request = requests.Close(span=self.period(first, last), reopen=True)
        if not (yield from self.calendar(resource, *request.span)).closures:
            raise SoonerError(
                f"Nothing was changed: {resource} has no closure in that period.\n  Its hours, holidays and closed "
                "days come from the hospital file: change them there, and run `sooner update`."
            )
        yield from self.change(self.resource(resource), request, requests.CalendarPage)

    def feed(self, after: int = 0, most: int = 1_000) -> Task[office.FeedPage]:
        """Confirmed changes and offers, in order, after this cursor."""
        return (yield from self.read(OFFICE, office.AskFeed(after=min(after, 1 << 62), most=most), office.FeedPage))

    def status(self) -> Task[Status]:
        """Never raises. A desk is told of its own department's resources."""
        hospital = self.config.hospital
        names = [name for name in hospital.resources if may_see(self.address, name, hospital)]
        asked = [(resource_address(name), requests.AskState()) for name in names]
        state, *states = yield [(OFFICE, office.AskOffice()), *asked]
        answers = (state if isinstance(state, requests.ResourceState) else None for state in states)
        return Status(state if isinstance(state, office.OfficeState) else None, dict(zip(names, answers, strict=True)))

    def resolve(self, deal: str) -> Task[bool]:
        """End a deal in doubt, and say whether it committed. It is safe even if the coordinator comes back."""
        return (yield from self.change(OFFICE, office.Resolve(deal=deal), office.Resolved)).committed

    def give_up(self, department: str) -> Task[None]:
        """Stop waiting for a department that is gone for good, after the patient agents were restored."""
        yield from self.change(OFFICE, office.GiveUp(department=department), requests.Done)

    def retry(self, asked: Sequence[tuple[str, Body]], tries: int = 2) -> Task[list[Reply | None]]:
        """Send requests that are safe to repeat, and send again each that gets no answer."""
        replies: list[Reply | None] = [None] * len(asked)
        for recipient, body in asked:
            self.check_allowed(recipient, body)
        for _ in range(tries):
            silent = [index for index, reply in enumerate(replies) if reply is None]
            for index, reply in zip(silent, (yield from ask_all([asked[i] for i in silent], Reply)), strict=True):
                replies[index] = reply
        return replies

    def check_allowed(self, recipient: str, body: Body) -> None:
        if not may_send(self.address, recipient, body.kind):
            raise SoonerError("A department's desk may not do this.\n  Ask the operator.")

    def read(self, recipient: str, body: Body, expected: type[R]) -> Task[R]:
        return self._request(recipient, body, expected, SoonerError(f"{silence_of(recipient)}\n  {SEE_STATUS}"))

    def change(self, recipient: str, body: Body, expected: type[R]) -> Task[R]:
        unknown = (
            f"It is not known yet whether this took effect. {silence_of(recipient)}\n  Repeat the request. {SEE_STATUS}"
        )
        return self._request(recipient, body, expected, OutcomeUnknownError(unknown))

    def _request(self, recipient: str, body: Body, expected: type[R], silence: SoonerError) -> Task[R]:
        [reply] = yield from self.retry([(recipient, body)], tries=2 if body.waits < 2 else 1)
        if isinstance(reply, expected):
            return reply
        if isinstance(reply, requests.NotFound):
            what = next(name for name in _REMEDIES if hasattr(body, name))
            noun = "awaited department" if what == "department" else what
            raise SoonerError(f"There is no {noun} {getattr(body, what)[:60]!r} here.\n  {_REMEDIES[what]}")
        if isinstance(reply, requests.NotBooked) or (isinstance(reply, Refused) and reply.reason is Reason.LINKED):
            raise SoonerError(f"Nothing was changed: {why_not(reply, body)}")
        if isinstance(reply, Refused) and reply.reason is not Reason.NO_ANSWER:
            raise SoonerError(f"Nothing was changed: {reply.reason.text}.\n  Try again in a moment. {SEE_STATUS}")
        raise silence

    def _faults(self, referral: Referral) -> Iterable[Fault]:
        return dict.fromkeys(faults_of(referral, self.address, self.config.hospital, self.now))

    def locate(self, appointment: str) -> Task[str]:
        """The address of the agent of this appointment's patient."""
        located = yield from self.read(OFFICE, office.Locate(appointment=appointment), office.Located)
        return patient_address(located.patient)

    def resource(self, name: str) -> str:
        hospital = self.config.hospital
        mine = [other for other in hospital.resources if may_see(self.address, other, hospital)]
        if name not in mine:
            refuse(
                Fault(f"resource {name[:60]!r}", "there is no such resource here.", f"Use one of: {', '.join(mine)}.")
            )
        return resource_address(name)

    def period(self, first: int, last: int) -> tuple[int, int]:
        if first >= last:
            refuse(Fault("the period", "it does not end after it starts.", "Give the start first, then the end."))
        if last <= self.now or first > self.now + limits.FUTURE_SECONDS:
            refuse(Fault("the period", "it is over, or more than five years ahead.", "Check the dates."))
        return max(first, 0), min(last, FOREVER)


_REMEDIES = {
    "appointment": "Take the id from the booking, the export or the patient's page.",
    "offer": "`sooner offers` lists the open ones.",
    "deal": "`sooner status` lists the deals in doubt.",
    "department": "`sooner status` names those that are awaited.",
}


def refuse(*faults: Fault) -> None:
    if faults:
        raise InputError(*faults)


def batches(items: list[T]) -> Iterator[list[T]]:
    """So many as can be asked at once without all timing out together."""
    return (items[start : start + _AT_ONCE] for start in range(0, len(items), _AT_ONCE))


def silence_of(address: str) -> str:
    who = f"Resource {name_of(address)}" if role_of(address) == "resource" else "The patient agents"
    return f"{who} did not answer."


def waiting_for(departments: Sequence[str]) -> str:
    return (
        f"the patient agents were restored from a backup, and wait to hear from {listed(departments)}.\n"
        "  Start each such department. If one is gone for good: `sooner resolve SITE --department NAME`."
    )


def with_terms(bookings: Iterable[Booking], record: requests.Record) -> Iterable[Appointment]:
    """The ledger knows where each appointment stands, and the patient all else about it."""
    known = {appointment.id: appointment for appointment in (*record.cancelled, *record.pending, *record.appointments)}
    for booking in bookings:
        if appointment := known.get(booking.appointment):
            yield replace(appointment, slot=booking.slot)
        else:
            yield bare_appointment(booking)


def _why_unsure(claimed: Reply | None) -> str:
    if isinstance(claimed, Refused) and claimed.reason is Reason.NOT_WRITTEN:
        return "the record system has yet to confirm it."
    return waiting_for(claimed.awaited) if isinstance(claimed, office.Claimed) else "the patient agents did not answer."
