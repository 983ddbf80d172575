"""Who is at the desk, what they may book, and whether anything has changed."""

from datetime import date
from typing import Self

from fastapi import APIRouter
from pydantic import BaseModel, Field

from sooner.schedule import appointment, hospital
from sooner.web.desk.desks import AtDesk

router = APIRouter()


class Urgency(BaseModel):
    name: str
    due_days: int


class Resource(BaseModel):
    name: str
    kind: str
    department: str
    site: str
    slot_minutes: int | None = Field(description="Null where it counts patients per day.")
    urgencies: list[Urgency] = Field(description="Its policy's groups, the most urgent first. Empty with no policy.")

    @classmethod
    def of(cls, resource: hospital.Resource, among: hospital.Hospital) -> Self:
        groups = policy.groups if (policy := among.policies.get(resource.name)) else ()
        return cls(
            name=resource.name,
            kind=resource.kind,
            department=resource.department,
            site=resource.site,
            slot_minutes=resource.slot_minutes,
            urgencies=[Urgency(name=group.name, due_days=group.due_days) for group in groups],
        )


class Visit(BaseModel):
    """A type of appointment that can be booked by name."""

    name: str
    needs: list[str] = Field(description="Resources or kinds, all at once.")
    minutes: int | None


class Login(BaseModel):
    login: str | None = Field(description="Who has signed in. Null for the token.")
    name: str | None
    desks: list[str] = Field(description="What this login may send as a `Sooner-Desk` header. `*` is the operator's.")
    today: date
    alone: bool = Field(description="Whether the hub is down, so that calendars come from the department's own files.")
    department: str | None = Field(description="Null for the operator, who sees every department.")
    timezone: str
    default_consent: appointment.Consent
    sites: list[str]
    resources: list[Resource]
    visits: list[Visit] = Field(description="Those that this login's resources can serve.")


@router.get("/login")
async def login(desk: AtDesk) -> Login:
    """Whose desk this is, and the resources that it may see and book."""
    own = {name for resource in desk.resources for name in (resource.name, resource.kind)}
    visits = desk.hospital.visits.items()
    return Login(
        login=desk.person.login if desk.person else None,
        name=desk.person.name if desk.person else None,
        desks=list(desk.allowed),
        today=date.fromordinal(desk.today),
        alone=await desk.connection.is_alone(),
        department=desk.session.department,
        timezone=desk.clock.zone,
        default_consent=desk.hospital.consent,
        sites=sorted({resource.site for resource in desk.hospital.resources.values()} - {""}),
        resources=[Resource.of(resource, desk.hospital) for resource in desk.resources],
        visits=[Visit(name=name, needs=list(v.needs), minutes=v.minutes) for name, v in visits if own >= set(v.needs)],
    )


@router.get("/stamp")
async def stamp(desk: AtDesk) -> str:
    """A text that differs once anything may have changed. It asks no agent, so it is the one to poll."""
    await desk.reach()
    return desk.connection.stamp
