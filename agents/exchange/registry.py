"""The one registry of protocols, by the names that `--protocol` and the hospital file use.

Ours are listed here. Any other comes from an installed package, and is imported only when it is named.
"""

from sooner.agents.exchange import best, bidding, mpaex
from sooner.agents.exchange.protocol import Protocol
from sooner.protocols import plugins
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import listed, nearest, quoted

EXCHANGES = {"best": best.PROTOCOL, "mpaex": mpaex.PROTOCOL, "bidding": bidding.PROTOCOL}
"""Ours, and those from other packages that have been named so far."""
FIRST_BOOKING = "first-booking"
"""Stands in a run's settings while it books new plans. It makes no exchange, so no user can name it."""


def protocol_names() -> list[str]:
    return list(dict.fromkeys([*EXCHANGES, *sorted(plugins.installed())]))


def protocol_named(name: str, place: str = "the protocol") -> Protocol:
    """`place` says where the user gave the name, for the error if no such protocol is installed."""
    if name not in EXCHANGES:
        EXCHANGES[name] = _from_package(name, place)
    return EXCHANGES[name]


def _from_package(name: str, place: str) -> Protocol:
    if (entry := plugins.installed().get(name)) is None:
        names = protocol_names()
        guess = f"Did you mean {quoted(close)}? " if (close := nearest(str(name), names)) else ""
        remedy = f"{guess}Choose one of: {listed(names, 'or', 20)}, or install the package that brings it."
        raise InputError(Fault(place, f"no protocol called {quoted(name)} is installed.", remedy))
    remedy = f"Repair or reinstall the package {entry.dist.name if entry.dist else entry.module}."
    try:
        protocol = entry.load()
    except Exception as error:
        cause = f"the protocol {quoted(name)} could not be imported: {type(error).__name__}: {quoted(error, 200)}."
        raise InputError(Fault(place, cause, remedy)) from error
    if not isinstance(protocol, Protocol):
        raise InputError(Fault(place, f"the entry point {entry.value} is not a sooner Protocol.", remedy))
    return protocol


PROTOCOLS = EXCHANGES
"""The name under which code written for earlier releases enters a protocol."""
