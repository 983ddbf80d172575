"""Who is connected, and which agents live behind each connection."""

from dataclasses import dataclass, field

from sooner.broker.site.keys import Grant
from sooner.broker.site.limits import Allowance
from sooner.protocols.link import Place, Service


@dataclass(eq=False, slots=True)
class Peer:
    """One connection. A process that connects again is a new peer."""

    id: bytes
    grant: Grant
    allowance: Allowance
    heard_at: float
    life: str = ""
    addresses: set[str] = field(default_factory=set)
    trouble: str | None = None
    lag_seconds: float | None = None
    version: int = 0
    """Of the wire, once this peer has spoken. Until then it is sent version 1, which all can read."""
    place: Place | None = None
    objection: str | None = None
    """Why the broker keeps this daemon out."""
    dozing: bool = False
    watching: bool = False
    warned_at: float = float("-inf")


class Directory:
    def __init__(self) -> None:
        self.peers: dict[bytes, Peer] = {}
        self.homes: dict[str, Peer] = {}
        self.silent: dict[str, Peer] = {}
        """Where agents lived until their process fell silent."""

    def with_key(self, grant: Grant) -> list[Peer]:
        return [peer for peer in self.peers.values() if peer.grant.public_key == grant.public_key]

    def rivals_of(self, peer: Peer) -> list[Peer]:
        """The connections over which another copy of the same part serves agents."""
        part = peer.grant.role, peer.grant.department
        same = (other for other in self.peers.values() if (other.grant.role, other.grant.department) == part)
        return [other for other in same if other.addresses and other.place not in (None, peer.place)]

    def service(self, name: str) -> Service:
        peers = [peer for peer in self.peers.values() if peer.grant.name == name and peer.addresses]
        lag = max((peer.lag_seconds for peer in peers if peer.lag_seconds is not None), default=None)
        return Service(name, bool(peers), lag)

    def settle(self, address: str, peer: Peer) -> None:
        self.homes[address] = peer
        self.silent.pop(address, None)
        peer.addresses.add(address)

    def release(self, address: str, peer: Peer) -> None:
        if address in peer.addresses:
            peer.addresses.remove(address)
            del self.homes[address]

    def forget(self, peer: Peer) -> None:
        if self.peers.get(peer.id) is peer:
            del self.peers[peer.id]
        for address in list(peer.addresses):
            self.release(address, peer)
