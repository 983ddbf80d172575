"""A live site's router: it checks who may send what, records it, and passes it on. It never waits for a peer.

It reads only a message's header, so it needs no change for a new protocol, and holds no appointment itself.
"""

import time
from collections import Counter

import zmq

from sooner.broker.logs import warn
from sooner.broker.site import limits
from sooner.broker.site.admission import skew
from sooner.broker.site.directory import Directory, Peer
from sooner.broker.site.erasing import ErasableTrace
from sooner.broker.site.gate import Gate
from sooner.broker.site.keys import SERVICES, Authenticator
from sooner.broker.site.shelf import Shelf
from sooner.protocols import link, roles, wire
from sooner.protocols.erasing import ErasedLate
from sooner.protocols.message import BROKER, OFFICE, TRACE, Body, Message, name_of, resource_address, role_of
from sooner.schedule.hospital import Hospital

_NO_WAIT = int(zmq.NOBLOCK)
_MORE = int(zmq.SNDMORE | zmq.NOBLOCK)
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_BURST = 200
_LONGEST_NAME = 2_000
_WARN_SECONDS = 10.0
_WAKE_SECONDS = 1.0
_DECISIVE = frozenset({"deal.decision", "ledger.entered", "ledger.checked-in", "office.resolve"})
_CHANGES = (
    *("deal.", "ledger.", "offer.", "closure.", "fact.", "office.answered", "request.close", "request.done"),
    *("request.set", "contact.set", "notification.told", "notification.sent", "portal.revoke", "portal.send-link"),
)
"""The kinds after which a page on someone's screen may be out of date."""


class SiteRouter:
    def __init__(
        self,
        socket: zmq.Socket[bytes],
        authenticator: Authenticator,
        gate: Gate,
        shelf: Shelf,
        hospital: Hospital,
        trace: ErasableTrace,
    ) -> None:
        self._gate = gate
        self._shelf = shelf
        self._socket = socket
        self._authenticator = authenticator
        self._hospital = hospital
        self._trace = trace
        self._directory = Directory()
        self._waiting = limits.WaitingRoom()
        self._woken_at: dict[str, float] = {}
        self._accepted: list[tuple[str, bytes, str]] = []
        self._counts: Counter[str] = Counter()
        self._changed = self._decisive = False
        self._now = time.monotonic()
        self._held_up_at = float("-inf")
        self._starter: Peer | None = None

    def drain(self) -> None:
        """ZeroMQ takes from each connection in turn, so a flood gets no more than its share."""
        self._now, socket = time.monotonic(), self._socket
        for _ in range(_BURST):
            if not int(socket.getsockopt(_EVENTS)) & _READABLE:
                break
            id, frame = socket.recv(_NO_WAIT), socket.recv(_NO_WAIT, copy=False)
            peer = self._peer(id, str(frame.get("User-Id")))
            if frame.more:
                socket.recv_multipart()
            if peer is None:
                continue
            if not peer.allowance.spend(self._now, len(frame)):
                self._refuse(peer, "more messages a second than the limit")
            elif frame.more:
                self._refuse(peer, "more than one frame")
            elif len(frame):
                try:
                    self._take(peer, frame.bytes)
                except wire.WireError as error:
                    self._refuse(peer, str(error))
        self._pass_on()

    def tick(self, *, listening: bool) -> None:
        """A broker that was itself held up has not been `listening`, and takes nobody's silence for death."""
        self._now = now = time.monotonic()
        if not listening:
            self._held_up_at = now
        grants = self._authenticator.grants
        for peer in list(self._directory.peers.values()):
            if not listening:
                peer.heard_at = now
            if grants.get(peer.grant.public_key) != peer.grant:
                self._forget(peer)
            elif now - peer.heard_at > link.SILENCE_SECONDS * (link.DOZING if peer.dozing else 1):
                self._directory.silent |= dict.fromkeys(filter(_is_fixed, peer.addresses), peer)
                self._forget(peer)
        self._counts["dropped"] += self._waiting.expire(now)
        self._woken_at = {address: at for address, at in self._woken_at.items() if now - at < _WAKE_SECONDS}
        for address in list(self._waiting.queues):
            self._wake(address)
        if self._changed:
            self._changed = False
            for peer in [peer for peer in self._directory.peers.values() if peer.watching]:
                self._tell(peer, link.Changed())
        self._trace.tick()

    def _peer(self, id: bytes, key: str) -> Peer | None:
        # A peer can choose its own routing id, so only the key that was authenticated says who it is.
        if (peer := self._directory.peers.get(id)) and peer.grant.public_key == key:
            peer.heard_at = self._now
            return peer
        if peer:
            self._forget(peer)
        if (grant := self._authenticator.grants.get(key)) is None:
            return None
        if len(same := self._directory.with_key(grant)) >= limits.CONNECTIONS_PER_KEY:
            same = [other for other in same if self._tell(other, link.Heartbeat())]
            if len(same) >= limits.CONNECTIONS_PER_KEY:
                self._refuse(same[0], "more connections than the limit")
                return None
        peer = self._directory.peers[id] = Peer(id, grant, limits.Allowance(self._now), self._now)
        self._tell(peer, link.Welcome(key=grant.name))
        return peer

    def _take(self, peer: Peer, data: bytes) -> None:
        frame = wire.unpack(data)
        sender, recipient, kind = frame.sender, frame.recipient, frame.kind
        peer.version = wire.version_of(data)
        if recipient == BROKER:
            self._pass_on()  # what came first goes first
            self._serve(peer, frame.id, wire.body_of(kind, frame.body))
        elif sender not in peer.addresses:
            self._refuse(peer, "the sender does not live behind this connection", quietly=not peer.addresses)
        elif not roles.may_send(sender, recipient, kind) or not self._may_reach(sender, recipient):
            self._refuse(peer, f"a {role_of(sender)} may not send that message there")
        else:
            self._counts["routed"] += 1
            if not roles.is_read_only(kind):
                if not roles.is_confidential(kind):
                    self._trace.writer.record(time.time(), frame)
                self._changed = self._changed or kind.startswith(_CHANGES)
                self._decisive = self._decisive or kind in _DECISIVE
            if kind == ErasedLate.kind and isinstance(late := wire.body_of(kind, frame.body), ErasedLate):
                self._trace.erase(late.mark)
            if recipient != TRACE:
                self._accepted.append((recipient, data, peer.grant.public_key))

    def _may_reach(self, sender: str, recipient: str) -> bool:
        if role_of(recipient) == "resource":
            return roles.exists(recipient, self._hospital) and (
                role_of(sender) != "desk" or roles.may_see(sender, name_of(recipient), self._hospital)
            )
        return len(recipient) <= _LONGEST_NAME and recipient not in ("patient", "patient:")

    def _pass_on(self) -> None:
        """No agent hears how a deal ended until that, and all before it, is in the trace. The rest waits for a tick."""
        if self._decisive:
            self._trace.writer.flush()
        accepted, self._accepted, self._decisive = self._accepted, [], False
        for recipient, data, key in accepted:
            self._deliver(recipient, data, key)

    def _deliver(self, recipient: str, data: bytes, key: str) -> None:
        if (peer := self._directory.homes.get(recipient)) and self._send(peer, data):
            return
        if self._waiting.add(recipient, data, key, self._now):
            self._wake(recipient)
        else:
            self._counts["dropped"] += 1

    def _wake(self, address: str) -> None:
        starter = self._directory.homes.get(link.PATIENTS)
        if starter and role_of(address) == "patient" and address not in self._woken_at:
            self._woken_at[address] = self._now
            self._tell(starter, link.Wake(address=address))

    def _serve(self, peer: Peer, id: str, body: Body) -> None:
        if isinstance(body, link.Heartbeat):
            peer.trouble = body.trouble and "".join(filter(str.isprintable, body.trouble[:_LONGEST_NAME]))
            if peer.grant.role in SERVICES and body.clock and not link.in_step(body.clock, time.time()):
                peer.trouble = skew(body.clock, time.time())
            peer.lag_seconds, peer.dozing = body.lag_seconds, body.dozing
            if peer.addresses:
                self._judge(peer, body.clock)
            self._tell(peer, link.Heartbeat(clock=time.time() if peer.addresses else None))
        elif isinstance(body, link.Hello):
            self._greet(peer, body)
        elif isinstance(body, link.Release):
            self._directory.release(body.address, peer)
            self._tell(peer, body)
        elif isinstance(body, link.Watch):
            peer.watching = True
        elif isinstance(body, link.AskRoster):
            self._tell(peer, self._roster(), id)
        elif isinstance(body, link.AcceptClock) and peer.grant.role == "operator":
            warn("the clock is accepted on an operator's word", role=BROKER, key=peer.grant.name)
            self._gate.accept_clock()
            self._tell(peer, self._roster(), id)
        elif isinstance(body, link.EraseTrace) and peer.grant.role == "operator":
            self._trace.erase(body.mark)
            self._tell(peer, self._roster(), id)
        else:
            self._refuse(peer, "not for the broker")

    def _judge(self, peer: Peer, clock: float | None) -> bool:
        """Whether a daemon may act. One that may not loses its addresses, and is told why."""
        if not peer.place:
            return True  # a client, or a daemon of wire version 1, which tells neither its place nor its time
        occupied = not peer.addresses and any(
            self._tell(other, link.Heartbeat()) for other in self._directory.rivals_of(peer)
        )
        why = self._gate.objection(peer.grant, peer.place, clock or 0, occupied)
        if why and not peer.objection:
            warn("a daemon is kept out", role=BROKER, key=peer.grant.name, why=why)
        peer.objection = why
        if why is not None:
            self._changed = self._changed or bool(peer.addresses)
            for address in list(peer.addresses):
                self._directory.release(address, peer)
            self._tell(peer, link.Denied(taken=False, why=why))
        return why is None

    def _greet(self, peer: Peer, hello: link.Hello) -> None:
        homes = self._directory.homes
        if not all(peer.grant.may_serve(address, self._hospital) for address in hello.addresses):
            self._refuse(peer, "this key may not serve that address")
            self._tell(peer, link.Denied(taken=False))
            return
        peer.life, peer.place = hello.life, hello.place
        if peer.version < wire.VERSION and peer.grant.role == "patients":
            peer.objection = "it runs an older sooner than the broker. Upgrade it."
            self._tell(peer, link.Denied(taken=False))
            return
        if not self._judge(peer, hello.clock):
            return
        if hello.place and hello.place.epoch and not peer.addresses:
            for other in self._directory.rivals_of(peer):
                self._forget(other)
        for other in {homes[address] for address in hello.addresses if address in homes} - {peer}:
            if other.life == peer.life:
                self._forget(other)
            elif self._tell(other, link.Heartbeat()):
                self._tell(peer, link.Denied(taken=True))
                return
        if not self._tell(peer, link.Admitted(clock=time.time())):
            return
        for address in hello.addresses:
            self._directory.settle(address, peer)
            self._woken_at.pop(address, None)
            self._changed = self._changed or _is_fixed(address)
        for address in hello.addresses:
            for data in self._waiting.take(address):
                self._deliver(address, data, peer.grant.public_key)

    def _roster(self) -> link.Roster:
        self._find_closed()
        directory, doubt = self._directory, self._gate.doubt()
        for address, peer in list(directory.silent.items()):
            if not self._tell(peer, link.Heartbeat()):
                del directory.silent[address]
        peers = directory.peers.values()
        own = doubt, self._gate.trouble, self._authenticator.trouble, self._trace.trouble
        troubles = [(BROKER, text) for text in own]
        troubles += [
            (peer.grant.part, text) for peer in peers for text in (peer.trouble, peer.objection) if text != doubt
        ]
        patients = [peer for address, peer in directory.homes.items() if role_of(address) == "patient"]
        services = {grant.name: None for grant in self._authenticator.grants.values() if grant.role in SERVICES}
        return link.Roster(
            present=tuple(filter(_is_fixed, directory.homes)),
            patient_agents=len(patients),
            patient_processes=len(set(patients)),
            troubles=tuple({link.Trouble(part, text): None for part, text in troubles if text}),
            routed=self._counts["routed"],
            refused=self._counts["refused"],
            dropped=self._counts["dropped"],
            services=tuple(map(directory.service, services)),
            silent=self._silent(),
            outdated=tuple({peer.grant.part: None for peer in peers if 0 < peer.version < wire.VERSION}),
            standbys=self._shelf.standbys(),
            erasing=self._trace.erasing,
        )

    def _find_closed(self) -> None:
        """Only a send shows that a connection has closed. Waking hundreds of dozing processes is costly, and needless
        while the daemon lives that would start their agents again.
        """
        for peer in [peer for peer in self._directory.peers.values() if peer.trouble or not peer.dozing]:
            self._tell(peer, link.Heartbeat())
        if (starter := self._directory.homes.get(link.PATIENTS)) is None or starter is not self._starter:
            self._starter = starter
            for peer in [peer for peer in self._directory.peers.values() if peer.dozing]:
                self._tell(peer, link.Heartbeat())

    def _silent(self) -> tuple[str, ...]:
        """Daemons hang up on a broker that is held up, so for a while afterwards any may be on its way back."""
        if self._now - self._held_up_at > link.SILENCE_SECONDS:
            return tuple(self._directory.silent)
        fixed = OFFICE, link.PATIENTS, *map(resource_address, self._hospital.resources)
        return tuple(address for address in fixed if address not in self._directory.homes)

    def _tell(self, peer: Peer, body: Body, cause: str | None = None) -> bool:
        return self._send(peer, wire.encode(Message("", BROKER, "", "", cause, body)))

    def _send(self, peer: Peer, data: bytes) -> bool:
        """False if the connection has closed."""
        if peer.version < wire.VERSION and not (data := _as_version_1(data)):
            self._counts["dropped"] += 1
            return True
        try:
            self._socket.send(peer.id, _MORE)
        except zmq.Again:
            self._counts["dropped"] += 1
            return True
        except zmq.ZMQError:
            self._forget(peer)
            return False
        self._socket.send(data, _NO_WAIT)
        return True

    def _forget(self, peer: Peer) -> None:
        self._changed = self._changed or any(map(_is_fixed, peer.addresses))
        self._directory.forget(peer)

    def _refuse(self, peer: Peer, why: str, *, quietly: bool = False) -> None:
        self._counts["dropped" if quietly else "refused"] += 1
        if not quietly and self._now - peer.warned_at > _WARN_SECONDS:
            peer.warned_at = self._now
            warn("message refused", role=BROKER, key=peer.grant.name, why=why)


def _as_version_1(data: bytes) -> bytes:
    try:
        return wire.as_version_1(data) or b""
    except wire.WireError:
        return b""


def _is_fixed(address: str) -> bool:
    """Whether it is there whenever the site is whole, unlike a patient's agent or a client."""
    return role_of(address) in ("resource", OFFICE, link.PATIENTS)
