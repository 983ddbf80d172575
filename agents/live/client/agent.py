"""Everything that a person can ask of a live site, as tasks with no I/O. The command line, the desk and the simulator
share them.

A task returns its result, or raises InputError (bad arguments), SoonerError (refused: nothing has changed) or
OutcomeUnknownError (it may yet take effect, and repeating it is safe).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from sooner.agents.effects import Command
from sooner.agents.live import limits
from sooner.agents.live.client.request_ids import digest_of_referral, stem_of
from sooner.agents.live.office.ledger import bare_appointment
from sooner.agents.live.referrals import faults_of, identifier_faults
from sooner.agents.machine import Agent
from sooner.agents.tasks import Task, ask_all, sleep
from sooner.protocols import office, requests
from sooner.protocols.message import OFFICE, Body, Refused, Reply, name_of, patient_address, resource_address, role_of
from sooner.protocols.requests import Referral
from sooner.protocols.roles import may_see, may_send
from sooner.schedule.appointment import Appointment
from sooner.schedule.calendar import Booking
from sooner.schedule.errors import Fault, InputError, OutcomeUnknownError, SoonerError
from sooner.schedule.rules import Reason
from sooner.schedule.spans import FOREVER
from sooner.schedule.wording import listed

T = TypeVar("T")
R = TypeVar("R", bound=Reply)

SEE_STATUS = "See `sooner status` for which parts are up."


@dataclass(frozen=True, slots=True)
class Outcome(Generic[T]):
    value: T | None = None
    error: SoonerError | None = None

    def result(self) -> T:
        if self.error:
            raise self.error
        return self.value  # type: ignore[return-value]


@dataclass(frozen=True, slots=True)
class Booked:
    request_id: str
    appointments: tuple[Appointment, ...]
    """In the order of the steps, where they now stand. Any that were cancelled since are left out."""
    repeated: bool
    """Whether an earlier call had already made the booking."""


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

    def book(self, referral: Referral, request_id: str | None = None, *, fresh: bool = False) -> Task[Booked]:
        """Book a plan, all or nothing. Without a request id it makes one up, which an OutcomeUnknownError names.

        `fresh` says that the caller has just made the id up, so that no earlier call can have booked under it.
        """
        fresh, request_id = fresh or request_id is None, self.new_id() if request_id is None else request_id
        refuse(*identifier_faults("request id", request_id), *self._faults(referral))
        stem, attempt = stem_of(request_id), self.new_id()

        def unknown(reply: Reply | None) -> OutcomeUnknownError:
            awaited = reply.awaited if isinstance(reply, office.Claimed) else ()
            cause = waiting_for(awaited) if awaited else "the patient agents did not answer."
            return OutcomeUnknownError(
                f"It is not known yet whether the plan was booked: {cause}\n"
                f"  Repeat the request with --request-id {request_id} and it will not be booked twice."
            )

        [claimed] = yield from self.retry([(OFFICE, office.Claim(stem=stem, arguments=digest_of_referral(referral)))])
        if not isinstance(claimed, office.Claimed):
            raise (
                SoonerError(f"Not booked: the patient agents did not answer.\n  {SEE_STATUS}")
                if fresh
                else unknown(None)
            )
        if claimed.awaited:
            raise SoonerError(f"Not booked: {waiting_for(claimed.awaited)}") if fresh else unknown(claimed)
        if claimed.state == "other_arguments":
            raise SoonerError(
                f"Not booked: request id {request_id} has been used with other arguments.\n  Give a new request id."
            )
        if not (repeated := claimed.state == "made"):
            book = requests.Book(referral=referral, stem=stem, attempt=attempt)
            [reply] = yield [(patient_address(referral.patient), book)]
            if isinstance(reply, requests.BookingMade):
                return Booked(request_id, reply.appointments, repeated)
            # Only the office can promise that a deal which is still on its way will not commit.
            [claimed] = yield from self.retry([(OFFICE, office.Withdraw(stem=stem, attempt=attempt))])
            if not isinstance(claimed, office.Claimed) or claimed.awaited:
                raise unknown(claimed)
            if claimed.state != "made":
                raise SoonerError(f"Not booked: {_why_not(reply)}")
        [record] = yield from self.retry([(patient_address(referral.patient), requests.AskRecord())])
        if not isinstance(record, requests.Record):
            raise unknown(None)
        return Booked(request_id, tuple(with_terms(claimed.bookings, record)), repeated)

    def choices(self, referral: Referral, most: int = 12) -> Task[requests.Choices]:
        """The slots on offer for the first step that has none chosen."""
        refuse(*self._faults(referral))
        [reply] = yield [(patient_address(referral.patient), requests.AskChoices(referral=referral, most=most))]
        if not isinstance(reply, requests.Choices):
            raise SoonerError(f"No slot can be offered: {_why_not(reply)}")
        return reply

    def cancel(self, appointment: str) -> Task[Appointment]:
        """Return it as it last stood. Cancelling it again does no harm."""
        patient = yield from self._locate(appointment)
        cancelled = yield from self.change(patient, requests.Cancel(appointment=appointment), requests.Cancelled)
        if not cancelled.done:
            raise OutcomeUnknownError(
                f"The cancellation is stored, and takes effect once {cancelled.appointment.slot.resource} answers and "
                f"any open deal has ended.\n  Repeat the request to see whether it has. {SEE_STATUS}"
            )
        return cancelled.appointment

    def pin(self, appointment: str, pinned: bool = True) -> Task[None]:
        patient = yield from self._locate(appointment)
        yield from self.change(patient, requests.Pin(appointment=appointment, pinned=pinned), requests.Done)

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
        return (yield from self.read(self._resource(resource), request, requests.CalendarPage))

    def close(self, resource: str, first: int, last: int, wait_seconds: float = 60) -> Task[Closure]:
        """Close from `first` up to `last`, and wait for the rebooking. Repeating it tries the unplaced again."""
        request = requests.Close(span=self._period(first, last))
        page = yield from self.change(self._resource(resource), request, requests.CalendarPage)
        deadline, pause = self.now + wait_seconds, 0.05
        while (busy := page.settling or any(d.fate == "pending" for d in page.displaced)) and self.now < deadline:
            yield from sleep(pause := min(2 * pause, 1))
            [reply] = yield [(resource_address(resource), requests.AskCalendar(span=request.span))]
            page = reply if isinstance(reply, requests.CalendarPage) else page
        return Closure(page.displaced, finished=not busy)

    def reopen(self, resource: str, first: int, last: int) -> Task[None]:
        """Undo a closure. Those who were rebooked stay so, unless an exchange brings them forward."""
        request = requests.Close(span=self._period(first, last), reopen=True)
        if not (yield from self.calendar(resource, *request.span)).closures:
            raise SoonerError(
                f"Nothing was changed: {resource} has no closure in that period.\n  Its hours, holidays and closed "
                "days come from the hospital file: change them there, and run `sooner update`."
            )
        yield from self.change(self._resource(resource), request, requests.CalendarPage)

    def offers(self, closed_too: bool = False) -> Task[tuple[office.Offer, ...]]:
        from sooner.agents.live.client.offers import offers

        return offers(self, closed_too)

    def answer(self, offer: str, accept: bool) -> Task[office.Offer]:
        from sooner.agents.live.client.offers import answer

        return answer(self, offer, accept)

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

    def retry(self, asked: list[tuple[str, Body]], tries: int = 2) -> Task[list[Reply | None]]:
        """Send requests that are safe to repeat, and send again each that gets no answer."""
        replies: list[Reply | None] = [None] * len(asked)
        if not all(may_send(self.address, recipient, body.kind) for recipient, body in asked):
            raise SoonerError("A department's desk may not do this.\n  Ask the operator.")
        for _ in range(tries):
            silent = [index for index, reply in enumerate(replies) if reply is None]
            for index, reply in zip(silent, (yield from ask_all([asked[i] for i in silent], Reply)), strict=True):
                replies[index] = reply
        return replies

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
        if isinstance(reply, Refused) and reply.reason is not Reason.NO_ANSWER:
            raise SoonerError(f"Nothing was changed: {reply.reason.text}.\n  Try again in a moment. {SEE_STATUS}")
        raise silence

    def _faults(self, referral: Referral) -> Iterable[Fault]:
        return dict.fromkeys(faults_of(referral, self.address, self.config.hospital, self.now))

    def _locate(self, appointment: str) -> Task[str]:
        located = yield from self.read(OFFICE, office.Locate(appointment=appointment), office.Located)
        return patient_address(located.patient)

    def _resource(self, name: str) -> str:
        hospital = self.config.hospital
        mine = [other for other in hospital.resources if may_see(self.address, other, hospital)]
        if name not in mine:
            refuse(
                Fault(f"resource {name[:60]!r}", "there is no such resource here.", f"Use one of: {', '.join(mine)}.")
            )
        return resource_address(name)

    def _period(self, first: int, last: int) -> tuple[int, int]:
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
    known = {appointment.id: appointment for appointment in (*record.pending, *record.appointments)}
    for booking in bookings:
        if appointment := known.get(booking.appointment):
            yield replace(appointment, slot=booking.slot)
        else:
            yield bare_appointment(booking)


def _why_not(reply: Reply | None) -> str:
    if not isinstance(reply, requests.NotBooked):
        return f"the patient's agent did not answer.\n  {SEE_STATUS}"
    where = reply.resource or "a resource"
    return {
        Reason.NO_ANSWER: f"{where} did not answer.\n  {SEE_STATUS}",
        Reason.NO_SLOT: f"{where} has no free slot within two years that suits the patient and the plan.\n"
        "  Check its hours and the patient's availability.",
        Reason.BUSY: f"another deal holds the patient or the slot.\n  Try again in a moment. {SEE_STATUS}",
        Reason.FULL: "the slot has been taken.\n  Choose another.",
        Reason.ALTERED: "the patient already has a plan of that name.\n  Give another name, or none.",
    }.get(reply.reason, f"{reply.reason.text}.\n  Choose another slot.")
