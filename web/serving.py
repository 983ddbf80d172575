"""What every page that sooner serves has in common, whoever may see it: a socket, strict headers and a size limit.

None of it knows about logins, so that pages with a token (`web.guard`) and pages without one can share it.
"""

import os
import socket
import traceback
from pathlib import Path

import uvicorn
from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sooner.broker.logs import warn
from sooner.schedule.errors import Fault, InputError

LOOPBACK = "127.0.0.1"
MOST_BODY_BYTES = 1 << 20
_HEADERS = {
    b"content-security-policy": (
        b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        b"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    b"cache-control": b"no-store",
    b"cross-origin-opener-policy": b"same-origin",
    b"cross-origin-resource-policy": b"same-origin",
    b"referrer-policy": b"same-origin",
    b"x-content-type-options": b"nosniff",
}


class Protections:
    """Wraps an application: it adds the headers, refuses a large body, and tells it when the browser speaks HTTPS."""

    def __init__(self, app: ASGIApp, *, most_bytes: int = MOST_BODY_BYTES, tls_hosts: tuple[str, ...] = ()) -> None:
        """`tls_hosts` are the names of TLS proxies, for a proxy that does not send `X-Forwarded-Proto`."""
        self._app = app
        self._most_bytes = most_bytes
        self._tls_hosts = {host.lower() for host in tls_hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        if scope["type"] != "http":
            await send({"type": "websocket.close", "code": 1008})
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                theirs = [pair for pair in message.get("headers", ()) if pair[0].lower() not in _HEADERS]
                message = {**message, "headers": [*theirs, *_HEADERS.items()]}
            await send(message)

        if self._behind_tls(scope):
            scope["scheme"] = "https"
        try:
            await self._run_with_limit(scope, receive, send_with_headers)
        except Exception as error:
            # The server's own log is off, since an exception's text may quote patient data.
            place = traceback.extract_tb(error.__traceback__)[-1]
            warn("request failed", error=type(error).__name__, at=f"{Path(place.filename).name}:{place.lineno}")
            raise

    def _behind_tls(self, scope: Scope) -> bool:
        """Anyone may claim it: all that follows is a stricter cookie and an https redirect, for that sender alone."""
        headers = Headers(scope=scope)
        if stated := headers.get("x-forwarded-proto"):
            return stated.partition(",")[0].strip().lower() == "https"
        name, _, port = headers.get("host", "").lower().partition(":")
        proxied = name in self._tls_hosts and port != str(port_of(scope))
        return proxied or "proto=https" in headers.get("forwarded", "").lower().replace('"', "")

    async def _run_with_limit(self, scope: Scope, receive: Receive, send: Send) -> None:
        """A body is counted as the application reads it, since a chunked one states no length."""
        stated = int(Headers(scope=scope).get("content-length", 0))
        count = 0

        def too_large() -> bool:
            return max(stated, count) > self._most_bytes

        async def counted() -> Message:
            nonlocal count
            message = await receive()
            count += len(message.get("body", b""))
            return {"type": "http.disconnect"} if too_large() else message

        async def unless_too_large(message: Message) -> None:
            if not too_large():
                await send(message)

        try:
            if not too_large():
                await self._app(scope, counted, unless_too_large)
        except Exception:
            if not too_large():
                raise
        if too_large():
            detail = f"The request is larger than the limit of {self._most_bytes:,} bytes. Nothing was changed."
            await JSONResponse({"detail": detail}, 413)(scope, receive, send)


def port_of(scope: Scope) -> int:
    """The port that this server listens on."""
    return int((scope.get("server") or ("", 0))[1])


def quiet_config(app: ASGIApp) -> uvicorn.Config:
    """With no access log, because addresses hold tokens and patients' ids, and no trust in a proxy's other headers."""
    return uvicorn.Config(
        app,
        log_level="critical",
        access_log=False,
        server_header=False,
        ws="none",
        proxy_headers=False,
        timeout_graceful_shutdown=1,
    )


def listen(host: str, port: int) -> socket.socket:
    """A socket that is already listening. Port 0 takes any free one."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "no such address"
        remedy = "Choose another --port (0 takes any free one), or a --host that is an address of this machine."
        raise InputError(Fault(f"{host}:{port}", f"cannot listen here: {cause}.", remedy)) from None
    # asyncio sets this only on sockets of its own making. Without it each answer's body waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
