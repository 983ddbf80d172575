"""Replay one seed of the fault simulator: print each message, and then the verdict."""

import argparse

from sooner.harness.live.scenario import run_seed
from sooner.protocols.message import Message


def _show(time: float, message: Message) -> None:
    print(f"{time:.3f} {message.sender} -> {message.recipient} {message.body.kind} {message.body}")


parser = argparse.ArgumentParser(prog="python -m sooner.harness.live", description=__doc__)
parser.add_argument("seed", type=int)
report = run_seed(parser.parse_args().seed, tap=_show)
print(f"fingerprint {report.fingerprint}", *report.violations or ["no violation"], sep="\n")
raise SystemExit(bool(report.violations))
