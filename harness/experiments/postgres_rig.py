"""A PostgreSQL server of its own for an experiment or a test, on a free loopback port."""

import os
import shutil
import subprocess
import tempfile
from itertools import count
from pathlib import Path
from typing import Self

from sooner.harness.experiments.site_rig import free_address
from sooner.schedule.errors import SoonerError, require_extra


def server_programs() -> Path | None:
    """Debian keeps them off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else None


class PostgresRig:
    def __init__(self) -> None:
        require_extra("postgres", "psycopg", "psycopg_pool")
        if (programs := server_programs()) is None:
            raise SoonerError("This needs a PostgreSQL server.\n  On Debian: apt-get install postgresql")
        self._programs = programs
        self._port = free_address().rpartition(":")[2]
        self._user = "nobody" if os.geteuid() == 0 else None  # the server will not run as root
        self._names = count()

    def __enter__(self) -> Self:
        self._folder = Path(tempfile.mkdtemp(prefix="sooner-postgres-"))
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "--username=sooner", "--auth=trust", "--no-sync", "--encoding=UTF8", "--locale=C")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.crash()
        finally:
            shutil.rmtree(self._folder)

    def start(self) -> None:
        options = f"-p {self._port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "--wait", "--log", str(self._folder / "log"), "--options", options)

    def crash(self) -> None:
        """With no checkpoint, so that the next start has to recover."""
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def new_database(self) -> str:
        """Its URL."""
        import psycopg

        server, name = f"postgresql://sooner@127.0.0.1:{self._port}", f"site{next(self._names)}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as db:
            db.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def _run(self, program: str, *arguments: str) -> None:
        command = [str(self._programs / program), "--pgdata", str(self._folder / "data"), *arguments]
        done = subprocess.run(command, user=self._user, cwd=self._folder, capture_output=True, text=True)
        if done.returncode:
            raise SoonerError(f"{program} failed:\n{done.stderr[-2_000:]}")
