"""A folder of results: all of it appears or none, and never in place of the user's input."""

import os
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sooner.runtime.local.scratch import scratch_folder
from sooner.schedule.errors import Fault, InputError


def refuse_to_overwrite(out: Path, names: Iterable[str], inputs: Iterable[Path | None]) -> None:
    remedy = "Pass another folder as --out."
    if out.exists() and not out.is_dir():
        raise InputError(Fault(f"--out {out}", "this is a file, not a folder.", remedy))
    given = [path for path in inputs if path and path.exists()]
    if any(out.is_dir() and out.samefile(path) for path in given):
        raise InputError(Fault(f"--out {out}", "the result would be written among your input.", remedy))
    for target in (out / name for name in names):
        if target.is_dir():
            raise InputError(Fault(str(target), "a folder stands where a result file must go.", remedy))
        for path in given:
            if target.exists() and target.samefile(path):
                raise InputError(Fault(f"--out {out}", f"the result would overwrite your input, {path}.", remedy))


@contextmanager
def staged(out: Path) -> Iterator[Path]:
    """A folder to write in, on the same disk as `out`. Its files move there if the block ends well."""
    nearest = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(Fault(f"--out {out}", f"{nearest} is not a folder that you can write in.", "Pass another."))
    with scratch_folder(nearest, ".sooner-") as scratch:
        (stage := scratch / "result").mkdir()
        yield stage
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
        try:
            if out.exists():
                for file in stage.iterdir():
                    file.replace(out / file.name)
            else:
                out.parent.mkdir(parents=True, exist_ok=True)
                stage.rename(out)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
