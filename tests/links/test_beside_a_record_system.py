"""Real sites and real links, beside record systems that we did not write. KILLS=100 makes the last test longer."""

import json
import os
import subprocess
import time
from contextlib import ExitStack
from random import Random

import pytest
from peers import FhirPeer, Hl7Peer, started
from running_site import ZONE, eventually, running_site

from sooner.agents.live.client import contacts, offers, transfer, upkeep
from sooner.agents.live.client.links import link_states
from sooner.broker.traces.auditing.audit import audit_file
from sooner.harness.experiments.site_rig import COMMAND, free_address
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import Clock

CLOCK = Clock(ZONE)
HOSPITAL = f"""
timezone = "{ZONE}"
notice_days = 1
consent = "ask"

[departments.radiology.resources.CT1]
slot_minutes = 60
hours = {{ mon-sun = ["09:00-10:00"] }}
"""


def day(number):
    start = CLOCK.at(CLOCK.day(int(time.time())) + number, 9 * 60)
    return Slot("CT1", start, start + 3_600)


class Linked:
    def __init__(self, kind, folder, stack):
        self.kind, self.log, self.process = kind, folder / "link.log", None
        served = stack.enter_context(started(f"{kind}.js"))
        self.peer = FhirPeer(*served) if kind == "fhir" else Hl7Peer(*served, ZONE)
        self.rig = stack.enter_context(running_site(folder, HOSPITAL))
        self.site = stack.enter_context(self.rig.connect())
        self._port = int(free_address().rpartition(":")[2])
        self.peer.control(link=self._port)
        stack.callback(self.kill)

    def start(self, writes):
        if self.kind == "fhir":
            words = [self.peer.url, "--every", "0.2", *["--write"] * writes]
        else:
            words = ["--listen", f"127.0.0.1:{self._port}", *["--send", self.peer.address] * writes]
        command = [*COMMAND, "link", self.kind, str(self.rig.path), *words, "--movable", "CT*", "--timeout", "1.5"]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

    def kill(self):
        if self.process:
            assert self.process.poll() is None, self.log.read_text()
            self.process.kill()
            self.process.wait()
            self.process = None

    def book(self, id, patient, slot):
        self.peer.book(id, patient, slot, **({"in_slot": True} if self.kind == "fhir" else {}))

    def do(self, task, *arguments):
        return self.site.do(task(self.site.client, *arguments))

    def slots(self):
        return {appointment.id: appointment.slot for appointment in self.do(transfer.export)}

    def written(self):
        return self.peer.requests("PUT Appointment") if self.kind == "fhir" else self.peer.requests()

    def settled(self):
        """The two books are equal, but for what is listed."""
        states, ours, theirs = self.do(link_states), self.slots(), self.peer.slots()
        differing = {id for id in ours.keys() | theirs.keys() if ours.get(id) != theirs.get(id)}
        quiet = states.links and states.links[0].up and not states.links[0].writing and not states.untold
        return quiet and differing <= {conflict.appointment for conflict in self.do(upkeep.conflicts)}


@pytest.fixture(scope="module", params=["hl7", "fhir"])
def linked(request, tmp_path_factory):
    with ExitStack() as stack:
        yield Linked(request.param, tmp_path_factory.mktemp(request.param), stack)


def test_from_shadow_mode_to_a_move_that_arrives_in_the_record_system(linked, sooner):
    site, peer, path = linked.site, linked.peer, linked.rig.path
    if linked.kind == "fhir":
        site.do(site.client.set_profile("old-4711", short_notice=True))
        merge = [{"type": "replaces", "other": {"reference": "Patient/old-4711"}}]
        peer.put("Patient/ben-4711", name=[{"family": "Müller", "given": ["Zoë"]}], birthDate="1960-03-04", link=merge)
    linked.start(writes=False)
    linked.book("a", "ana-4711", day(3))
    linked.book("b", "ben-4711", day(9))
    eventually(lambda: linked.slots() == {"a": day(3), "b": day(9)}, 90)
    peer.cancel("a")
    eventually(lambda: linked.slots() == {"b": day(9)})

    [group] = json.loads(sooner("proposals", path, "--json").stdout)
    assert (group["days_saved"], [move["appointment"] for move in group["moves"]]) == (6, ["b"])
    assert "record system" in sooner("cancel", path, "b", status=1).stderr
    assert (linked.do(offers.offers), linked.written()) == ((), [])
    assert linked.do(contacts.contacts, ["ben-4711"])["ben-4711"].name == "Zoë Müller"
    assert site.do(site.client.patient("ben-4711")).profile.short_notice == (linked.kind == "fhir")

    linked.kill()
    linked.start(writes=True)
    [offer] = eventually(lambda: linked.do(offers.offers), 90)
    assert linked.written() == []
    sooner("answer", path, offer.id, "accept", status=None)
    eventually(lambda: peer.slots() == linked.slots() == {"b": day(3)})
    assert [entry.deal is not None for entry in site.do(site.client.feed()).entries if entry.what == "moved"] == [True]
    assert (len(linked.written()), linked.do(upkeep.conflicts)) == (1, ())
    assert audit_file(path).faults == []
    assert linked.kind in sooner("status", path).stdout
    assert not any(secret in linked.log.read_text() for secret in ("4711", "Müller", "Traceback"))


def test_killed_at_random_beside_a_peer_that_refuses_stalls_and_changes_things(linked):
    random, peer, kills = Random(7), linked.peer, int(os.environ.get("KILLS", 1))
    patients = [f"p{n}" for n in range(8)]
    for patient in patients:
        linked.site.do(linked.site.client.set_profile(patient, consent="auto"))
    if linked.process is None:
        linked.start(writes=True)
    on, refusal = ("PUT Appointment", {"status": 422}) if linked.kind == "fhir" else ("", {"code": "AE"})
    for _ in range(kills):
        faults = [{}, {}, {"before": 200}, {"after": 200}, {"before": 2_000}, {"after": 2_000}, refusal]
        peer.control(faults=[{"on": on, **random.choice(faults)} for _ in range(4)], echo=random.random() < 0.5)
        before, deadline = len(linked.written()), time.monotonic() + 120
        while len(linked.written()) == before:  # a kill tells little unless a write is under way
            assert time.monotonic() < deadline, linked.log.read_text()
            _change_something(linked, random, patients)
            time.sleep(0.2)
        time.sleep(random.choice([0, 0.05, 0.3]))
        linked.kill()
        _change_something(linked, random, patients)
        linked.start(writes=True)
    peer.control(faults=[])
    eventually(lambda: all(linked.settled() for _ in range(5)), 90)
    ours, theirs, conflicts = linked.slots(), peer.slots(), linked.do(upkeep.conflicts)
    differing = [id for id in ours.keys() | theirs.keys() if ours.get(id) != theirs.get(id)]
    print(f"{kills} kills, {len(linked.written())} writes, {len(differing)} differences, {len(conflicts)} conflicts")
    assert "Traceback" not in linked.log.read_text()


def _change_something(linked, random, patients):
    """Staff book, move and cancel, and mostly cancel the early appointments, which opens slots worth having."""
    booked = linked.peer.slots()
    free = [slot for number in range(2, 30) if (slot := day(number)) not in booked.values()]
    idle = [patient for patient in patients if not any(id.startswith(f"{patient}-") for id in booked)]
    ids = sorted((id for id in booked if "-" in id), key=booked.get)
    if idle:
        linked.book(f"{idle[0]}-{random.randrange(10**6)}", idle[0], random.choice(free))
    elif random.random() < 0.3:
        linked.book(id := random.choice(ids), id.partition("-")[0], random.choice(free))
    else:
        linked.peer.cancel(random.choice(ids[:3]))
