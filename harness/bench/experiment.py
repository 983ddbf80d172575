"""What an experiment declares: its jobs, how to run one, and what to make of the rows."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from sooner.schedule.errors import Fault, InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Job = Mapping[str, Any]
"""The parameters of one piece of work. Values are text, numbers, booleans or None."""

Row = Mapping[str, Any]
"""One line of rows.csv: a job's parameters, then what it measured."""


@dataclass(frozen=True)
class Settings:
    """What the command line chose."""

    seed: int = 1
    quick: bool = False
    run: Literal["sim", "processes"] = "sim"
    data: Path = Path("../shared/data")
    instances: int | None = None
    size: int | None = None
    books: Path | None = None
    """Where to save generated instances as ordinary books, if anywhere."""

    def count(self, full: int, quick: int = 1) -> int:
        """How many instances or repeats to run."""
        return self.instances or (quick if self.quick else full)

    def patients(self, full: int, quick: int) -> int:
        """How many patients a generated instance has."""
        return self.size or (quick if self.quick else full)

    def seed_for(self, *parts: object) -> int:
        """A 31-bit seed that depends only on --seed and `parts`, so not on which worker runs the job, or when."""
        digest = hashlib.blake2b(repr((self.seed, *parts)).encode(), digest_size=4).digest()
        return int.from_bytes(digest) >> 1

    def data_set(self, name: str) -> Path:
        folder = self.data / name
        if not folder.exists():
            remedy = f"Pass --data with the folder that holds {name}."
            raise InputError(Fault(str(folder), "this experiment reads a public data set that is not there.", remedy))
        return folder


@dataclass(frozen=True)
class Table:
    """Printed, and written to NAME.csv. A cell is text, a number, a boolean, None or an `Estimate`."""

    name: str
    title: str
    rows: Sequence[Row]
    note: str = ""
    digits: int = 3
    """Significant digits shown. Files keep them all."""


@dataclass(frozen=True)
class Plot:
    """Written to NAME.png. `draw` gets an empty figure of `size` inches."""

    name: str
    draw: Callable[["Figure"], None]
    size: tuple[float, float] = (8, 4.5)


@dataclass(frozen=True)
class Experiment:
    jobs: Callable[[Settings], Iterable[Job]]
    run: Callable[[Job, Settings], Iterable[Row]]
    """Measure one job, perhaps on another machine. The job's parameters are added to each row."""
    report: Callable[[Sequence[Row], Settings], Iterable[Table | Plot]]
    timing: bool = False
    """Jobs measure time, so they run here, one after another."""
    needs: tuple[str, ...] = ()
    """Modules from the `bench` extra that `run` or `report` import."""
    data_sets: tuple[str, ...] = ()
    """Folders under --data that must exist."""
    either_run: bool = False
    """Jobs heed --run. Otherwise the flag is refused."""
