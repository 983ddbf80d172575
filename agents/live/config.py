"""What every agent and client of a live site is told."""

from dataclasses import replace

from sooner.agents.machine import AgentConfig
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Rules


def live_config(
    hospital: Hospital, *, timeout_seconds: float = 2, seed: int = 0, exchanging: bool = True
) -> AgentConfig:
    # Uncoordinated bidding makes swaps that gain nothing, and each would wake the next for ever.
    hospital = replace(hospital, exchange=replace(hospital.exchange, coordinate=True))
    rules = Rules(notice_days=hospital.notice_days, max_moves=hospital.max_moves)
    return AgentConfig(hospital, rules, seed, timeout_seconds, live=True, exchanging=exchanging)
