"""Finds the experiments. Listing reads their source and imports none, so it works without the extras."""

import ast
import importlib
import re
from pathlib import Path

from sooner.harness.bench.experiment import Experiment
from sooner.schedule.errors import Fault, InputError, require_extra
from sooner.schedule.wording import nearest

_DECLARATION = re.compile(r"^EXPERIMENT\b", re.MULTILINE)


def summaries() -> dict[str, str]:
    """Each experiment's name, with the first line of its module's docstring."""
    found = {}
    for path in sorted((Path(__file__).parents[1] / "experiments").glob("*.py")):
        source = path.read_text(encoding="utf-8")
        if _DECLARATION.search(source):
            found[path.stem.replace("_", "-")] = (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
    return found


def require_known(name: str) -> None:
    if name not in (names := summaries()):
        guess = nearest(name, names)
        remedy = f"Did you mean {guess}? " if guess else ""
        raise InputError(Fault(name, "there is no such experiment.", remedy + "`sooner bench list` names them all."))


def load(name: str) -> Experiment:
    try:
        module = importlib.import_module(f"sooner.harness.experiments.{name.replace('-', '_')}")
    except ModuleNotFoundError as error:
        if error.name and not error.name.startswith("sooner"):
            require_extra("bench", error.name.partition(".")[0])
        raise
    experiment: Experiment = module.EXPERIMENT
    require_extra("bench", "matplotlib", "scipy", *experiment.needs)
    return experiment
