"""What stands before every page that sooner serves: a login token, and no trust in other sites or host names."""

import ipaddress
import os
import secrets
import socket
import sys
import traceback
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urlsplit

import uvicorn
from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sooner.broker.logs import warn
from sooner.schedule.errors import Fault, InputError

LOOPBACK = "127.0.0.1"
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "cache-control": "no-store",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}
_SIGN_IN = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sign in - sooner</title><link rel="icon" href="data:,">
<main><h1>Sign in</h1><p>Open the address that sooner printed when it started, or enter the token from it.</p>
<form action="/"><label>Token <input name="token" type="password" required autofocus></label>
<button>Sign in</button></form></main></html>"""


def new_token() -> str:
    return secrets.token_urlsafe(24)


class Guard:
    """Wraps an application. A browser signs in at `?token=`, and a script sends `Authorization: Bearer`."""

    def __init__(self, app: ASGIApp, token: str, hosts: tuple[str, ...] = ()) -> None:
        """`hosts` are the names, beside localhost and any numeric address, under which the pages may be asked for."""
        if not token:
            raise ValueError("a guard needs a token")
        self._app = app
        self._token = token
        self._hosts = {"localhost", *(host.lower() for host in hosts)}
        # Browsers share a host's cookies between its ports, so the cookie is not the token and dies with the server.
        self._session = new_token()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        if scope["type"] != "http":
            await send({"type": "websocket.close", "code": 1008})
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                ours = {name.encode(): value.encode() for name, value in _HEADERS.items()}
                theirs = [pair for pair in message.get("headers", ()) if pair[0].lower() not in ours]
                message = {**message, "headers": [*theirs, *ours.items()]}
            await send(message)

        try:
            await (self._intercept(HTTPConnection(scope)) or self._app)(scope, receive, send_with_headers)
        except Exception as error:
            # The server's own log is off, since an exception's text may quote patient data.
            place = traceback.extract_tb(error.__traceback__)[-1]
            warn("request failed", error=type(error).__name__, at=f"{Path(place.filename).name}:{place.lineno}")
            raise

    def _intercept(self, request: HTTPConnection) -> Response | None:
        headers, reading = request.headers, request.scope["method"] in ("GET", "HEAD")
        host = headers.get("host", "")
        if not self._known(host):
            return _refusal(421, "This server does not answer to that host name. Use the address that it printed.")
        origin, site = headers.get("origin"), headers.get("sec-fetch-site", "none")
        foreign = site not in ("none", "same-origin") or origin not in (None, f"http://{host}", f"https://{host}")
        cookie = f"sooner-{(request.scope.get('server') or ('', 0))[1]}"
        if reading and "token" in request.query_params:
            return self._sign_in(request, cookie)
        # A link followed from elsewhere shows its page to the user alone.
        if foreign and not (reading and headers.get("sec-fetch-dest") == "document"):
            return _refusal(403, "Requests from other sites are refused.")
        if _same(headers.get("authorization", ""), f"Bearer {self._token}"):
            return None
        if not _same(request.cookies.get(cookie, ""), self._session):
            return _not_signed_in(request)
        if not reading and origin is None:
            return _refusal(403, "A change must come from this server's own page, or carry the token.")
        return None

    def _known(self, host: str) -> bool:
        """A name that an attacker points at this machine would make their page the same origin. A number cannot."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return "@" not in host and (name in self._hosts or bool(ipaddress.ip_address(name)))
        except ValueError:
            return False

    def _sign_in(self, request: HTTPConnection, cookie: str) -> Response:
        if not _same(request.query_params["token"], self._token):
            return _not_signed_in(request)
        rest = urlencode([pair for pair in request.query_params.multi_items() if pair[0] != "token"])
        path = "/" + request.scope["path"].lstrip("/\\")
        response = RedirectResponse(f"{path}?{rest}" if rest else path, 303)
        response.set_cookie(cookie, self._session, httponly=True, samesite="lax")
        return response


def _same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


def _refusal(status: int, detail: str) -> Response:
    return JSONResponse({"detail": detail}, status)


def _not_signed_in(request: HTTPConnection) -> Response:
    if "text/html" in request.headers.get("accept", ""):
        response: Response = HTMLResponse(_SIGN_IN, 401)
    else:
        response = _refusal(401, "Sign in with the address that sooner printed, or send Authorization: Bearer TOKEN.")
    response.headers["www-authenticate"] = "Bearer"
    return response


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
    ) -> None:
        self.token = token or new_token()
        self.socket = _listen(host, port)
        address, port = self.socket.getsockname()[:2]
        self.loopback = ipaddress.ip_address(address).is_loopback
        shown = socket.gethostname() if ipaddress.ip_address(address).is_unspecified else host
        self.origin = f"http://[{shown}]:{port}" if ":" in shown else f"http://{shown}:{port}"
        self.url = f"{self.origin}/?{urlencode({'token': self.token})}"
        # No access log: addresses hold the token and patients' ids.
        options: dict[str, Any] = {"log_level": "critical", "access_log": False, "server_header": False, "ws": "none"}
        guard = Guard(app, self.token, (shown, *names))
        super().__init__(uvicorn.Config(guard, proxy_headers=False, timeout_graceful_shutdown=1, **options))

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
    browser: bool = False,
) -> None:
    """Print the address to stdout, and serve until interrupted."""
    server = Server(app, host=host, port=port, token=token, names=names)
    print(f"{title} is at this address, which holds its login token. Press Ctrl-C to stop.", file=sys.stderr)
    print(server.url, flush=True)
    if not server.loopback:
        print("Warning: other machines can reach it, and it is not encrypted. Put it behind TLS.", file=sys.stderr)
    if browser and _has_screen():
        webbrowser.open(server.url)
    with suppress(KeyboardInterrupt):
        server.serve_forever()


def _has_screen() -> bool:
    """Without one, `webbrowser` would start a text browser in this terminal."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "no such address"
        remedy = "Choose another --port (0 takes any free one), or a --host that is an address of this machine."
        raise InputError(Fault(f"{host}:{port}", f"cannot listen here: {cause}.", remedy)) from None
