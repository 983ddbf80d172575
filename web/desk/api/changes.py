"""Changing an appointment that is booked."""

from fastapi import APIRouter

from sooner.web.desk.api.models import Request
from sooner.web.desk.desks import AtDesk

router = APIRouter()


class Cancel(Request):
    appointment: str


class Pin(Request):
    appointment: str
    pinned: bool = True


@router.post("/cancel", status_code=204)
async def cancel(desk: AtDesk, body: Cancel) -> None:
    """Cancel one appointment. Its slot is then offered to patients who would finish sooner in it."""
    await desk.do(desk.client.cancel(body.appointment))


@router.post("/pin", status_code=204)
async def pin(desk: AtDesk, body: Pin) -> None:
    """Keep an appointment where it is, or let it move again."""
    await desk.do(desk.client.pin(body.appointment, body.pinned))
