"""front.json: the schedules on the front with their figures, and which of them is chosen."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field

from sooner.formats import limits
from sooner.formats.settings.toml import validate
from sooner.formats.tables.output import replacing
from sooner.planning.clinic.clinic_file import Version
from sooner.planning.clinic.model import DAY_MINUTES, DECIMALS, Clinic, Estimate
from sooner.planning.clinic.ranking import knee
from sooner.schedule.errors import Fault, InputError

FRONT_FILE = "front.json"


class Arrival(BaseModel):
    type: str
    minute: Annotated[int, Field(ge=0, lt=DAY_MINUTES)]


class Entry(BaseModel):
    mean_wait_minutes: float
    mean_wait_interval: tuple[float, float]
    completion_minutes: float
    completion_interval: tuple[float, float]
    completion_p90_minutes: float
    """Nine days in ten end by then."""
    arrivals: list[Arrival]
    """In serving order, by minutes after opening."""


class SearchRecord(BaseModel):
    seed: int
    settings: str
    effort: float
    evaluations: int
    stopped_by: str


class _Versioned(BaseModel):
    version: Version = 1


class Front(_Versioned):
    clinic: str
    """The clinic file, from the folder that holds front.json."""
    clinic_digest: str
    """A hash of the clinic as it was read, by which `choose` notices a change."""
    opens: str
    replications: int
    """The days behind the figures: 20,000, falling to 2,000 for a large clinic, or 1 if nothing is random."""
    search: SearchRecord
    chosen: int
    """Counts from 1, as people do."""
    current: Entry | None
    schedules: Annotated[list[Entry], Field(min_length=1)]


def entry_of(estimate: Estimate, clinic: Clinic) -> Entry:
    def interval(mean: float, margin: float) -> tuple[float, float]:
        return round(max(mean - margin, 0), DECIMALS), round(mean + margin, DECIMALS)

    return Entry(
        mean_wait_minutes=round(estimate.wait, DECIMALS),
        mean_wait_interval=interval(estimate.wait, estimate.wait_margin),
        completion_minutes=round(estimate.completion, DECIMALS),
        completion_interval=interval(estimate.completion, estimate.completion_margin),
        completion_p90_minutes=round(estimate.completion_p90, DECIMALS),
        arrivals=[
            Arrival(type=clinic.types[kind].name, minute=minute) for kind, minute in estimate.schedule.T.tolist()
        ],
    )


def suggestion(schedules: list[Entry], current: Entry | None) -> int:
    """The number of the best-balanced schedule, among those no worse than the current one if there are any."""
    scores = np.array([(entry.mean_wait_minutes, entry.completion_minutes) for entry in schedules])
    candidates = np.arange(len(scores))
    if current and (better := (scores <= (current.mean_wait_minutes, current.completion_minutes)).all(axis=1)).any():
        candidates = candidates[better]
    return int(candidates[knee(scores[candidates])]) + 1


def digest_of(clinic: Clinic) -> str:
    """Changes with all that the figures rest on, observed times too, and not with the file's comments or layout."""
    return hashlib.sha256(json.dumps(asdict(clinic), sort_keys=True).encode()).hexdigest()[:16]


def path_from(folder: Path, file: Path) -> str:
    """A path that stays right when the two are moved together."""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # Windows has no relative path between drives.
        return str(file.resolve())


def write_front(front: Front, folder: Path) -> None:
    with replacing(folder / FRONT_FILE) as scratch:
        scratch.write_text(front.model_dump_json(indent=1) + "\n", encoding="utf-8")


def read_front(folder: Path) -> Front:
    if folder.is_file():
        raise InputError(Fault(str(folder), "this is a file.", f"Name the folder that holds {FRONT_FILE}."))
    path = folder / FRONT_FILE
    try:
        document = json.loads(limits.read_bytes(path, limits.TABLE_BYTES))
    except (ValueError, RecursionError):
        raise InputError(Fault(str(path), "this is not valid JSON.", "Run sooner clinic plan again.")) from None
    # A newer version may differ in every other key, so it is refused on its own.
    validate(document, _Versioned, path)
    return validate(document, Front, path)
