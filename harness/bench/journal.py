"""The finished jobs of a run, one JSON line each, so that an interrupted run goes on where it stopped."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sooner.formats.tables.output import replacing
from sooner.harness.bench.experiment import Job, Row
from sooner.schedule.errors import Fault, InputError

VERSION = 1
_START_AGAIN = "Pass --fresh to start again, or choose another --out folder."


def _key(job: Job) -> str:
    return json.dumps(job, sort_keys=True)


class Journal:
    """The first line says what was run. The last says `finished` if the run came to its end."""

    def __init__(self, path: Path, identity: Mapping[str, Any], jobs: Iterable[Job], resume: bool | None) -> None:
        """`resume` keeps (True) or drops (False) the jobs on file.

        None keeps those of an unfinished run, and drops those of a finished one if all of them are to be run again.
        """
        self._path = path
        self._wanted = set(map(_key, jobs))
        self._rows: dict[str, list[Row]] = {}
        header = {"version": VERSION, **identity}
        kept = self._kept(header, resume) if resume is not False and path.exists() else []
        for entry in kept:
            self._rows[_key(entry["job"])] = entry["rows"]
        with replacing(path) as scratch:
            scratch.write_text("".join(json.dumps(line) + "\n" for line in [header, *kept]), encoding="utf-8")

    def _kept(self, header: Mapping[str, Any], resume: bool | None) -> list[dict[str, Any]]:
        # What follows the last line break is a line that the interruption cut short.
        *lines, _ = self._path.read_bytes().split(b"\n")
        try:
            written, *entries = (dict(json.loads(line)) for line in lines)
            newer = written["version"] > VERSION
            jobs = [] if newer else [{"job": e["job"], "rows": list(e["rows"])} for e in entries if "finished" not in e]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                Fault(str(self._path), "this record of an earlier run is damaged.", _START_AGAIN)
            ) from None
        if newer:
            cause = f"it has format version {written['version']}, and this sooner reads up to {VERSION}."
            raise InputError(Fault(str(self._path), cause, "Upgrade sooner, or choose another --out folder."))
        if not jobs:
            return []
        if changed := [f"{key} {written.get(key)}" for key in header if written.get(key) != header[key]]:
            cause = f"it holds the jobs of a run with {', '.join(changed)}."
            raise InputError(Fault(str(self._path), cause, "Repeat those settings to resume. " + _START_AGAIN))
        if resume is None and "finished" in entries[-1]:
            if others := sum(_key(entry["job"]) not in self._wanted for entry in jobs):
                cause = f"it holds a finished run with {others:,} more jobs than this one."
                raise InputError(Fault(str(self._path), cause, "Pass --resume to use them. " + _START_AGAIN))
            return []
        return jobs

    def __contains__(self, job: Job) -> bool:
        return _key(job) in self._rows

    def rows(self, job: Job) -> list[Row]:
        return self._rows[_key(job)]

    def record(self, job: Job, rows: list[Row]) -> None:
        self._rows[_key(job)] = rows
        self._append({"job": job, "rows": rows})

    def finish(self) -> None:
        """A look at part of a larger run leaves that one unfinished."""
        if self._rows.keys() <= self._wanted:
            self._append({"finished": True})

    def _append(self, entry: Mapping[str, Any]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")
