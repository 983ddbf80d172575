"""Questions to patients, and their answers."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from sooner.agents.live.client import offers as tasks
from sooner.protocols import offers as protocol
from sooner.schedule.clock import Clock
from sooner.web.desk.api.models import Move, Request
from sooner.web.desk.api.times import date_of, shown_if, time_text
from sooner.web.desk.desks import AtDesk

router = APIRouter()


class Answer(Request):
    """It replaces any earlier answer about the plan, so declining also withdraws the days that were ticked."""

    offer: str
    accept: bool
    days: list[date] | None = Field(
        None, description="Consent to any move of the plan onto these days, and no other. Default: the moves shown."
    )


class Offer(BaseModel):
    """What one patient is asked about one plan."""

    offer: str
    patient: str
    moves: list[Move]
    expires: str
    state: protocol.OfferState = Field(description="`answered`: the days are kept, but these moves will not happen.")
    gains: bool = Field(description="Whether this patient finishes sooner, or only gives way.")
    waiting_for: int = Field(description="How many patients have still to answer.")
    days: list[date] = Field(description="Those on which an appointment of the plan could usefully be placed.")
    ticked: list[date] = Field(description="Those to which the patient consents at present.")
    group: str = Field(description="The same for all the offers of one exchange.")
    gain_days: float
    group_gain_days: float
    finish_day: date | None = Field(description="When the plan ends without these moves.")
    stands: bool = Field(description="Whether `moves` can still be had. If not, it can be answered only with days.")
    latest: bool = Field(description="False once a newer question has been asked about the plan.")


@router.get("/offers")
async def offers(
    desk: AtDesk,
    ended: Annotated[bool, Query(description="Also those that have ended lately.")] = False,
    patient: Annotated[str | None, Query(max_length=1_000, description="Only this patient's.")] = None,
) -> list[Offer]:
    """The offers that wait for an answer or are being carried out, the oldest first."""
    return [_offer_of(offer, desk.clock) for offer in await desk.do(tasks.offers(desk.client, ended, patient))]


@router.post("/answer")
async def answer(desk: AtDesk, body: Answer) -> Offer:
    """Accept or decline an offer for its patient. The moves happen once every patient in the deal has accepted."""
    days = None if body.days is None else [day.toordinal() for day in body.days]
    return _offer_of(await desk.do(tasks.answer(desk.client, body.offer, body.accept, days)), desk.clock)


def _offer_of(offer: protocol.Offer, clock: Clock) -> Offer:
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
        days=[date.fromordinal(day) for day in offer.days],
        ticked=[date.fromordinal(day) for day in offer.ticked],
        group=offer.group,
        gain_days=offer.gain_days,
        group_gain_days=offer.group_gain_days,
        finish_day=date_of(offer.finish_day),
        stands=offer.stands,
        latest=offer.latest,
    )
