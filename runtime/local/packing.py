"""How many agents share a process, given what the machine allows."""

import math
import resource
from collections.abc import Sequence
from pathlib import Path

import psutil

from sooner.agents.machine import InitialState
from sooner.protocols.message import role_of

_PROCESS_BYTES = 10 << 20
_FILES_PER_PROCESS, _SPARE_FILES = 2, 48
_THREADS_PER_PROCESS, _SPARE_THREADS = 3, 200


def pack(
    initials: Sequence[InitialState], agents_per_process: int | None
) -> tuple[list[list[InitialState]], tuple[str, ...]]:
    """The agents of each process, and a note if they had to share more than was asked."""
    wanted = math.ceil(len(initials) / (agents_per_process or 1))
    allowed, shortage = min(_limits(wanted))
    count = max(min(wanted, allowed), 1)
    # Resources do most of the work, so they are dealt out first.
    ordered = sorted(initials, key=lambda initial: role_of(initial.address) != "resource")
    groups = [ordered[index::count] for index in range(min(count, len(ordered)))]
    if count >= wanted:
        return groups, ()
    return groups, (
        f"There is too little {shortage} for {wanted:,} processes, so {len(initials):,} agents share {count:,}.",
    )


def _limits(wanted: int) -> list[tuple[int, str]]:
    files = _raise_file_limit(wanted * _FILES_PER_PROCESS + _SPARE_FILES + psutil.Process().num_fds())
    limits = [
        (_available_bytes() // 2 // _PROCESS_BYTES, "free memory"),
        ((files - _SPARE_FILES - psutil.Process().num_fds()) // _FILES_PER_PROCESS, "room for file descriptors"),
    ]
    threads = resource.getrlimit(resource.RLIMIT_NPROC)[0]
    for most in (None if threads == resource.RLIM_INFINITY else threads, _cgroup_room("pids.max", "pids.current")):
        if most is not None:
            limits.append(((most - _SPARE_THREADS) // 2 // _THREADS_PER_PROCESS, "room in the process table"))
    return limits


def _raise_file_limit(needed: int) -> int:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return needed
    try:
        raised = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
    except (ValueError, OSError):
        return soft
    return raised


def _available_bytes() -> int:
    rooms = [
        psutil.virtual_memory().available,
        _cgroup_room("memory.max", "memory.current"),
        _cgroup_room("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes"),
    ]
    return min(room for room in rooms if room is not None)


def _cgroup_room(limit: str, used: str) -> int | None:
    """What a container has left, which the machine's own figures do not show."""
    try:
        folder = Path("/sys/fs/cgroup")
        return int((folder / limit).read_text()) - int((folder / used).read_text())
    except (OSError, ValueError):
        return None
