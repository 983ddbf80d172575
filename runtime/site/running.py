"""Runs the parts of a site in the foreground until they are told to stop."""

import asyncio
import sys
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection

from sooner.broker.logs import warn
from sooner.broker.site.daemon import run_broker
from sooner.broker.site.files import locked
from sooner.runtime.site.daemons import run_department, run_patients
from sooner.runtime.site.folders import KEYS, Part, read_part, watch_part
from sooner.runtime.site.processes import Child, Supervisor
from sooner.schedule.errors import Fault, InputError, SoonerError

_LOOK_SECONDS = 1.0


def run_part(part: Part, lifeline: Connection | None = None) -> None:
    """Whenever its settings, its key or the hospital change, the part starts afresh with them."""
    if part.settings.added:
        remedy = "Name the part's own folder. To give that part this key, copy secret.key into it."
        raise InputError(Fault(str(part.folder), "this is the folder of an added key, and has no databases.", remedy))
    supervisor = Supervisor(lifeline)
    with locked(part.folder):
        while not supervisor.stopped:
            _run_until_changed(read_part(part.folder), supervisor)


def run_all(parts: list[Part]) -> None:
    """A part that dies is started again. One that refuses to start at all stops the others."""
    supervisor = Supervisor(stop_seconds=8)
    refusals: list[SoonerError] = []

    def on_refusal(_: Child, error: SoonerError) -> None:
        refusals.append(error)
        supervisor.stop()

    def on_first_end(part: Part, child: Child, status: int) -> None:
        warn("process ended, and is started again", process=child.name, status=str(status))
        supervisor.keep(child.name, partial(run_part, part))

    for part in parts:
        if part.settings.role == "operator":
            supervisor.start("announcer", partial(_announce_ready, part), lambda *_: None)
        elif part.is_daemon:
            name = part.settings.department or part.settings.role
            supervisor.start(name, partial(_first_run, part), partial(on_first_end, part), on_refusal)
    supervisor.run()
    if refusals:
        raise refusals[0]


def _first_run(part: Part, pipe: Connection) -> None:
    try:
        run_part(part, pipe)
        return
    except SoonerError as error:
        refusal = error
    except OSError as error:
        refusal = SoonerError(f"{error.filename or part.folder}: {error.strerror}.\n  Check the folder and the disk.")
    with suppress(BrokenPipeError):  # another part has refused first
        pipe.send(refusal)


def _announce_ready(part: Part, pipe: Connection) -> None:
    """Say when every part answers."""
    session = part.session()

    async def wait() -> None:
        async with session:
            while not pipe.poll():
                if await session.ready(0.1):
                    print(f"The site is up at {part.settings.broker}. Ctrl-C stops it.", file=sys.stderr)
                    return

    asyncio.run(wait())


def _run_until_changed(part: Part, supervisor: Supervisor) -> None:
    fresh, settings = watch_part(part), part.settings
    credentials, hospital = part.credentials, part.hospital

    def changed() -> bool:
        if found := fresh():
            warn("settings changed, so starting afresh", part=part.name)
        return found is not None

    def look() -> None:
        if changed():
            supervisor.interrupt()
        supervisor.after(_LOOK_SECONDS, look)

    if settings.role == "broker":
        files = part.folder / KEYS, part.folder / "trace.db"
        run_broker(part.listen, credentials.secret_key, *files, hospital, lambda: not (supervisor.stopped or changed()))
        return
    supervisor.after(_LOOK_SECONDS, look)
    if settings.role == "department":
        run_department(supervisor, part.folder, credentials, hospital, settings.department)
    else:
        run_patients(supervisor, part.folder, credentials, hospital, settings.processes)
