"""`sooner.improve`. The command of that name goes through `run_agents` too."""

import shutil
import tempfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Unpack

from pydantic import Field

from sooner.agents.exchange.registry import protocol_named
from sooner.books import Book, loaded_of
from sooner.formats.inputs import Loaded, RuleChoices
from sooner.keywords import checked
from sooner.results import Result
from sooner.runtime.local import improve as local
from sooner.runtime.local.run_spec import Watcher
from sooner.runtime.local.scratch import scratch_folder
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Exchange, Order

_TRACE_BYTES_IN_MEMORY = 16 << 20


class RunOptions(RuleChoices, total=False):
    """How the agents run. Where one is absent or None, the hospital file's setting holds, or else the default."""

    protocol: str | None
    run: local.Run
    seed: int
    agents_per_process: Annotated[int, Field(ge=1)] | None
    min_gain_days: Annotated[float, Field(ge=0, le=36_500)] | None
    independent: bool
    max_group: Annotated[int, Field(ge=1)] | None
    order: Order | None
    share: Annotated[float, Field(ge=0, le=1)]
    max_chain: Annotated[int, Field(ge=0)] | None
    lead_days: Annotated[int, Field(ge=0, le=365)] | None
    no_coordination: bool
    released_to_longest: bool


def improve(book: Book, **options: Unpack[RunOptions]) -> Result:
    """Let the agents exchange slots so that some patients finish sooner and nobody is worse off.

    The keywords are the flags of `sooner improve`, with the same defaults: `protocol="best"`, `run="processes"` or
    `"sim"`, `seed=0`, `independent=True`, `min_gain_days=1`, and so on. Nothing is written until `Result.write`.
    """
    options = checked("improve", RunOptions, options)
    loaded = loaded_of(book, options)
    # The trace is patient data. A file with no name cannot be left behind, however the caller ends.
    kept = tempfile.SpooledTemporaryFile(_TRACE_BYTES_IN_MEMORY)  # noqa: SIM115
    with scratch_folder() as folder:
        run = run_agents(loaded, options, folder / "trace.db")
        with (folder / "trace.db").open("rb") as trace:
            shutil.copyfileobj(trace, kept)
    return Result(loaded, run, options, kept)


def run_agents(loaded: Loaded, options: RunOptions, trace: Path, watch: Watcher | None = None) -> local.Result:
    return local.improve(
        loaded.book,
        _exchange(loaded.book.hospital.exchange, options),
        run=options.get("run", "processes"),
        seed=options.get("seed", 0),
        share=options.get("share", 1),
        agents_per_process=options.get("agents_per_process"),
        trace=trace,
        watch=watch,
    )


def _exchange(stated: Exchange, options: RunOptions) -> Exchange:
    """The hospital file's settings, with those that the caller gave. A switch that is off gives none."""
    given: dict[str, Any] = {field.name: options.get(field.name) for field in fields(Exchange)}
    exchange = replace(stated, **{name: v for name, v in given.items() if v is not None and v is not False})
    protocol_named(exchange.protocol, "--protocol")
    if options.get("max_group") is not None and not exchange.independent:
        raise InputError(Fault("--max-group", "it limits the size of independent groups.", "Pass --independent too."))
    return replace(exchange, coordinate=False) if options.get("no_coordination") else exchange
