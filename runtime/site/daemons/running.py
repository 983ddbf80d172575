"""Runs the parts of a site in the foreground until they are told to stop.

A part takes up new settings by starting afresh. That is safe at any moment, since agents must survive a crash anyway.
"""

import asyncio
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

from sooner.broker.logs import warn
from sooner.broker.site.daemon import run_broker
from sooner.broker.site.erasing import catch_up
from sooner.broker.site.files import locked, pause
from sooner.broker.site.shelf import FolderShelf
from sooner.runtime.site.daemons.agents import run_department, run_patients
from sooner.runtime.site.folders import Part, own_parts, read_part, watch_part
from sooner.runtime.site.places import place_of
from sooner.runtime.site.postgres import Postgres, UnreachableError, await_lease
from sooner.runtime.site.processes import Child, Supervisor, describe
from sooner.schedule.errors import Fault, InputError, SoonerError

_LOOK_SECONDS, _STANDBY_SECONDS = 1.0, 0.5


def run_part(part: Part, lifeline: Connection | None = None) -> None:
    """Whenever its settings, its key or the hospital change, the part starts afresh with them."""
    if part.settings.added:
        remedy = "Name the part's own folder. To give that part this key, copy secret.key into it."
        raise InputError(Fault(str(part.folder), "this is the folder of an added key, and has no databases.", remedy))
    supervisor = Supervisor(lifeline)
    with locked(part.folder):
        while not supervisor.stopped:
            _run_until_changed(read_part(part.folder), supervisor)


def run_all(site: Path) -> None:
    """A part that dies is started again. One that refuses to start with the others stops them."""
    supervisor = Supervisor(stop_seconds=8)
    refusals: list[SoonerError] = []
    parts = own_parts(site)
    if not any(part.is_daemon for part in parts):
        remedy = "Name the folder that holds the broker, the patient agents or a department."
        raise InputError(Fault(str(site), "there is nothing to run here.", remedy))
    known = {part.name for part in parts}

    def on_refusal(_: Child, error: SoonerError) -> None:
        refusals.append(error)
        supervisor.stop()

    def on_first_end(part: Part, child: Child, status: int) -> None:
        warn("process ended, and is started again", process=child.name, status=str(status))
        supervisor.keep(child.name, partial(run_part, part))

    def look_for_departments() -> None:
        """`sooner update` may have added one."""
        supervisor.after(_LOOK_SECONDS, look_for_departments)
        with suppress(SoonerError, OSError):
            for part in own_parts(site):
                if part.settings.role == "department" and part.name not in known:
                    known.add(part.name)
                    supervisor.keep(part.settings.department, partial(run_part, part))

    for part in parts:
        if part.settings.role == "operator":
            supervisor.start("announcer", partial(_announce_ready, part), lambda *_: None)
        elif part.is_daemon:
            name = part.settings.department or part.settings.role
            supervisor.start(name, partial(_first_run, part), partial(on_first_end, part), on_refusal)
    supervisor.after(_LOOK_SECONDS, look_for_departments)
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
    fresh = watch_part(part)

    def changed() -> bool:
        if found := fresh():
            warn("settings changed, so starting afresh", part=part.name)
        return found is not None

    def look() -> None:
        if changed():
            supervisor.interrupt()
        supervisor.after(_LOOK_SECONDS, look)

    if part.settings.role == "broker":
        _run_broker(part, lambda: not (supervisor.stopped or changed()))
        return
    supervisor.after(_LOOK_SECONDS, look)
    (run_department if part.settings.role == "department" else run_patients)(supervisor, part)


def _run_broker(part: Part, going_on: Callable[[], bool]) -> None:
    settings, trace = part.settings, part.folder / "trace.db"
    secret_key, hospital, place = part.secret_key, part.hospital, place_of(part.folder)
    if not settings.store:
        run_broker(part.listen, secret_key, FolderShelf(part.folder), place, trace, hospital, going_on)
        return

    def wait(store: Postgres | None) -> bool:
        if store:
            catch_up(trace, store)
        pause(_STANDBY_SECONDS)
        return going_on()

    if leased := await_lease(settings.store, settings.broker_key, "broker", wait):
        # The broker reads its keys over the lease's own connection at every tick, which keeps the lease and proves it.
        with closing(leased[0]) as shelf:
            try:
                run_broker(part.listen, secret_key, shelf, place, trace, hospital, going_on)
            except UnreachableError as error:
                warn("the shared store is lost, so the broker stands by", role="broker", **describe(error))
