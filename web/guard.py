"""Who may see the desk and the trace viewer: whoever has the token or a personal login, and no other site.

A script sends the token with every request. A browser shows it, or signs in at a provider, once, and then holds a
cookie. Sessions are kept in memory only, so that there is no secret to store and a restart signs everyone out.
"""

import ipaddress
import math
import os
import secrets
import socket
import sys
import time
import webbrowser
from contextlib import suppress
from html import escape
from typing import Any, Generic, TypeVar
from urllib.parse import urlencode, urlsplit

import uvicorn
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from sooner.web.logins import CALLBACK_PATH, Logins, Person, SignInError
from sooner.web.serving import LOOPBACK, Protections, listen, port_of, quiet_config

T = TypeVar("T")

_MOST_COOKIES = 10_000
_SIGN_IN_SECONDS = 900
_STYLE_PATH = "/shared/sooner.css"
_SIGN_IN = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sign in - sooner</title><link rel="icon" href="data:,"><link rel="stylesheet" href="{style}">
<header class="masthead"><span class="brand">sooner</span></header>
<main class="card sign-in"><h1>Sign in</h1>{problem}{ways}</main></html>"""
_BY_TOKEN = """<p>Open the address that sooner printed when it started, or enter the token from it.</p>
<form action="/" class="toolbar"><label>Token <input name="token" type="password" required autofocus></label>
<button>Sign in</button></form>"""
_BY_LOGIN = """<p><a class="button" href="{origin}/login">Sign in with your hospital account</a></p>
<details><summary>Use the token instead</summary>{by_token}</details>"""


def new_token() -> str:
    return secrets.token_urlsafe(24)


class _Cookies(Generic[T]):
    """What the server remembers under each cookie of one kind. The oldest go first when there are too many."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._kept: dict[str, tuple[T, float]] = {}

    def give(self, request: Request, response: Response, value: T, seconds: float) -> None:
        self._kept.pop(self._key(request), None)
        if len(self._kept) >= _MOST_COOKIES:
            del self._kept[next(iter(self._kept))]
        key, secure = new_token(), request.scope["scheme"] == "https"
        self._kept[key] = value, time.time() + seconds
        response.set_cookie(self._name(request), key, httponly=True, samesite="lax", secure=secure)

    def shown_by(self, request: Request) -> bool:
        kept = self._kept.get(self._key(request))
        return kept is not None and time.time() < kept[1]

    def value(self, request: Request) -> T:
        return self._kept[self._key(request)][0]

    def forget(self, request: Request) -> None:
        self._kept.pop(self._key(request), None)

    def _key(self, request: Request) -> str:
        return request.cookies.get(self._name(request), "")

    def _name(self, request: Request) -> str:
        # Browsers share a host's cookies between its ports.
        return f"{self._prefix}-{port_of(request.scope)}"


class Guard:
    """Wraps an application, which finds the `Person` in `scope["user"]`, or None there for the token."""

    def __init__(self, app: ASGIApp, token: str, hosts: tuple[str, ...] = (), logins: Logins | None = None) -> None:
        """`hosts` are the names, beside localhost and any numeric address, under which the pages may be asked for."""
        if not token:
            raise ValueError("a guard needs a token")
        self._app = app
        self._token = token
        self._hosts = {"localhost", *(host.lower() for host in hosts)}
        self._logins = logins
        self._sessions = _Cookies[Person | None]("sooner")
        self._signing_in = _Cookies[dict[str, Any]]("sooner-login")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = await self._intercept(Request(scope)) if scope["type"] == "http" else None
        await (answer or self._app)(scope, receive, send)

    async def _intercept(self, request: Request) -> Response | None:
        """The guard's own answer, or None to let the request through."""
        headers, path, reading = request.headers, request.scope["path"], request.method in ("GET", "HEAD")
        host = headers.get("host", "")
        if not self._known(host):
            return _refusal(421, "This server does not answer to that host name. Use the address that it printed.")
        if reading and "token" in request.query_params:
            return self._sign_in_by_token(request)
        origin, site = headers.get("origin"), headers.get("sec-fetch-site", "none")
        foreign = site not in ("none", "same-origin") or origin not in (None, f"http://{host}", f"https://{host}")
        # A link followed from elsewhere shows its page to the user alone.
        if foreign and not (reading and headers.get("sec-fetch-dest") == "document"):
            return _refusal(403, "Requests from other sites are refused.")
        if reading and self._logins and path in ("/login", CALLBACK_PATH):
            return await self._sign_in_by_login(request, self._logins)
        request.scope["user"] = None
        if _same(headers.get("authorization", ""), f"Bearer {self._token}") or (reading and path == _STYLE_PATH):
            return None
        if not self._sessions.shown_by(request):
            return self._not_signed_in(request)
        if not reading and origin is None:
            return _refusal(403, "A change must come from this server's own page, or carry the token.")
        if not reading and path == "/logout":
            self._sessions.forget(request)
            return RedirectResponse("/", 303)
        request.scope["user"] = self._sessions.value(request)
        return None

    def _known(self, host: str) -> bool:
        """A name that an attacker points at this machine would make their page the same origin. A number cannot."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return "@" not in host and (name in self._hosts or bool(ipaddress.ip_address(name)))
        except ValueError:
            return False

    def _sign_in_by_token(self, request: Request) -> Response:
        if not _same(request.query_params["token"], self._token):
            return self._not_signed_in(request, "That is not the token.")
        rest = urlencode([pair for pair in request.query_params.multi_items() if pair[0] != "token"])
        path = "/" + request.scope["path"].lstrip("/\\")
        response = RedirectResponse(f"{path}?{rest}" if rest else path, 303)
        self._sessions.give(request, response, None, math.inf)
        return response

    async def _sign_in_by_login(self, request: Request, logins: Logins) -> Response:
        """Both steps. Between them a cookie ties the provider's answer to the browser that asked for it."""
        try:
            if request.scope["path"] != CALLBACK_PATH:
                request.scope["session"] = {}
                response = await logins.begin(request)
                self._signing_in.give(request, response, request.session, _SIGN_IN_SECONDS)
                return response
            request.scope["session"] = self._signing_in.value(request) if self._signing_in.shown_by(request) else {}
            self._signing_in.forget(request)
            person = await logins.finish(request)
        except SignInError as error:
            return self._not_signed_in(request, str(error))
        response = RedirectResponse("/", 303)
        self._sessions.give(request, response, person, logins.settings.session_hours * 3600)
        return response

    def _not_signed_in(self, request: Request, problem: str = "") -> Response:
        if "text/html" in request.headers.get("accept", ""):
            note = problem and f'<p class="note bad" role="alert">{escape(problem)}</p>'
            ways = _BY_TOKEN
            if self._logins:  # Signing in must begin under the name that the provider sends the browser back to.
                ways = _BY_LOGIN.format(origin=escape(self._logins.settings.public_url or ""), by_token=_BY_TOKEN)
            page = _SIGN_IN.format(style=_STYLE_PATH, problem=note, ways=ways)
            response: Response = HTMLResponse(page, 401)
        else:
            remedy = "Sign in with the address that sooner printed, or send Authorization: Bearer TOKEN."
            response = _refusal(401, f"{problem} {remedy}".strip())
        response.headers["www-authenticate"] = "Bearer"
        return response


def _same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


def _refusal(status: int, detail: str) -> Response:
    return JSONResponse({"detail": detail}, status)


class Server(uvicorn.Server):
    """A guarded application on a socket that is already listening, so that `url` works at once. Port 0 picks one."""

    def __init__(
        self,
        app: ASGIApp,
        *,
        host: str = LOOPBACK,
        port: int = 0,
        token: str | None = None,
        names: tuple[str, ...] = (),
        logins: Logins | None = None,
    ) -> None:
        self.token = token or new_token()
        self.socket = listen(host, port)
        address, port = self.socket.getsockname()[:2]
        self.loopback = ipaddress.ip_address(address).is_loopback
        shown = socket.gethostname() if ipaddress.ip_address(address).is_unspecified else host
        self.origin = f"http://[{shown}]:{port}" if ":" in shown else f"http://{shown}:{port}"
        self.url = f"{self.origin}/?{urlencode({'token': self.token})}"
        # Under another name, a server on loopback can be reached only through a proxy.
        tls_hosts = names if self.loopback else ()
        if logins and (public := urlsplit(logins.settings.public_url or "")).scheme == "https" and public.hostname:
            names, tls_hosts = (*names, public.hostname), (*tls_hosts, public.hostname)
        guard = Guard(app, self.token, (shown, *names), logins)
        super().__init__(quiet_config(Protections(guard, tls_hosts=tls_hosts)))

    def serve_forever(self) -> None:
        self.run([self.socket])


def serve(
    app: ASGIApp,
    title: str,
    *,
    host: str = LOOPBACK,
    port: int = 0,
    token: str | None = None,
    names: tuple[str, ...] = (),
    logins: Logins | None = None,
    browser: bool = False,
) -> None:
    """Print the address to stdout, and serve until interrupted."""
    server = Server(app, host=host, port=port, token=token, names=names, logins=logins)
    print(f"{title} is at this address, which holds its login token. Press Ctrl-C to stop.", file=sys.stderr)
    print(server.url, flush=True)
    if logins:
        public = logins.settings.public_url or server.origin
        print(f"Staff sign in at {public}. The provider must allow {public}{CALLBACK_PATH}.", file=sys.stderr)
    if not server.loopback:
        print("Warning: other machines can reach it, and it is not encrypted. Put it behind TLS.", file=sys.stderr)
    if browser and _has_screen():
        webbrowser.open(server.origin if logins else server.url)
    with suppress(KeyboardInterrupt):
        server.serve_forever()


def _has_screen() -> bool:
    """Without one, `webbrowser` would start a text browser in this terminal."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
