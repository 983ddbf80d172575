"""`sooner portal`."""

import os
import re
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.cli.site_access import PANEL, SiteArgument
from sooner.schedule.errors import Fault, InputError, require_extra

if TYPE_CHECKING:
    from sooner.schedule.spans import Span


def portal(
    site: SiteArgument,
    public_url: Annotated[
        str, typer.Option(metavar="URL", help="Where patients reach it: https, unless on loopback.", show_default=False)
    ],
    port: Annotated[int, typer.Option(min=1, max=65_535, metavar="N", help="The port to listen on.")] = 8570,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    hospital_name: Annotated[str, typer.Option(metavar="TEXT", help="Who the pages and messages are from.")] = "",
    hospital_phone: Annotated[str, typer.Option(metavar="NUMBER", help="What patients call for help.")] = "",
    quiet_hours: Annotated[
        str, typer.Option(metavar="FROM-TO", help="No SMS in these hours of the hospital's zone, or `none`.")
    ] = "21:00-08:00",
    calling_code: Annotated[str, typer.Option(metavar="N", help="For phone numbers without one, such as 31.")] = "",
    link_days: Annotated[float, typer.Option(metavar="N", help="How long a link works.")] = 30,
    language: Annotated[str, typer.Option(metavar="CODE", help="For patients whose own has no translation.")] = "en",
    translations: Annotated[Path | None, typer.Option(metavar="DIR", help="Your own catalogues, as de.po.")] = None,
) -> None:
    """Serve patients' own pages, and send their messages through SOONER_EMAIL and SOONER_SMS."""
    require_extra("portal", "apprise", "babel")
    import uvicorn

    from sooner.broker.site.files import locked
    from sooner.cli.options import warn
    from sooner.runtime.site.setup import service_part
    from sooner.web.portal.app import portal_app
    from sooner.web.portal.gateways import gateways_from
    from sooner.web.portal.portal import Portal
    from sooner.web.portal.settings import Settings, checked_public_url
    from sooner.web.serving import listen, quiet_config

    if not 0 < link_days <= 366:
        raise InputError(Fault("--link-days", "it is not between 0 and 366.", "Give a number such as 30."))
    if not (code := re.fullmatch(r"(?:\+|00)?([1-9][0-9]{0,2})|", calling_code)):
        raise InputError(Fault("--calling-code", "this is not a country's code.", "Give it as 31 or +31."))
    settings = Settings(
        public_url=checked_public_url(public_url),
        hospital_name=" ".join(hospital_name.split()),
        hospital_phone=" ".join(hospital_phone.split()),
        language=language,
        translations=translations,
        link_days=link_days,
        quiet_hours=_quiet_hours(quiet_hours),
        calling_code=code[1] or "",
    )
    gateways = gateways_from(os.environ, settings)
    part = service_part(site, "portal")
    server = uvicorn.Server(quiet_config(portal_app(Portal(part, settings), gateways)))
    with locked(part.folder), listen(host, port) as listener:
        if not gateways:
            warn(["Neither SOONER_EMAIL nor SOONER_SMS is set, so no message and no link is sent."])
        for number in signal.SIGINT, signal.SIGTERM:  # uvicorn raises it again once it has stopped
            signal.signal(number, server.handle_exit)
        print(f"The portal is at {settings.public_url}, and listens on {host}:{port}. Ctrl-C stops it.", flush=True)
        server.run([listener])


def _quiet_hours(text: str) -> tuple["Span", ...]:
    from sooner.formats.tables.options import parsed
    from sooner.formats.values.week import parse_hours

    return () if text.strip().lower() in ("", "none") else tuple(parsed("--quiet-hours", text, parse_hours))


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=PANEL)(portal)
