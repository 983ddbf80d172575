"""The FHIR side of a link, with no site, against Medplum's router."""

import asyncio
import gzip
import json
import time
from contextlib import closing
from urllib.parse import parse_qs

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from hl7_messages import CLOCK, HOSPITAL, slot
from peers import FhirPeer, slot_reference, started

from sooner.links.fhir import server
from sooner.links.fhir.credentials import Bearer, Smart
from sooner.links.fhir.server import Server, ServerError, checked_url
from sooner.links.fhir.system import FhirSettings, FhirSystem
from sooner.links.store import Store
from sooner.links.system import News
from sooner.links.writing import Writer
from sooner.protocols.settlement import Move
from sooner.schedule.calendar import Booking
from sooner.schedule.errors import InputError
from sooner.schedule.rules import Reason
from sooner.schedule.spans import covers

CHAIN = Move("b", "ben", slot(9), slot(5)), Move("a", "ana", slot(5), slot(3))
SWAP = Move("b", "ben", slot(9), slot(5)), Move("a", "ana", slot(5), slot(9))
EMPTY = {"resourceType": "Bundle", "type": "searchset", "total": 0}


@pytest.fixture(scope="module")
def served():
    with started("fhir.js") as served:
        yield FhirPeer(*served)


@pytest.fixture
def peer(served):
    served.control(clear=True)
    return served


class Link:
    def __init__(self, peer, folder, loop):
        self.store, self.run = Store(folder), loop.run_until_complete
        self.news = News(self.store)
        settings = FhirSettings(httpx.URL(peer.url), Bearer("secret"), writes=True, timeout_seconds=5)
        self.system = FhirSystem(settings, HOSPITAL, ("CT1", "CT2"), self.store, self.news)

    def read(self, full=True):
        self.run(self.system.read(full))
        return {id: change.appointment and change.appointment.slot for id, change in self.news.changes.items()}

    def write(self, moves=CHAIN):
        writer = Writer(self.system, self.store, self.news, CLOCK)
        self.run(writer.begin("deal", moves))
        return self.run(writer.finish("deal"))

    def free(self):
        return [day for day in range(12) if (slot(day).start, slot(day).end) in self.news.vacancies["CT1"].places]

    def conflicts(self):
        return [flag.text for flag in self.news.flags.values() if flag.text]


@pytest.fixture
def link(peer, tmp_path):
    with closing(asyncio.new_event_loop()) as loop:
        yield (link := Link(peer, tmp_path, loop))
        link.run(link.system.server.close())


@pytest.fixture(params=["one at a time", "transaction"])
def booked(peer, link, request):
    """Ana on day 5 and Ben on day 9, each in a Slot, and a free Slot on day 3."""
    peer.control(transactions=request.param == "transaction")
    peer.offer(slot(3))
    peer.book(
        "a",
        "ana",
        slot(5),
        in_slot=True,
        comment="theirs",
        extension=[{"url": "https://ehr.example/x", "valueCode": "y"}],
    )
    peer.book("b", "ben", slot(9), in_slot=True)
    link.read()
    return "POST" if request.param == "transaction" else "PUT Appointment/b"


def statuses(peer):
    return [peer.get(slot_reference(slot(day)))["status"] for day in (3, 5, 9)]


@pytest.mark.parametrize("links", [True, False])
def test_every_page_is_read_with_or_without_next_links_and_then_only_what_changed(peer, link, links):
    peer.control(page=2, links=links)
    for day in range(1, 6):
        peer.book(f"a{day}", f"p{day}", slot(day))
    assert link.read() == {f"a{day}": slot(day) for day in range(1, 6)}
    link.news.changes.clear()
    peer.cancel("a1")
    peer.book("a2", "p2", slot(7, "CT2"))
    assert link.read(full=False) == {"a1": None, "a2": slot(7, "CT2")}
    assert "_lastUpdated" in peer.requests("GET Appointment")[-1]["line"]
    assert {request["headers"]["authorization"] for request in peer.requests()} == {"Bearer secret"}


def test_a_deletion_is_caught_even_if_it_happened_while_the_link_was_down(peer, link):
    peer.book("a", "ana", slot(3))
    peer.book("b", "ben", slot(4))
    link.system.restate([Booking("gone", "gil", slot(5))])
    assert link.read() == {"a": slot(3), "b": slot(4), "gone": None}
    peer.delete("Appointment/a")
    assert link.read()["a"] is None


@pytest.mark.parametrize(
    "faults",
    [
        [{"status": 200, "body": EMPTY}],
        [{"status": 200, "body": EMPTY}, {"status": 404}],
        [{"status": 200, "body": {**EMPTY, "total": 7}}],
        [{"status": 200, "body": "<html>Please log in</html>"}],
        [{"status": 200, "body": '{"resourceType": "Bundle", "entry": [{"reso'}],
        [
            {
                "status": 200,
                "body": {"resourceType": "Bundle", "entry": [{"resource": {"resourceType": "Appointment", "id": "a"}}]},
            }
        ],
        [{"status": 404}],
        [{"status": 500}],
    ],
)
def test_an_empty_or_broken_reply_cancels_nothing(peer, link, faults):
    peer.book("a", "ana", slot(3))
    link.read()
    peer.control(faults=[{"on": "GET Appointment", **fault} for fault in faults])
    assert link.read() == {"a": slot(3)}
    assert (link.read(), link.conflicts(), link.system.trouble) == ({"a": slot(3)}, [], None)


def test_one_unreadable_appointment_is_listed_and_the_others_flow(peer, link):
    for id in "abcd":
        peer.book(id, f"{id}-patient", slot(3), **({"start": "2027-02-30T09:00:00Z"} if id == "c" else {}))
    peer.control(faults=[{"on": "GET Appointment", "status": 200, "body": peer.get("Appointment")}])
    assert sorted(link.read()) == ["a", "b", "d"]
    assert len(link.conflicts()) == 1 and '"c"' in link.conflicts()[0]


def test_it_waits_as_long_as_the_server_asks(peer, link):
    peer.book("a", "ana", slot(3))
    peer.control(faults=[{"on": "GET Appointment", "status": 429, "headers": {"Retry-After": "1"}}])
    assert link.read() == {"a": slot(3)}
    first, second = peer.requests("GET Appointment")
    assert second["at"] - first["at"] >= 0.99


def test_a_next_link_to_another_origin_is_not_followed(peer, link):
    elsewhere = {
        "resourceType": "Bundle",
        "link": [{"relation": "next", "url": peer.url.replace("127.0.0.1", "localhost")}],
    }
    peer.control(faults=[{"on": "GET Appointment", "status": 200, "body": elsewhere}])
    link.read()
    assert "another address" in link.system.trouble
    assert not any("localhost" in request["headers"]["host"] for request in peer.requests())


def test_free_slots_are_the_servers_and_without_slots_the_opening_hours_hold(peer, link):
    peer.offer(slot(2))
    peer.offer(slot(3), "busy-unavailable")
    peer.offer(slot(4))
    peer.book("slotless", "ana", slot(4))
    peer.book("b", "ben", slot(5), in_slot=True)
    peer.book("c", "cy", slot(5, "CT2"))
    link.read()
    assert (link.free(), link.news.vacancies["CT1"].complete) == ([2], ())
    assert covers(link.news.vacancies["CT2"].complete, slot(8).start)
    peer.cancel("b")
    link.read(full=False)
    assert link.free() == [2, 5]


def test_deaths_merges_and_appointments_that_the_site_cannot_see(peer, link):
    for id in ("dead", "old", "busy", "plain"):
        peer.book(id, id, slot(3))
    peer.book("hidden", "busy", slot(4, "Lab"))
    peer.put("Patient/old", link=[{"type": "replaced-by", "other": {"reference": "Patient/new"}}])
    peer.put(
        "Patient/new",
        name=[{"family": "Ng", "given": ["Bo", "X"]}],
        telecom=[{"system": "email", "value": "b@example.org"}],
    )
    link.read()
    peer.put("Patient/dead", deceasedBoolean=True)
    link.read(full=False)
    rows = [change.appointment for change in link.news.changes.values()]
    assert {row.patient: row.link_fixed for row in rows} == {"dead": True, "new": False, "busy": True, "plain": False}
    details = {one.patient: one.fields for one in link.news.details.values()}
    assert details == {"new": {"name": "Bo X Ng", "email": "b@example.org"}, "dead": {"email": "", "phone": ""}}
    assert [merge.patients for merge in link.news.merges.values()] == [("old", "new")]


def test_a_write_changes_only_the_times_and_the_slots(peer, link, booked):
    peer.put("Appointment/a", description="added since the last read")
    before = peer.get("Appointment/a")
    assert link.write().reason is None
    after = peer.get("Appointment/a")
    assert {key for key in before | after if before.get(key) != after.get(key)} == {"meta", "start", "end", "slot"}
    assert (peer.slots(), statuses(peer), link.free()) == ({"a": slot(3), "b": slot(5)}, ["busy", "busy", "free"], [9])
    assert after["slot"] == [{"reference": slot_reference(slot(3))}]
    assert all("if-match" in request["headers"] for request in peer.requests("PUT"))
    assert len(peer.requests("POST")) == (booked == "POST")


def test_a_swap_leaves_both_slots_busy(peer, link, booked):
    assert link.write(SWAP).reason is None
    assert (peer.slots(), statuses(peer)) == ({"a": slot(9), "b": slot(5)}, ["free", "busy", "busy"])


def test_a_move_to_another_resource_changes_that_participant_alone(peer, link):
    peer.book("a", "ana", slot(5))
    peer.book("b", "ben", slot(5, "CT2"))
    link.read()
    assert link.write((Move("a", "ana", slot(5), slot(3, "CT2")),)).reason is None
    assert [one["actor"]["reference"] for one in peer.get("Appointment/a")["participant"]] == [
        "Patient/ana",
        "Device/CT2",
    ]


@pytest.mark.parametrize(
    ("status", "reason"), [(422, Reason.NOT_WRITTEN), (409, Reason.NOT_WRITTEN), (412, Reason.STALE)]
)
def test_a_refusal_leaves_everything_as_it_was(peer, link, booked, status, reason):
    peer.control(faults=[{"on": booked, "status": status}])
    assert link.write().reason is reason
    assert (peer.slots(), statuses(peer), link.conflicts()) == (
        {"a": slot(5), "b": slot(9)},
        ["free", "busy", "busy"],
        [],
    )


def test_a_change_between_our_read_and_our_write_stands_and_the_rest_is_undone(peer, link, booked):
    """Medplum's store keeps the first writes of a transaction that fails."""
    request = link.system.server.request

    async def meddling(method, url, *arguments):
        if f"{method} {url.path.removeprefix('/fhir/')}".startswith(booked):
            peer.put("Appointment/b", comment="changed meanwhile")
        return await request(method, url, *arguments)

    link.system.server.request = meddling
    assert link.write().reason is Reason.STALE
    assert (peer.slots(), statuses(peer), link.conflicts()) == (
        {"a": slot(5), "b": slot(9)},
        ["free", "busy", "busy"],
        [],
    )


def test_a_slot_that_someone_else_has_just_taken_stays_theirs(peer, link, booked):
    peer.offer(slot(3), "busy")
    assert link.write().reason is Reason.STALE
    assert (peer.slots(), statuses(peer)) == ({"a": slot(5), "b": slot(9)}, ["busy", "busy", "busy"])


def test_a_time_out_is_looked_up_and_else_listed(peer, link, booked):
    request, lost = link.system.server.request, ["reply"]

    async def losing(method, url, *arguments):
        if not f"{method} {url.path.removeprefix('/fhir/')}".startswith(booked):
            return await request(method, url, *arguments)
        if lost == ["reply"]:
            await request(method, url, *arguments)
        raise ServerError("The server did not answer in time.")

    link.system.server.request, link.system.server.timeout_seconds = losing, 0.4
    assert link.write().reason is None
    lost[:] = ["request"]
    assert link.write((Move("b", "ben", slot(5), slot(9)),)).unsure == ("b",)
    assert "not known whether" in link.conflicts()[0]


def answered_by(handler, credentials=None):
    """A search, against a function that stands for the server."""

    async def search():
        client = Server(httpx.URL("https://ehr.example/fhir"), credentials, transport=httpx.MockTransport(handler))
        return await client.search("Appointment", {})

    return asyncio.run(search())


def streamed(status, body, **headers):
    return httpx.Response(
        status, headers=headers, stream=httpx.ByteStream(body if isinstance(body, bytes) else json.dumps(body).encode())
    )


def test_smart_credentials_are_a_signed_assertion_and_a_rejected_token_is_renewed(tmp_path):
    key, forms = ec.generate_private_key(ec.SECP384R1()), []
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "key.pem").write_bytes(pem)

    def handler(request):
        if request.url.path.endswith("smart-configuration"):
            return streamed(200, {"token_endpoint": "https://login.example/token"})
        if request.url.host == "login.example":
            forms.append({name: value for name, [value] in parse_qs(request.content.decode()).items()})
            return streamed(200, {"access_token": f"t{len(forms)}", "expires_in": 300})
        return streamed(200 if request.headers["Authorization"] == "Bearer t2" else 401, EMPTY)

    assert answered_by(handler, Smart("sooner", tmp_path / "key.pem", "k1", None, None)) == []
    assertion = forms[1]["client_assertion"]
    claims = jwt.decode(assertion, key.public_key(), ["ES384"], audience="https://login.example/token", issuer="sooner")
    assert (claims["sub"], jwt.get_unverified_header(assertion)["kid"]) == ("sooner", "k1")
    assert claims["exp"] < time.time() + 300 and "write" not in forms[1]["scope"]


def test_a_reply_has_a_size_limit_even_if_it_is_packed(monkeypatch):
    monkeypatch.setattr(server, "LARGEST_REPLY", 1 << 20)
    packed = {"Content-Encoding": "gzip"}
    assert answered_by(lambda _: streamed(200, gzip.compress(json.dumps(EMPTY).encode()), **packed)) == []
    for reply in streamed(200, b" " * (2 << 20)), streamed(200, gzip.compress(b" " * (2 << 20)), **packed):
        with pytest.raises(ServerError, match="larger than the limit"):
            answered_by(lambda _, reply=reply: reply)


@pytest.mark.parametrize(
    "url", ["ehr.example/fhir", "http://ehr.example/fhir", "https://me:secret@ehr.example", "https://a:b"]
)
def test_a_doubtful_base_url_is_refused(url):
    with pytest.raises(InputError, match="BASE_URL"):
        checked_url("BASE_URL", url, plain_http=False)
