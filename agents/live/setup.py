"""What every agent and client of a live site is told."""

from dataclasses import replace

from sooner.agents.machine import Setup
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Rules


def live_setup(hospital: Hospital, *, patience_seconds: float = 2, seed: int = 0, exchanging: bool = True) -> Setup:
    # Uncoordinated bidding makes swaps that gain nothing, and each would wake the next for ever.
    hospital = replace(hospital, exchange=replace(hospital.exchange, coordinate=True))
    rules = Rules(notice_days=hospital.notice_days, max_moves=hospital.max_moves)
    return Setup(hospital, rules, seed, patience_seconds, live=True, exchanging=exchanging)
