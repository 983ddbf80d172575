"""Where a patient's agent looked for an earlier start during one turn, and what it found, in each protocol's terms."""

from typing import NamedTuple

from sooner.broker.traces.storing.reader import Row
from sooner.protocols import best, bidding, mpaex
from sooner.protocols.message import name_of
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.spans import Spans, common


class Search(NamedTuple):
    """A resource was asked for a start within these spans."""

    resource: str
    spans: Spans
    offered: tuple[Slot, ...] = ()
    """The earlier slots that it could clear."""
    narrowed: bool = False
    """Those came too soon after the steps before. Asked again within `spans`, it had none."""
    discarded: bool = False
    """A bid won, and was passed on to the next step in vain."""
    with_lead: bool = False
    """The spans leave room for the admission lead."""


def searches_for(rows: list[Row], appointment: Appointment) -> list[Search]:
    """The last search at each resource, among the rows of a turn that made no deal."""
    id, slot, searches = appointment.id, appointment.slot, dict[str, Search]()
    answers = {row.cause: row for row in rows if row.kind == best.Options.kind}
    passed_to = {passed.appointment for row in rows if (passed := row.body(bidding.Pass))}
    for row in rows:
        resource = name_of(row.recipient)
        if ask := row.body(best.Ask):
            options = answers[row.id].body(best.Options) if row.id in answers else None
            for want, starts in zip(ask.wants, options.starts if options else (), strict=False):
                if want.appointment == id:
                    offered = tuple(slot.at(start, resource) for start, _ in starts if start < slot.start)
                    before = searches[resource].offered if resource in searches and not offered else ()
                    searches[resource] = Search(resource, want.spans, offered or before, narrowed=bool(before))
        elif (prospect := row.body(mpaex.AskProspect)) and prospect.appointment == id:
            searches[resource] = Search(resource, prospect.window)
        elif (request := row.body(bidding.Request)) and request.appointment == id:
            spans = common(request.window, ((request.eps, request.lps + 1),)) if request.eps <= request.lps else ()
            won = request.next is not None and request.next[1] in passed_to
            searches |= {name: Search(name, spans, discarded=won, with_lead=True) for name in request.resources}
    return [s for s in searches.values() if s.offered or s.discarded or (s.spans and s.spans[0][0] < slot.start)]
