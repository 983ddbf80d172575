"""A link's process: one record system, one key, one file, until it is told to stop."""

import asyncio
import signal
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from fnmatch import fnmatchcase

from sooner.broker.site.files import locked
from sooner.links.mirror import Mirror
from sooner.links.store import Store
from sooner.links.system import News, RecordSystem
from sooner.runtime.site.folders import Part, watch_part
from sooner.runtime.site.store import ChangedError
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital
from sooner.schedule.wording import listed, quoted

Connect = Callable[[Hospital, tuple[str, ...], Store, News], RecordSystem]
"""Makes the record system's side, given the movable resources."""

_WATCH_SECONDS = 2


def movable_resources(patterns: Sequence[str], hospital: Hospital) -> tuple[str, ...]:
    return tuple(name for name in hospital.resources if any(name == p or fnmatchcase(name, p) for p in patterns))


def check_patterns(patterns: Sequence[str], hospital: Hospital) -> None:
    remedy = f"Quote the pattern, and make it match one of {listed(list(hospital.resources), 'or')}."
    idle = [pattern for pattern in patterns if not movable_resources([pattern], hospital)]
    if idle:
        raise InputError(
            *(Fault(f"--movable {quoted(pattern)}", "it matches no resource.", remedy) for pattern in idle)
        )


def run_link(part: Part, patterns: Sequence[str], connect: Connect) -> None:
    """Until SIGINT or SIGTERM. Stopping at any point is safe, so it does not wait for a deal to end."""

    async def until_stopped() -> None:
        work = asyncio.ensure_future(serve_link(part, patterns, connect))
        for number in signal.SIGINT, signal.SIGTERM:
            asyncio.get_running_loop().add_signal_handler(number, work.cancel)
        with suppress(asyncio.CancelledError):
            await work

    with locked(part.folder):
        asyncio.run(until_stopped())


async def serve_link(part: Part, patterns: Sequence[str], connect: Connect) -> None:
    """It begins again from its file when the hospital file has changed, or a patient has been erased."""
    changed = watch_part(part)
    while True:
        with closing(Store(part.folder)) as store, suppress(ChangedError):
            news = News(store)
            system = connect(part.hospital, movable_resources(patterns, part.hospital), store, news)
            async with part.session() as session:
                work = [
                    asyncio.ensure_future(job) for job in (system.run(), Mirror(session, system, store, news).run())
                ]
                try:
                    while not (fresh := changed()) and not store.changed():
                        done, _ = await asyncio.wait(work, timeout=_WATCH_SECONDS, return_when=asyncio.FIRST_COMPLETED)
                        for task in done:
                            task.result()
                    part = fresh or part
                finally:
                    for task in work:
                        task.cancel()
                    await asyncio.gather(*work, return_exceptions=True)
