"""The portal as one application: the pages, and a sender for each gateway that runs for as long as they are served."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from starlette.applications import Starlette
from starlette.types import ASGIApp

from sooner.web.portal.gateways import Gateway
from sooner.web.portal.pages import Pages
from sooner.web.portal.portal import Portal
from sooner.web.portal.sender import Sender
from sooner.web.serving import Protections

_MOST_FORM_BYTES = 64 << 10
_FINISH_SECONDS = 15
"""How long a stop waits for the message in hand."""


def portal_app(portal: Portal, gateways: Sequence[Gateway]) -> ASGIApp:
    pages = Pages(portal)

    def report() -> None:
        trouble = " ".join(sender.trouble for sender in senders if sender.trouble)
        now = time.time()
        portal.session.report(trouble or None, now - min(sender.behind_since or now for sender in senders))

    senders: list[Sender] = [Sender(portal, gateway, report) for gateway in gateways]

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        async with portal.session:
            for sender in senders:
                portal.session.watch(sender.wake)
            running = [asyncio.create_task(sender.run()) for sender in senders]
            yield
            for sender in senders:
                sender.stop()
            if running:
                await asyncio.wait(running, timeout=_FINISH_SECONDS)

    app = Starlette(routes=pages.routes(), exception_handlers={404: pages.not_found}, lifespan=lifespan)
    app.router.redirect_slashes = False  # such a redirect would be built from the Host header
    return Protections(app, most_bytes=_MOST_FORM_BYTES)
