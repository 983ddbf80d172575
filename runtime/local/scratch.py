"""A private folder that goes away when its owner does, even after kill -9."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Outlives the owner just long enough to see its pipe close. The folder is an argument, never part of the script.
_JANITOR = 'exec 3<&0; (read line <&3; rm -rf -- "$1") &'


@contextmanager
def scratch_folder(parent: Path | None = None, prefix: str = "sooner-") -> Iterator[Path]:
    folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent)).absolute()
    try:
        janitor = subprocess.Popen(
            ["/bin/sh", "-c", _JANITOR, "janitor", str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        janitor.wait()
        try:
            yield folder
        finally:
            janitor.communicate(b"\n")
    finally:
        shutil.rmtree(folder, ignore_errors=True)
