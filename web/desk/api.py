"""The routes. Each asks the agents and keeps nothing, so what a login may see is the site's decision."""

import asyncio
import secrets
import time
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request

from sooner.agents.live.limits import LONGEST_SECONDS
from sooner.protocols.requests import CalendarPage
from sooner.protocols.roles import may_see
from sooner.runtime.site.folders import Part, watch_part
from sooner.schedule.clock import DAY_SECONDS, weekday
from sooner.schedule.errors import Fault, InputError, SoonerError
from sooner.schedule.hospital import Resource
from sooner.schedule.spans import FOREVER
from sooner.schedule.wording import quoted
from sooner.web.desk import replies, requests
from sooner.web.desk.times import date_of, instant_of, period_of, shown
from sooner.web.desk.week import ResourceWeek, Week, days_of

GLANCE_SECONDS = 3
"""How long a view of many resources waits for each, so that one that is down does not hold up the others."""


class Desk:
    def __init__(self, part: Part) -> None:
        self._changed, self.session = watch_part(part), part.session()
        self.client, self.do = self.session.client, self.session.do
        self._read_hospital()

    def keep_up(self) -> None:
        """With `sooner update`, and any other change to the part's folder."""
        if part := self._changed():
            self.session.renew(part.credentials, part.hospital)
            self._read_hospital()

    def _read_hospital(self) -> None:
        self.hospital, self.clock = self.session.hospital, self.session.hospital.clock
        everywhere = self.hospital.resources.values()
        self.resources = [r for r in everywhere if may_see(self.client.address, r.name, self.hospital)]
        self.note_change()

    def note_change(self) -> None:
        self.stamp = secrets.token_hex(6)

    async def glance(self, resources: list[Resource], first: int, last: int) -> list[CalendarPage | None]:
        await self.session.connected(GLANCE_SECONDS)
        return await asyncio.gather(*(self._page(resource, first, last) for resource in resources))

    async def _page(self, resource: Resource, first: int, last: int) -> CalendarPage | None:
        try:
            async with asyncio.timeout(GLANCE_SECONDS):
                return await self.do(self.client.calendar(resource.name, first, last))
        except (TimeoutError, SoonerError):
            return None


async def _desk(request: Request) -> Desk:
    desk: Desk = request.app.state.desk
    desk.keep_up()
    return desk


AtDesk = Annotated[Desk, Depends(_desk)]
_PROBLEMS: dict[int | str, dict[str, Any]] = {"default": {"model": replies.Problem, "description": "A problem"}}
router = APIRouter(prefix="/api/v1", responses=_PROBLEMS, generate_unique_id_function=lambda route: route.name)


@router.get("/login")
async def login(desk: AtDesk) -> replies.Login:
    """Whose desk this is, and the resources that it may see and book."""
    return replies.Login(
        department=desk.session.department,
        timezone=desk.clock.zone,
        default_consent=desk.hospital.consent,
        sites=sorted({resource.site for resource in desk.hospital.resources.values()} - {""}),
        resources=[replies.Resource.of(resource, desk.hospital) for resource in desk.resources],
    )


@router.get("/stamp")
async def stamp(desk: AtDesk) -> str:
    """A text that differs once anything may have changed. It asks no agent, so it is the one to poll."""
    await desk.session.connected(GLANCE_SECONDS)
    return desk.stamp


@router.get("/week")
async def week(
    desk: AtDesk,
    day: Annotated[str | None, Query(description="Any date in the week. Default: today.")] = None,
    department: Annotated[str | None, Query(description="Default: all that this login sees.")] = None,
) -> Week:
    """Bookings, free slots and closures, from Monday to Sunday."""
    clock, now = desk.clock, int(time.time())
    chosen = [resource for resource in desk.resources if department in (None, resource.department)]
    if department is not None and not chosen:
        known = ", ".join(dict.fromkeys(resource.department for resource in desk.resources))
        raise InputError(Fault("department", f"this login sees no {quoted(department)}.", f"Use one of: {known}."))
    asked = clock.day(now if day is None else instant_of("day", day, clock))
    monday = asked - weekday(asked)
    # A night shift's bookings take up slots on either side of the week.
    span = clock.midnight(monday) - DAY_SECONDS, clock.midnight(monday + 7) + DAY_SECONDS
    pages = await desk.glance(chosen, *span)
    resources = [
        ResourceWeek(resource=resource.name, days=days_of(resource, page, monday, now, clock) if page else None)
        for resource, page in zip(chosen, pages, strict=True)
    ]
    return Week.model_validate({"monday": date_of(monday), "today": date_of(clock.day(now)), "resources": resources})


@router.get("/bookings")
async def bookings(desk: AtDesk, period: Annotated[requests.Period, Query()]) -> list[replies.Booking]:
    """One resource's bookings that overlap a period: those that closing it would displace."""
    clock = desk.clock
    first, stop = period_of(period.start, period.end, clock)
    page = await desk.do(desk.client.calendar(period.resource, first - LONGEST_SECONDS, stop))
    ends = (b.slot.end if b.slot.timed else clock.midnight(clock.day(b.slot.start) + 1) for b in page.bookings)
    return [replies.Booking.of(b, clock) for b, end in zip(page.bookings, ends, strict=True) if end > first]


@router.get("/patients")
async def find(
    desk: AtDesk,
    text: Annotated[str, Query(max_length=1_000, description="Part of a patient's id, or an appointment's id.")] = "",
) -> list[str]:
    """The ids of up to 50 patients who have an appointment that this login sees."""
    return list(await desk.do(desk.client.find(text.strip())))


@router.get("/patient")
async def patient(desk: AtDesk, id: Annotated[str, Query(description="The patient's id.")]) -> replies.Patient:
    """A patient's appointments and preferences. An unknown patient has no appointments."""
    return replies.patient_of(await desk.do(desk.client.patient(id)), desk.clock)


@router.post("/preferences")
async def preferences(desk: AtDesk, body: requests.Preferences) -> replies.Patient:
    """Record what a patient has said about being moved. It holds in every department, so only the operator may."""
    record = await desk.do(desk.client.set_profile(body.patient, **body.changes(desk.hospital)))
    return replies.patient_of(record, desk.clock)


@router.post("/choices")
async def choices(desk: AtDesk, body: requests.Referral) -> replies.Choices:
    """The slots on offer for the first step that has none chosen. It books and holds nothing."""
    offered = await desk.do(desk.client.choices(body.understood(desk.clock), most=24))
    slots = [shown(slot, desk.clock) for slot in offered.slots]
    return replies.Choices(step=offered.step, slots=slots, due=date_of(offered.due), late=offered.late)


@router.post("/book")
async def book(desk: AtDesk, body: requests.Book) -> replies.Booked:
    """Book a plan, all or nothing."""
    booked = await desk.do(desk.client.book(body.understood(desk.clock), body.request_id))
    appointments = [replies.appointment_of(appointment, desk.clock) for appointment in booked.appointments]
    return replies.Booked(appointments=appointments, repeated=booked.repeated)


@router.post("/cancel", status_code=204)
async def cancel(desk: AtDesk, body: requests.Cancel) -> None:
    """Cancel one appointment. Its slot is then offered to patients who would finish sooner in it."""
    await desk.do(desk.client.cancel(body.appointment))


@router.post("/pin", status_code=204)
async def pin(desk: AtDesk, body: requests.Pin) -> None:
    """Keep an appointment where it is, or let it move again."""
    await desk.do(desk.client.pin(body.appointment, body.pinned))


@router.post("/close")
async def close(desk: AtDesk, body: requests.Period) -> replies.Closure:
    """Close a resource for a period, and rebook those who were booked in it."""
    period = period_of(body.start, body.end, desk.clock)
    closure = await desk.do(desk.client.close(body.resource, *period, wait_seconds=10))
    displaced = [replies.displaced_of(displaced, desk.clock) for displaced in closure.displaced]
    return replies.Closure(displaced=displaced, finished=closure.finished)


@router.post("/reopen", status_code=204)
async def reopen(desk: AtDesk, body: requests.Period) -> None:
    """Undo a closure, or part of one. Those who were rebooked stay so, unless an exchange brings them forward."""
    await desk.do(desk.client.reopen(body.resource, *period_of(body.start, body.end, desk.clock)))


@router.get("/displaced")
async def displaced(desk: AtDesk) -> list[replies.Displaced]:
    """Bookings from today on whose slot has closed, and what became of each. A resource that is down is left out."""
    today = desk.clock.midnight(desk.clock.day(int(time.time())))
    pages = await desk.glance(desk.resources, today, FOREVER)
    found = sorted((d for page in pages if page for d in page.displaced), key=lambda d: d.booking.slot.start)
    return [replies.displaced_of(displaced, desk.clock) for displaced in found]


@router.get("/offers")
async def offers(
    desk: AtDesk, ended: Annotated[bool, Query(description="Also those that have ended lately.")] = False
) -> list[replies.Offer]:
    """The offers that wait for an answer or are being carried out, the oldest first."""
    return [replies.offer_of(offer, desk.clock) for offer in await desk.do(desk.client.offers(ended))]


@router.post("/answer")
async def answer(desk: AtDesk, body: requests.Answer) -> replies.Offer:
    """Accept or decline an offer for its patient. The moves happen once every patient in the deal has accepted."""
    return replies.offer_of(await desk.do(desk.client.answer(body.offer, body.accept)), desk.clock)
