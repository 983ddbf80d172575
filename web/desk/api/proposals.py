"""The links to a record system, and the changes that staff could make there by hand."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from sooner.agents.live.client.links import link_states
from sooner.protocols.links import LinkState
from sooner.runtime.local import groups
from sooner.runtime.site import proposals as search
from sooner.schedule.clock import Clock
from sooner.web.desk.api.models import Move
from sooner.web.desk.api.times import shown, time_text
from sooner.web.desk.desks import AtDesk

router = APIRouter()


class Link(BaseModel):
    name: str
    kind: str
    writes: bool = Field(description="False in shadow mode.")
    movable: list[str] = Field(description="The resources at which appointments may be proposed for a move.")
    up: bool


class ProposedMove(Move):
    patient: str
    gain_days: float = Field(description="What this patient gains by the whole group. 0 for one who only gives way.")


class Group(BaseModel):
    """Changes to be made together. They hold whichever other groups are applied."""

    gain_days: float
    moves: list[ProposedMove]


class Proposals(BaseModel):
    at: str
    links: list[Link]
    groups: list[Group] = Field(description="The largest gain first.")


@router.get("/links")
async def links(desk: AtDesk) -> list[Link]:
    """The site's links to a record system."""
    return [_link_of(link) for link in (await desk.do(link_states(desk.client))).links]


@router.get("/proposals")
async def proposals(desk: AtDesk) -> Proposals:
    """Search the whole book, which may take a while and needs the operator's key. It changes nothing."""
    found = await search.proposals(desk.session)
    return Proposals(
        at=time_text(desk.now, desk.clock),
        links=[_link_of(link) for link in found.links],
        groups=[_group_of(group, desk.clock) for group in found.groups],
    )


def _link_of(link: LinkState) -> Link:
    terms = link.terms
    return Link(name=link.name, kind=terms.kind, writes=terms.writes, movable=list(terms.movable), up=link.up)


def _group_of(group: groups.Group, clock: Clock) -> Group:
    moves = [
        ProposedMove(
            appointment=old.id,
            patient=old.patient,
            old=shown(old.slot, clock),
            new=shown(new.slot, clock),
            gain_days=group.days_saved[old.patient],
        )
        for old, new in group.changes
    ]
    return Group(gain_days=group.gain_days, moves=moves)
