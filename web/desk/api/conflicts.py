"""What needs a person after parts of the site have disagreed."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from sooner.agents.live.client import upkeep
from sooner.web.desk.api.models import Request
from sooner.web.desk.api.times import time_text
from sooner.web.desk.desks import AtDesk

router = APIRouter()


class Conflict(BaseModel):
    conflict: str
    kind: str
    text: str = Field(description="What happened and what to do, for people.")
    at: str
    patient: str | None
    appointment: str | None
    resource: str | None


class Dismiss(Request):
    conflict: str


@router.get("/conflicts")
async def conflicts(desk: AtDesk) -> list[Conflict]:
    """The oldest first. A department sees those at its own resources."""
    return [
        Conflict(
            conflict=found.id,
            kind=found.kind,
            text=found.text,
            at=time_text(found.at, desk.clock),
            patient=found.patient,
            appointment=found.appointment,
            resource=found.resource,
        )
        for found in await desk.do(upkeep.conflicts(desk.client))
    ]


@router.post("/dismiss", status_code=204)
async def dismiss(desk: AtDesk, body: Dismiss) -> None:
    """Take a conflict off the list. No appointment changes."""
    await desk.do(upkeep.dismiss(desk.client, body.conflict))
