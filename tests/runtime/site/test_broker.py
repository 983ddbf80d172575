"""The real broker, with bare sockets for peers."""

import sqlite3
import threading
from contextlib import closing
from dataclasses import replace

import pytest
import zmq
from running_site import eventually, new_site

from sooner.broker.site import limits
from sooner.broker.site.daemon import run_broker
from sooner.broker.site.shelf import FolderShelf
from sooner.protocols import link, wire
from sooner.protocols.message import BROKER, Message
from sooner.protocols.office import AskFeed
from sooner.protocols.requests import AskCalendar, AskState, Close, SetProfile
from sooner.protocols.settlement import Ack, Decision, Vote
from sooner.runtime.site.folders import find_part
from sooner.runtime.site.places import place_of
from sooner.runtime.site.setup import add_key, revoke_key


class Peer:
    def __init__(self, context, credentials, **options):
        self.socket = context.socket(zmq.DEALER)
        if credentials.secret_key:
            self.socket.curve_serverkey = credentials.broker_key.encode()
            self.socket.curve_publickey = credentials.public_key.encode()
            self.socket.curve_secretkey = credentials.secret_key.encode()
        for name, value in options.items():
            setattr(self.socket, name, value)
        self.socket.connect(credentials.endpoints[0])

    def send(self, sender, recipient, body):
        self.socket.send(wire.encode(Message("id", sender, recipient, "id", None, body)))

    def next(self, seconds=10):
        while self.socket.poll(seconds * 1_000):
            if not isinstance(body := wire.decode(self.socket.recv()).body, link.Welcome | link.Heartbeat):
                return body
        return None

    def ask(self, body, seconds=10):
        self.send("", BROKER, body)
        return self.next(seconds)

    def hello(self, *addresses, life=None):
        return self.ask(link.Hello(addresses=addresses, life=life or str(id(self))))

    def got_nothing(self):
        return isinstance(self.ask(link.AskRoster()), link.Roster)


class Site:
    def __init__(self, path, context):
        self.path, self.context = path, context
        self.peers = []

    def credentials(self, part):
        role = (part,) if part in ("operator", "patients") else ("department", part)
        return find_part(self.path, *role).credentials

    def peer(self, part, *addresses, **options):
        self.peers.append(peer := Peer(self.context, self.credentials(part) if type(part) is str else part, **options))
        assert not addresses or isinstance(peer.hello(*addresses), link.Admitted)
        return peer


@pytest.fixture
def site(tmp_path):
    path = new_site(tmp_path).path
    part, stop, context = find_part(path, "broker"), threading.Event(), zmq.Context()
    files = FolderShelf(part.folder), place_of(part.folder), part.folder / "trace.db"
    arguments = part.listen, part.secret_key, *files, part.hospital, lambda: not stop.is_set()
    broker = threading.Thread(target=run_broker, args=arguments)
    broker.start()
    context.reconnect_ivl = 10
    yield Site(path, context)
    context.destroy(linger=0)
    stop.set()
    broker.join()


def test_an_unknown_key_and_a_plain_connection_get_nothing(site):
    known = site.credentials("operator")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    strangers = [
        site.peer(replace(known, public_key=public, secret_key=secret)),
        site.peer(replace(known, secret_key=secret)),
        site.peer(replace(known, secret_key="")),
    ]
    for stranger in strangers:
        stranger.send("", BROKER, link.AskRoster())
    assert isinstance(site.peer("operator").ask(link.AskRoster()), link.Roster)
    assert [stranger.socket.poll(100) for stranger in strangers] == [0, 0, 0]


def test_a_key_works_once_added_and_stops_once_revoked(site):
    credentials = add_key(site.path, "spare", "department", "radiology", None).credentials
    spare, operator = site.peer(credentials, "resource:CT1"), site.peer("operator", "operator:1")
    revoke_key(site.path, "spare")
    eventually(lambda: not operator.ask(link.AskRoster()).present)
    operator.send("operator:1", "resource:CT1", AskState())
    assert spare.ask(link.AskRoster(), 0.2) is None
    assert site.peer(credentials).ask(link.AskRoster(), 0.2) is None


def test_a_key_serves_only_its_own_addresses(site):
    others = {
        "radiology": ["resource:ECG", "patient:ana", "office", "patients", "operator:1", "desk:cardiology/1", "broker"],
        "patients": ["resource:CT1", "operator:1", "desk:radiology/1", "trace"],
        "operator": ["resource:CT1", "patient:ana", "office"],
    }
    for part, addresses in others.items():
        peer = site.peer(part)
        assert [peer.hello(address) for address in addresses] == [link.Denied(taken=False)] * len(addresses)


def test_radiology_cannot_act_or_read_for_others(site):
    radiology = site.peer("radiology", "resource:CT1", "desk:radiology/1")
    cardiology, patients = site.peer("cardiology", "resource:ECG"), site.peer("patients", "patient:ana", "office")
    forbidden = [
        ("patient:ana", "resource:ECG", Vote(deal="d", yes=True)),
        ("resource:ECG", "patient:ana", Decision(deal="d", committed=True)),
        ("desk:radiology/1", "resource:ECG", AskCalendar(span=(0, 1))),
        ("desk:radiology/1", "resource:ECG", Close(span=(0, 1))),
        ("resource:CT1", "resource:ECG", AskCalendar(span=(0, 1))),
        ("desk:radiology/1", "patient:ana", SetProfile(fields=("consent",), consent="auto")),
        ("desk:radiology/1", "office", AskFeed(after=0, most=1)),
        ("resource:CT1", "patient:ana", link.Release(address="patient:ana")),
    ]
    for message in forbidden:
        radiology.send(*message)
    radiology.ask(link.Release(address="resource:ECG"))
    radiology.send("resource:CT1", "resource:ECG", Ack(deal="its own"))
    assert radiology.ask(link.AskRoster()).refused == len(forbidden)
    assert cardiology.next() == Ack(deal="its own")
    assert cardiology.got_nothing() and patients.got_nothing()
    with closing(sqlite3.connect(site.path / "broker/trace.db")) as trace:
        assert eventually(lambda: trace.execute("SELECT kind FROM messages").fetchall()) == [("deal.ack",)]


def test_an_address_has_one_process_at_a_time(site):
    first, second, again = (site.peer("radiology") for _ in range(3))
    assert isinstance(first.hello("resource:CT1", life="one"), link.Admitted)
    assert second.hello("resource:CT1", life="two") == link.Denied(taken=True)
    assert isinstance(again.hello("resource:CT1", life="one"), link.Admitted)
    again.socket.close()
    eventually(lambda: isinstance(second.hello("resource:CT1", life="two"), link.Admitted))


def test_a_message_waits_for_its_agent_and_has_a_patient_started(site):
    starter, radiology = site.peer("patients", "patients"), site.peer("radiology", "resource:CT1")
    radiology.send("resource:CT1", "patient:ana", Decision(deal="d", committed=True))
    assert starter.next() == link.Wake(address="patient:ana")
    assert site.peer("patients", "patient:ana").next() == Decision(deal="d", committed=True)


def test_malformed_and_oversized_frames_harm_nobody_else(site):
    faulty, operator = site.peer("radiology", "resource:CT1"), site.peer("operator", "operator:1")
    for frames in [b"\xc1"], [b"\x91\x02"], [b"a", b"b"], [b"\x99\x01" + b"\xc0" * 8]:
        faulty.socket.send_multipart(frames)
    assert faulty.ask(link.AskRoster()).refused == 4
    faulty.socket.send(bytes(link.MOST_BYTES + 1))
    eventually(lambda: not operator.ask(link.AskRoster()).present)


def test_a_flood_is_cut_to_the_limit_and_others_are_served(site, monkeypatch):
    monkeypatch.setattr(limits, "BURST_MESSAGES", 100)
    monkeypatch.setattr(limits, "MESSAGES_PER_SECOND", 1)
    flooder, operator = site.peer("radiology", "resource:CT1", sndhwm=0), site.peer("operator", "operator:1")
    cardiology = site.peer("cardiology", "resource:ECG")
    for _ in range(3_000):
        flooder.send("resource:CT1", "resource:MRI", Ack(deal="d"))
    operator.send("operator:1", "resource:ECG", AskState())
    assert cardiology.next() == AskState()
    eventually(lambda: operator.ask(link.AskRoster()).refused > 2_850)
    assert operator.ask(link.AskRoster()).routed < 150


def test_a_peer_that_does_not_read_loses_messages_and_stalls_nobody(monkeypatch, request):
    monkeypatch.setattr(limits, "QUEUED_PER_PEER", 5)
    site = request.getfixturevalue("site")
    site.peer("cardiology", "resource:ECG", rcvhwm=1, rcvbuf=4_096)
    radiology = site.peer("radiology", "resource:CT1", "resource:MRI")
    for _ in range(100):
        radiology.send("resource:CT1", "resource:ECG", Ack(deal="d" * 50_000))
    radiology.send("resource:CT1", "resource:MRI", Ack(deal="next"))
    assert radiology.next() == Ack(deal="next")
    assert radiology.ask(link.AskRoster()).dropped > 0


def test_messages_for_absent_agents_wait_only_so_long_and_take_only_so_much():
    room = limits.WaitingRoom()
    large = bytes(limits.WAITING_BYTES_PER_KEY // 2)
    assert [room.add("a", large, "key", 0) for _ in range(3)] == [True, True, False]
    assert room.add("a", b"x", "other key", 1)
    assert room.expire(limits.WAIT_SECONDS + 0.5) == 2
    assert room.add("b", large, "key", 6) and room.take("a") == [b"x"]


def test_a_client_goes_only_by_the_name_of_its_own_key(site):
    operator = site.peer("operator")
    assert operator.hello("operator:1~reception") == link.Denied(taken=False)
    assert isinstance(operator.hello("operator:1~operator"), link.Admitted)


def test_a_department_of_version_1_is_answered_in_version_1_and_is_listed(site):
    old, operator = site.peer("radiology"), site.peer("operator", "operator:1")
    hello = Message("", "", BROKER, "", None, link.Hello(addresses=("resource:CT1",)))
    old.socket.send(wire.as_version_1(wire.encode(hello)))
    operator.send("operator:1", "resource:CT1", AskState())
    frames = [old.socket.recv() for _ in range(3) if old.socket.poll(10_000)]
    assert [wire.version_of(frame) for frame in frames] == [1] * 3 and wire.decode(frames[-1]).body == AskState()
    assert operator.ask(link.AskRoster()).outdated == ("radiology",)


def test_a_broker_that_was_held_up_takes_no_absent_part_for_dead(site, monkeypatch):
    operator = site.peer("operator")
    site.peer("patients", "office")
    assert operator.ask(link.AskRoster()).silent == ()
    monkeypatch.setattr("sooner.broker.site.daemon._HELD_UP_SECONDS", 0)
    eventually(lambda: link.PATIENTS in operator.ask(link.AskRoster()).silent)
    assert "office" not in operator.ask(link.AskRoster()).silent
