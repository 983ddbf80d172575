"""A real site for experiments and tests: the daemons that a hospital runs, started as it would start them."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

import psutil

from sooner.runtime.site.folders import SETTINGS, connect
from sooner.runtime.site.session import BlockingSession, Session
from sooner.runtime.site.setup import create_site
from sooner.schedule.errors import SoonerError
from sooner.schedule.hospital import Hospital

COMMAND = sys.executable, "-m", "sooner.cli"


def free_address() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class Rig:
    """A part is "broker", "patients", a department's name, or "up" for all of them. Each has a process group."""

    def __init__(
        self,
        path: Path,
        hospital: Hospital,
        address: str | None = None,
        prefixes: Mapping[str, Sequence[str]] | None = None,
        store: str = "",
    ) -> None:
        self.path = path
        self.hospital = replace(hospital, broker_address=address or free_address())
        self.parts = ["broker", "patients", *dict.fromkeys(r.department for r in hospital.resources.values())]
        self.daemons: dict[str, subprocess.Popen[bytes]] = {}
        self._prefixes = prefixes or {}
        self._log = path.with_name(f"{path.name}.log")
        create_site(path, self.hospital, store=store)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill(*self.daemons)

    @property
    def log(self) -> str:
        return self._log.read_text()

    def limit_processes(self, most: int) -> None:
        with (self.path / "patients" / SETTINGS).open("a") as settings:
            settings.write(f"processes = {most}\n")

    def start(self, *parts: str, folder: Path | None = None, env: Mapping[str, str] | None = None) -> None:
        """With `folder`, from a copy of the site. Such a daemon is then named like "patients@FOLDER"."""
        for part in parts:
            site = folder or self.path
            words = [part, site] if part in ("broker", "patients", "up") else ["department", site, part]
            with self._log.open("ab") as log:
                self.daemons[f"{part}@{folder.name}" if folder else part] = subprocess.Popen(
                    [*self._prefixes.get(part, ()), *COMMAND, *map(str, words)],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                    env={**os.environ, **(env or {})},
                )

    def kill(self, *parts: str) -> None:
        """kill -9, to every process of each part."""
        for part in parts:
            daemon = self.daemons.pop(part)
            with suppress(ProcessLookupError):
                os.killpg(daemon.pid, signal.SIGKILL)
            daemon.wait()

    def signal(self, number: int, *parts: str) -> None:
        for part in parts:
            os.killpg(self.daemons[part].pid, number)

    def stop(self, *parts: str) -> None:
        for part in parts:
            self.daemons[part].terminate()
        for part in parts:
            self.daemons[part].wait(20)
            del self.daemons[part]

    def processes(self, *parts: str) -> list[psutil.Process]:
        """The daemons of these parts, or of all, with everything that they have started."""
        found = []
        for part in parts or self.daemons:
            with suppress(psutil.NoSuchProcess):
                daemon = psutil.Process(self.daemons[part].pid)
                found += [daemon, *daemon.children(recursive=True)]
        return found

    def cpu_seconds(self, *others: psutil.Process) -> float:
        """Of the site's processes and any others, and of their children that have ended."""
        used = 0.0
        for process in *self.processes(), *others:
            with suppress(psutil.NoSuchProcess):
                used += sum(process.cpu_times()[:4])
        return used

    def session(self, department: str | None = None) -> Session:
        return connect(self.path, department)

    def connect(self, department: str | None = None) -> BlockingSession:
        return BlockingSession(self.session(department))

    def wait(self, seconds: float = 90) -> None:
        with self.connect() as site:
            if not site.wait(site.session.ready(seconds)):
                raise SoonerError(f"The site did not come up. Its log ends:\n{self.log[-2_000:]}")
