"""The portal's pages. They are plain forms rendered on the server, and need no script and no cookie.

A GET changes nothing, since mail scanners open links. A POST that succeeds redirects, so a reload repeats nothing.
Whose page it is follows from the link alone: no form names a patient.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from urllib.parse import parse_qs, urlencode, urlsplit

from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, RedirectResponse, Response
from starlette.routing import BaseRoute, Route

from sooner.agents.live.client import offers
from sooner.agents.tasks import sleep
from sooner.protocols.message import OFFICE
from sooner.protocols.portal import LinkOpened, OpenLink
from sooner.schedule.errors import OutcomeUnknownError, SoonerError
from sooner.web.portal import times
from sooner.web.portal.calendar_file import calendar_of, place_of
from sooner.web.portal.languages import Language
from sooner.web.portal.overview import Overview, overview_of
from sooner.web.portal.portal import Portal
from sooner.web.portal.tokens import digest_of

Form = dict[str, list[str]]

_SETTLE_SECONDS = 1.0
_STYLE = Path(__file__).parent / "portal.css"


@dataclass(frozen=True, slots=True)
class Visit:
    """A request on a link that is open."""

    token: str
    proof: str
    patient: str
    name: str
    language: Language


class Pages:
    def __init__(self, portal: Portal) -> None:
        self._portal = portal
        self._root = urlsplit(portal.settings.public_url).path

    def routes(self) -> list[BaseRoute]:
        """With and without the public address's own path, since a proxy may or may not strip it."""
        return [
            route
            for root in {"", self._root}
            for route in (
                Route(root + "/portal.css", lambda _: FileResponse(_STYLE)),
                Route(root + "/p/{token}", partial(self._admit, self._on_page), methods=["GET", "POST"]),
                Route(root + "/p/{token}/appointments.ics", partial(self._admit, self._on_calendar)),
            )
        ]

    def not_found(self, *_: object) -> Response:
        """The same for a link that is wrong, expired or revoked."""
        return self._render("problem.html", self._portal.languages.default, 404, problem="unknown")

    async def _admit(self, serve: Callable[[Visit, Request, Form], Awaitable[Response]], request: Request) -> Response:
        portal, token = self._portal, request.path_params["token"]
        portal.keep_up()
        if not portal.tokens.is_ours(token):
            return self.not_found()
        body = await request.body() if request.method == "POST" else b""
        form = parse_qs(body.decode(errors="replace"), keep_blank_values=True)
        proven = portal.tokens.proves(request.query_params.get("proof", ""), token, portal.now())
        born = _date_in(_field(form, "born"))
        language = portal.languages.default
        try:
            opening = OpenLink(digest=digest_of(token), born=born.isoformat() if born else None, proven=proven)
            link = await portal.do(portal.client.read(OFFICE, opening, LinkOpened))
            language = portal.languages.closest(link.language)
            if link.state == "unknown":
                return self.not_found()
            if link.state == "locked":
                return self._render("problem.html", language, 403, problem="locked")
            if link.state != "open":
                problem = "wrong" if born else "unreadable" if "born" in form else "not_saved" if form else None
                return self._render(
                    "born.html", language, 403 if problem else 200, problem=problem, here=self._address(token)
                )
            # Only a visitor who has given the date gets a proof, in case one is entered for the patient later.
            proof = portal.tokens.proof(token, portal.now()) if born or proven else ""
            return await serve(Visit(token, proof, link.patient, link.name, language), request, form)
        except SoonerError:
            problem = "unsure" if "do" in form else "down"
            return self._render("problem.html", language, 503, problem=problem, here=self._address(token))

    async def _on_page(self, visit: Visit, request: Request, form: Form) -> Response:
        if request.method != "POST":
            return self._page(visit, await self._overview(visit), said=request.query_params.get("said", ""))
        actions = {"answer": self._answer, "times": self._set_times, "consent": self._set_consent}
        action = actions.get(_field(form, "do"))
        return await action(visit, form) if action else self._back(visit)

    async def _on_calendar(self, visit: Visit, request: Request, form: Form) -> Response:
        portal, _ = self._portal, visit.language.gettext
        data = calendar_of(await self._overview(visit), portal.hospital, _("Hospital appointment"), portal.now())
        headers = {"content-disposition": 'attachment; filename="appointments.ics"'}
        return Response(data, media_type="text/calendar", headers=headers)

    async def _answer(self, visit: Visit, form: Form) -> Response:
        portal, choice = self._portal, _field(form, "choice")
        overview = await self._overview(visit)
        offer = next((o for o in (*overview.questions, *overview.answers) if o.id == _field(form, "offer")), None)
        if offer is None:
            return self._page(visit, overview, 409, said="too_late")
        ticked = {day.toordinal() if (day := _date_in(text)) else 0 for text in form.get("day", ())}
        if choice not in ("no", "move") and not ticked <= set(offer.days):
            return self._page(visit, overview, 409, said="days_changed")
        days = None if choice in ("no", "move") else ticked
        accept = choice == "move" or bool(days)
        try:
            await portal.do(offers.answer(portal.client, offer.id, accept, days))
        except OutcomeUnknownError:
            now = await portal.do(offers.offers(portal.client, True, visit.patient))
            if not (accept and any(o.id == offer.id and o.state in ("accepted", "done") and o != offer for o in now)):
                raise
        except SoonerError:
            return self._page(visit, await self._overview(visit), 409, said="too_late")
        if days:  # a move to one of them often follows at once, and the page should not be out of date as it loads
            await portal.do(sleep(_SETTLE_SECONDS))
        after = await self._overview(visit)
        if {(a.id, a.slot) for a in after.appointments} != {(a.id, a.slot) for a in overview.appointments}:
            return self._back(visit, "moved")
        return self._back(visit, "accepted" if accept else "declined")

    async def _set_times(self, visit: Visit, form: Form) -> Response:
        portal, overview, fields = self._portal, await self._overview(visit), times.fields_in(form)
        try:
            changes: dict[str, object] = {"available": times.week_from(fields, overview.profile.available)}
        except times.TimesError as error:
            return self._page(visit, overview, 422, said="bad_times", week=fields, bad_day=error.weekday)
        if portal.hospital.notice_days:
            changes["short_notice"] = "short_notice" in form
        await portal.do(portal.client.set_profile(visit.patient, **changes))
        return self._back(visit, "times")

    async def _set_consent(self, visit: Visit, form: Form) -> Response:
        if (consent := _field(form, "consent")) not in ("ask", "never"):
            return self._back(visit)
        await self._portal.do(self._portal.client.set_profile(visit.patient, consent=consent))
        return self._back(visit, consent)

    async def _overview(self, visit: Visit) -> Overview:
        return await self._portal.do(overview_of(self._portal.client, visit.patient))

    def _page(self, visit: Visit, overview: Overview, status: int = 200, **extra: object) -> Response:
        hospital, language = self._portal.hospital, visit.language
        values = {
            "name": visit.name,
            "overview": overview,
            "here": self._address(visit.token, proof=visit.proof),
            "calendar": self._address(f"{visit.token}/appointments.ics", proof=visit.proof),
            "clock": hospital.clock,
            "notice_days": hospital.notice_days,
            "when": partial(language.when, clock=hospital.clock),
            "where": partial(place_of, hospital=hospital),
            "iso": lambda day: date.fromordinal(day).isoformat(),
            "suits": times.fields_of(overview.profile.available),
            "week": times.fields_of(overview.profile.available),
            "bad_day": None,
        }
        return self._render("patient.html", language, status, **values | extra)

    def _back(self, visit: Visit, said: str = "") -> Response:
        return RedirectResponse(self._address(visit.token, proof=visit.proof, said=said), 303)

    def _address(self, path: str, **query: str) -> str:
        given = urlencode({name: value for name, value in query.items() if value})
        return f"{self._root}/p/{path}{'?' * bool(given)}{given}"

    def _render(self, template: str, language: Language, status: int, **values: object) -> Response:
        page = language.pages.get_template(template).render(settings=self._portal.settings, root=self._root, **values)
        return HTMLResponse(page, status, {"x-robots-tag": "noindex"})


def _field(form: Form, name: str) -> str:
    return form.get(name, [""])[0]


def _date_in(text: str) -> date | None:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        return None
