"""The desk as one application: its page, its API and the API's reference. `web.guard` stands before it."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles

from sooner.agents.live.client.agent import LookAlikeError
from sooner.runtime.site.folders import Part
from sooner.runtime.site.session import NotConnectedError
from sooner.schedule.errors import InputError, OutcomeUnknownError, SoonerError
from sooner.schedule.wording import quoted
from sooner.web.desk.api import (
    booking,
    calendars,
    changes,
    closures,
    conflicts,
    contacts,
    login,
    offers,
    patients,
    proposals,
)
from sooner.web.desk.api.models import Problem
from sooner.web.desk.desks import Connection
from sooner.web.desk.reference import reference_page

_FOLDER = Path(__file__).parent
_SUBJECTS = login, calendars, patients, contacts, booking, changes, closures, offers, conflicts, proposals
_REWORDED = {
    "--request-id": "request_id",
    "add --short-gap": "allow a short gap",
    "take the mark back with `sooner mark`": "take the mark back",
    "`sooner patient` lists": "The patient's page lists",
    "--new": '"new": true',
    "With --with-later-steps, later steps move too.": "Or take the later steps along.",
    "use --before or --after": "open the patient, or send `before` or `after`",
    "Lift it with `sooner pin --undo`.": "Unpin it first.",
}
"""The site's refusals are worded for the command line."""
_ABOUT = """\
Send `Authorization: Bearer TOKEN`, with the token from the address that `sooner desk` printed. Bodies are JSON.
Times are ISO 8601, and one without an offset is in the hospital's zone.

A failure has a `detail` for people, and one of these statuses: 401, no valid token; 409, refused, and nothing has
changed; 422, bad input; 503, the site cannot be reached, and nothing has changed; 504, the outcome is not known yet.
Every request is safe to repeat, a booking with the same `request_id`."""


def desk_app(*parts: Part) -> FastAPI:
    """The application opens a session with each part's key when it starts. The token uses the first part's."""
    connections = [Connection(part) for part in parts]

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        async with AsyncExitStack() as sessions:
            for connection in connections:
                await sessions.enter_async_context(connection.session)
                connection.session.watch(connection.note_change)
            yield

    # FastAPI's own reference pages load their scripts from a CDN.
    app = FastAPI(
        title="The desk's API", version="1", description=_ABOUT, lifespan=lifespan, docs_url=None, redoc_url=None
    )
    app.state.connections = {connection.name: connection for connection in connections}
    for subject in _SUBJECTS:
        app.include_router(
            subject.router,
            prefix="/api/v1",
            responses={"default": {"model": Problem, "description": "A problem"}},
            generate_unique_id_function=lambda route: route.name,
        )
    app.mount("/static", StaticFiles(directory=_FOLDER / "static"))
    app.mount("/shared", StaticFiles(directory=_FOLDER.parent / "static"))
    app.exception_handler(SoonerError)(_refusal)
    app.exception_handler(RequestValidationError)(_malformed)

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_FOLDER / "static" / "index.html")

    @app.get("/docs", include_in_schema=False)
    async def reference() -> HTMLResponse:
        return HTMLResponse(reference_page(app.openapi()))

    return app


async def _refusal(request: Request, error: SoonerError) -> JSONResponse:
    if isinstance(error, InputError):
        status = 422
    elif isinstance(error, OutcomeUnknownError):
        status = 504
    else:
        status = 503 if isinstance(error, NotConnectedError) or request.method == "GET" else 409
    detail = str(error).replace("\n  ", "\n")
    for theirs, ours in _REWORDED.items():
        detail = detail.replace(theirs, ours)
    more = {"look_alikes": list(error.ids)} if isinstance(error, LookAlikeError) and error.ids else {}
    return JSONResponse({"detail": detail, **more}, status)


async def _malformed(_: Request, error: RequestValidationError) -> JSONResponse:
    """In the same form as every other failure, and without the input, which FastAPI would repeat."""
    faults = (f"{quoted('.'.join(map(str, fault['loc'])))}: {fault['msg']}." for fault in error.errors()[:20])
    return JSONResponse({"detail": "\n".join([*faults, "/docs describes each request."])}, 422)
