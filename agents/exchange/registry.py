"""The protocols, by the names that `--protocol` and the hospital file use."""

from sooner.agents.exchange import best, bidding, booking, mpaex

EXCHANGES = {"best": best.PROTOCOL, "mpaex": mpaex.PROTOCOL, "bidding": bidding.PROTOCOL}
FIRST_BOOKING = "first-booking"
PROTOCOLS = {**EXCHANGES, FIRST_BOOKING: booking.PROTOCOL}
