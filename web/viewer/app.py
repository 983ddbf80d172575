"""The viewer's server. It reads the trace afresh for each request, a page at a time, and changes nothing."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, Field

from sooner.broker.traces.deals import Deal, deal_of, deals
from sooner.broker.traces.explaining.captions import caption, is_answer, verdict
from sooner.broker.traces.explaining.story import Narrator
from sooner.broker.traces.storing.bodies import as_json
from sooner.broker.traces.storing.reader import Filter, Row, Trace, find_trace, open_trace
from sooner.broker.traces.words import Dates
from sooner.protocols.message import patient_address, resource_address
from sooner.protocols.settlement import Prepare
from sooner.schedule.errors import Fault, InputError

_HERE = Path(__file__).parent
_PAGE = 60
_DEALS = 25
_SUGGESTIONS = 20
_MOST_SEQ = 1 << 62

Seq = Annotated[int, Field(ge=0, le=_MOST_SEQ)]


class Asked(BaseModel):
    """A filter, and the page of it: the rows from `start` on, or those up to `end`."""

    agent: list[str] = Field([], max_length=30)
    kind: list[str] = Field([], max_length=30)
    deal: str | None = None
    conversation: str | None = None
    since: str | None = None
    until: str | None = None
    start: Seq = 0
    end: Seq | None = None

    def filter(self, dates: Dates) -> Filter:
        times = dates.parse("From", self.since), dates.parse("Until", self.until, end=True)
        return Filter(self.agent, self.kind, self.deal, self.conversation, *times)


def viewer(place: Path) -> FastAPI:
    path = find_trace(place)
    with open_trace(path):
        pass  # a file that is no trace is refused now, and not in the browser
    app = FastAPI(openapi_url=None)
    app.mount("/static", StaticFiles(directory=_HERE.parent / "static"))

    @app.exception_handler(InputError)
    def refuse(_: Request, error: InputError) -> JSONResponse:
        return JSONResponse({"detail": " ".join(f"{f.place}: {f.cause} {f.remedy}" for f in error.faults)}, 400)

    @app.get("/")
    def page() -> FileResponse:
        return FileResponse(_HERE / "static" / "viewer.html")

    app.mount("/viewer", StaticFiles(directory=_HERE / "static"))

    @app.get("/api/trace")
    def about() -> dict[str, Any]:
        with open_trace(path) as trace:
            chain_ends, (first, last) = trace.chain_ends, trace.ends
            return {
                "name": place.resolve().name,
                "live": bool(chain_ends.live),
                "simulated": bool(chain_ends.simulated),
                "first": first,
                "last": last,
                "opening": _opening(trace),
                "zone": trace.clock.zone,
                "kinds": list(trace.distinct("kind")),
            }

    @app.get("/api/agents")
    def agents(begins: str = "") -> list[str]:
        with open_trace(path) as trace:
            prefixes = (resource_address(begins), begins, patient_address(begins))
            found = (agent for prefix in prefixes for agent in islice(trace.distinct("sender", prefix), _SUGGESTIONS))
            return list(dict.fromkeys(found))

    @app.get("/api/messages")
    def messages(asked: Annotated[Asked, Query()]) -> dict[str, Any]:
        with open_trace(path) as trace:
            dates = Dates(trace.clock)
            wanted = asked.filter(dates)
            rows = [] if asked.end is not None else list(islice(trace.rows(wanted, asked.start - 1), _PAGE))
            if not rows and (asked.start or asked.end is not None):
                rows = trace.last_rows(wanted, _PAGE, (asked.end or _MOST_SEQ) + 1)
            return {
                "rows": [_arrow(row, dates) for row in rows],
                "earlier": bool(rows and trace.last_rows(wanted, 1, rows[0].seq)),
                "later": bool(rows and next(trace.rows(wanted, rows[-1].seq), None)),
            }

    @app.get("/api/messages/{seq}")
    def message(seq: Seq) -> dict[str, Any]:
        with open_trace(path) as trace:
            if (row := trace.first("seq = ?", seq)) is None:
                raise InputError(Fault(f"Row {seq:,}", "it is not in the trace.", "It may have been trimmed."))
            dates, cause = Dates(trace.clock), trace.cause_of(row)
            deal = deal_of(trace, row.deal) if row.deal else None
            return {
                **_arrow(row, dates),
                "body": as_json(row, dates)["body"],
                "caused_by": cause and _arrow(cause, dates),
                "led_to": [_arrow(effect, dates) for effect in trace.effects_of(row)],
                "story": asdict(Narrator(trace).chapter(deal)) if deal and deal.prepares else None,
            }

    @app.get("/api/deals")
    def deal_list(asked: Annotated[Asked, Query()]) -> dict[str, Any]:
        """A site's newest first, and a run's in order. `start` and `end` go on from an earlier answer's `next`."""
        with open_trace(path) as trace:
            wanted, narrator, live = asked.filter(Dates(trace.clock)), Narrator(trace), bool(trace.chain_ends.live)
            wanted = Filter(wanted.agents, since=wanted.since, until=wanted.until)
            found = list(islice(_deals_from(trace, wanted, asked, live), _DEALS + 1))
            more = {"end" if live else "start": found[-1].rows[0].seq} if len(found) > _DEALS else None
            return {"deals": [_deal(deal, narrator) for deal in found[:_DEALS]], "next": more}

    @app.get("/api/why")
    def why(appointment: str) -> dict[str, Any]:
        with open_trace(path) as trace:
            return asdict(Narrator(trace).story(appointment))

    return app


def _opening(trace: Trace) -> int | None:
    """A little before the first deal, within its conversation."""
    if (row := trace.first("kind = ? ORDER BY seq", Prepare.kind)) is None:
        return None
    return trace.last_rows(Filter(conversation=row.conversation), 10, row.seq + 1)[0].seq


def _deals_from(trace: Trace, wanted: Filter, asked: Asked, backwards: bool) -> Iterator[Deal]:
    end = _MOST_SEQ if asked.end is None else asked.end
    # The filter may pass only a later prepare of the deal that begins at `end`.
    found = deals(trace, wanted, asked.start - 1, end + 1_000, backwards)
    return (deal for deal in found if asked.start <= deal.rows[0].seq <= end)


def _deal(deal: Deal, narrator: Narrator) -> dict[str, Any]:
    headline, detail = narrator.headline(deal)
    return {
        "id": deal.id,
        "outcome": deal.outcome,
        "headline": headline,
        "detail": detail,
        "conversation": deal.rows[0].conversation,
        "seq": deal.rows[0].seq,
        "time": narrator.dates.at(deal.rows[0].time),
    }


def _arrow(row: Row, dates: Dates) -> dict[str, Any]:
    header = {name: value for name, value in row._asdict().items() if name != "packed"}
    time = dates.iso(row.time, "milliseconds")
    return {**header, "time": time, "caption": caption(row, dates), "verdict": verdict(row), "answer": is_answer(row)}
