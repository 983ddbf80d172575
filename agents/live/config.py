"""What every agent and client of a live site is told: the hospital file, with a live site's own defaults."""

from dataclasses import replace

from sooner.agents.machine import AgentConfig
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Rules

_MIN_GAIN_DAYS = 1
"""Every move on a live site has to be told to someone, which a gain of minutes does not repay."""


def live_config(
    hospital: Hospital, *, timeout_seconds: float = 2, seed: int = 0, exchanging: bool = True
) -> AgentConfig:
    # A site that an earlier release set up may still have `coordinate = false`, and must go on running.
    exchange = replace(hospital.exchange, coordinate=True)
    if exchange.min_gain_days is None:
        exchange = replace(exchange, min_gain_days=_MIN_GAIN_DAYS)
    hospital = replace(hospital, exchange=exchange)
    rules = Rules(notice_days=hospital.notice_days, max_moves=hospital.max_moves, cautious=True)
    return AgentConfig(hospital, rules, seed, timeout_seconds, live=True, exchanging=exchanging)


def refuse_unfit(hospital: Hospital, place: str) -> None:
    """Raise InputError if the hospital file at `place` asks for something that a live site cannot do."""
    if not hospital.exchange.coordinate:
        raise InputError(
            Fault(
                f"{place}, [exchange]",
                "a live site cannot run `coordinate = false`. It makes swaps that gain nothing, and each would set off "
                "the next for ever.",
                "Remove that line. `sooner improve` can study it on an exported book.",
            )
        )
