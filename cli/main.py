"""The entry point: gathers the commands and turns errors into messages and exit statuses."""

import importlib
import pkgutil
import sys

import typer

from sooner.cli import commands
from sooner.cli.stdout import outlast_reader
from sooner.schedule.errors import Fault, InputError, SoonerError

_FIRST_PANELS = {"Improve a book": 0, "Live site": 1}


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sooner {version('sooner')}")
        raise typer.Exit


def build_app() -> typer.Typer:
    # Typer's own tracebacks print local variables, which here are patient data.
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def sooner(
        version: bool = typer.Option(
            False, "--version", callback=_show_version, is_eager=True, help="Show the version."
        ),
    ) -> None:
        """Get hospital patients seen sooner without making anyone worse off."""

    for module in pkgutil.walk_packages(commands.__path__, f"{commands.__name__}."):
        if register := getattr(importlib.import_module(module.name), "register", None):
            register(app)
    # Help lists its panels as they first appear, and a newcomer starts with a book.
    app.registered_commands.sort(
        key=lambda command: _FIRST_PANELS.get(str(command.rich_help_panel), len(_FIRST_PANELS))
    )
    return app


def main() -> None:
    outlast_reader()
    try:
        try:
            build_app()(prog_name="sooner")
        finally:
            print(end="", flush=True)  # so that a fault in the last write is reported like any other
    except SoonerError as error:
        _stop(error)
    except OSError as error:
        place = str(error.filename or "sooner")
        _stop(
            InputError(
                Fault(place, f"{error.strerror or error}.", "Check the path, its permissions and the free space.")
            )
        )


def _stop(error: SoonerError) -> None:
    print(error, file=sys.stderr)
    sys.exit(error.exit_status)
