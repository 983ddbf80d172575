"""Questions to patients, and their answers."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from sooner.protocols import office
from sooner.schedule.clock import Clock
from sooner.web.desk.api.models import Move, Request
from sooner.web.desk.api.times import shown_if, time_text
from sooner.web.desk.desks import AtDesk

router = APIRouter()


class Answer(Request):
    offer: str
    accept: bool


class Offer(BaseModel):
    """What one patient is asked to agree to."""

    offer: str
    patient: str
    moves: list[Move]
    expires: str
    state: office.OfferState
    gains: bool = Field(description="Whether this patient finishes sooner, or only gives way.")
    waiting_for: int = Field(description="How many patients have still to answer.")


@router.get("/offers")
async def offers(
    desk: AtDesk, ended: Annotated[bool, Query(description="Also those that have ended lately.")] = False
) -> list[Offer]:
    """The offers that wait for an answer or are being carried out, the oldest first."""
    return [offer_of(offer, desk.clock) for offer in await desk.do(desk.client.offers(ended))]


@router.post("/answer")
async def answer(desk: AtDesk, body: Answer) -> Offer:
    """Accept or decline an offer for its patient. The moves happen once every patient in the deal has accepted."""
    return offer_of(await desk.do(desk.client.answer(body.offer, body.accept)), desk.clock)


def offer_of(offer: office.Offer, clock: Clock) -> Offer:
    return Offer(
        offer=offer.id,
        patient=offer.patient,
        moves=[
            Move(appointment=m.appointment, old=shown_if(m.old, clock), new=shown_if(m.new, clock)) for m in offer.moves
        ],
        expires=time_text(offer.expires, clock),
        state=offer.state,
        gains=offer.gains,
        waiting_for=offer.waiting_for,
    )
