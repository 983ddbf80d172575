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
    browser: Annotated[bool, typer.Option(help="Open it in a browser, where there is a screen.")] = True,
) -> None:
    """Serve the schedulers' web page: the week, patients, bookings, closures and offers."""
    from sooner.runtime.site.folders import find_caller
    from sooner.web.desk.app import desk_app
    from sooner.web.guard import serve

    token = _read_token(token_file) if token_file else None
    part = find_caller(site, department)
    title = (
        f"The desk of {whose}" if (whose := part.settings.department) else "The operator's desk, with every department,"
    )
    serve(desk_app(part), title, host=host, port=port, token=token, names=tuple(names or ()), browser=browser)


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
