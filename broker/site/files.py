"""Files that hold keys or patient data: only their owner can read them, and they appear whole or not at all."""

import fcntl
import os
import select
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sooner.schedule.errors import SoonerError

_LOCK_SECONDS = 2.0
"""The processes of a daemon that has just been killed take a moment to go."""


def private(name: str, flags: int) -> int:
    """An opener for `open`."""
    descriptor = os.open(name, flags, 0o600)
    hand_over(Path(name))
    return descriptor


def hand_over(path: Path) -> None:
    """What root makes goes to the owner of the folder that it is in, or the daemons could not read it."""
    if os.geteuid() == 0 and (folder := path.parent.stat()).st_uid:
        os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def touch(path: Path) -> None:
    os.close(private(str(path), os.O_CREAT | os.O_WRONLY))


def pause(seconds: float) -> None:
    """Unlike `time.sleep`, this works under libfaketime, with which operators and tests try out wrong clocks."""
    select.select([], [], [], seconds)


def write_private(path: Path, content: bytes) -> None:
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with open(scratch, "wb", opener=private) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, path)
    except BaseException:
        scratch.unlink(missing_ok=True)
        raise
    sync(path.parent)


def sync(path: Path) -> None:
    """Put a file's content, or a folder's list of names, on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_folder(path: Path) -> None:
    if not path.parent.exists():
        make_folder(path.parent)
    with suppress(FileExistsError):
        path.mkdir(mode=0o700)
        hand_over(path)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep a second daemon out. Forked children share the lock, so it lasts until the last of them has gone."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        deadline = time.monotonic() + _LOCK_SECONDS
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise SoonerError(
                        f"{folder}: a daemon is already running on this folder, and holds its lock.\n  Stop it first."
                    ) from None
                pause(0.02)
        yield
    finally:
        os.close(descriptor)
