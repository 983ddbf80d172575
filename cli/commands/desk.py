"""`sooner desk`."""

from pathlib import Path
from typing import Annotated

import typer

from sooner.schedule.errors import Fault, InputError

_SHORTEST_TOKEN = 16


def desk(
    site: Annotated[Path, typer.Argument(help="The site's folder, or one department's.", show_default=False)],
    department: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use this department's key, and so show its schedule alone.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65_535, metavar="N", help="0 takes any free port.")] = 0,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="The address to listen on.")] = "127.0.0.1",
    names: Annotated[
        list[str] | None,
        typer.Option("--allow-host", metavar="NAME", help="A further host name to answer to, such as a TLS proxy's."),
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the login token. Default: a new token at every start.")
    ] = None,
    logins_file: Annotated[
        Path | None,
        typer.Option("--logins", metavar="FILE", help="Let staff sign in by OpenID Connect, as this TOML file says."),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open it in a browser, where there is a screen.")] = True,
) -> None:
    """Serve the schedulers' web page: calendars, patients, bookings, closures and calls to make."""
    from sooner.runtime.site.folders import find_caller, find_part
    from sooner.web.desk.app import desk_app
    from sooner.web.guard import serve
    from sooner.web.logins import EVERY_DEPARTMENT, read_logins

    token = _read_token(token_file) if token_file else None
    part = find_caller(site, department)
    whose = part.settings.department
    parts, logins = [part], None
    if logins_file:
        known = {resource.department for resource in part.hospital.resources.values()}
        logins = read_logins(logins_file, known, [whose] if whose else known)
        # Staff work with their department's own key, so that it is the agents who limit what they see.
        named = {name for names in logins.settings.groups.values() for name in names} - {EVERY_DEPARTMENT, whose}
        parts += [find_part(site, "department", name) for name in sorted(named)]
    title = f"The desk of {whose}" if whose else "The operator's desk, with every department,"
    hosts = tuple(names or ())
    serve(desk_app(*parts), title, host=host, port=port, token=token, names=hosts, logins=logins, browser=browser)


def _read_token(path: Path) -> str:
    remedy = f"Put {_SHORTEST_TOKEN} or more random letters and digits in it, such as `openssl rand -hex 24` prints."
    try:
        token = path.read_text("utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(Fault(str(path), f"{error.strerror}.", remedy)) from None
    if len(token) < _SHORTEST_TOKEN or not all("!" <= letter <= "~" for letter in token):
        raise InputError(Fault(str(path), "the token is too short, or is not one word of plain ASCII.", remedy))
    return token


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Live site")(desk)
