"""The independent record systems of tests/links/peers, on loopback, behind one way to book and to read the book."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
import pytest

from sooner.schedule.appointment import Slot

FOLDER = Path(__file__).parent.parent / "links" / "peers"


@contextmanager
def started(script):
    if not (shutil.which("node") and (FOLDER / "node_modules").is_dir()):
        reason = "the peers are not installed: npm install --prefix tests/links/peers --no-package-lock"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    command = ["node", "--experimental-websocket", "--no-warnings", script]
    with subprocess.Popen(command, cwd=FOLDER, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            ports = json.loads(process.stdout.readline())
            with httpx.Client(base_url=f"http://127.0.0.1:{ports['port']}", timeout=60, trust_env=False) as http:
                yield http, ports
        finally:
            process.kill()


def iso(instant):
    return datetime.fromtimestamp(instant, UTC).isoformat()


class FhirPeer:
    def __init__(self, http, ports):
        self.http, self.url = http, f"http://127.0.0.1:{ports['port']}/fhir"

    def control(self, **settings):
        return self.http.post("/control", json=settings).json()

    def requests(self, beginning=""):
        return [request for request in self.control()["requests"] if request["line"].startswith(beginning)]

    def get(self, reference):
        return self.http.get(f"/staff/{reference}").json()

    def put(self, reference, **elements):
        """As the hospital's staff would, past any fault."""
        kind, id = reference.split("/")
        known = self.get(reference)
        resource = {**(known if known["resourceType"] == kind else {}), "resourceType": kind, "id": id, **elements}
        self.http.put(f"/staff/{reference}", json=resource).raise_for_status()

    def delete(self, reference):
        self.http.delete(f"/staff/{reference}").raise_for_status()

    def offer(self, slot, status="free"):
        self.put(f"Schedule/{slot.resource}", actor=[{"reference": f"Device/{slot.resource}"}])
        schedule = {"reference": f"Schedule/{slot.resource}"}
        self.put(slot_reference(slot), schedule=schedule, status=status, start=iso(slot.start), end=iso(slot.end))

    def book(self, id, patient, slot, in_slot=False, **elements):
        if in_slot:
            self.offer(slot, "busy")
            elements["slot"] = [{"reference": slot_reference(slot)}]
        actors = f"Patient/{patient}", f"Device/{slot.resource}"
        participants = [{"actor": {"reference": actor}, "status": "accepted"} for actor in actors]
        times = {"start": iso(slot.start), "end": iso(slot.end)}
        self.put(f"Appointment/{id}", **{"status": "booked", "participant": participants, **times, **elements})

    def cancel(self, id):
        self.put(f"Appointment/{id}", status="cancelled")

    def slots(self):
        found = {}
        for resource in (entry["resource"] for entry in self.get("Appointment").get("entry", ())):
            actors = dict(participant["actor"]["reference"].split("/") for participant in resource["participant"])
            start, end = (int(datetime.fromisoformat(resource[key]).timestamp()) for key in ("start", "end"))
            if resource["status"] != "cancelled":
                found[resource["id"]] = Slot(actors["Device"], start, end)
        return found


def slot_reference(slot):
    return f"Slot/{slot.resource}-{slot.start}"


class Hl7Peer:
    def __init__(self, http, ports, zone):
        self.http, self.address, self._zone = http, f"127.0.0.1:{ports['mllp']}", ZoneInfo(zone)

    def control(self, **settings):
        return self.http.post("/", json=settings).json()

    def requests(self):
        return self.control()["requests"]

    def book(self, id, patient, slot):
        start, end = (f"{datetime.fromtimestamp(at, self._zone):%Y%m%d%H%M%S}" for at in (slot.start, slot.end))
        self.control(put={id: {"patient": patient, "resource": slot.resource, "start": start, "end": end}})

    def cancel(self, id):
        self.control(put={id: {"cancelled": True}})

    def slots(self):
        def instant(text):
            return int(datetime.strptime(text, "%Y%m%d%H%M%S").replace(tzinfo=self._zone).timestamp())

        booked = ((id, one) for id, one in self.control()["book"].items() if not one["cancelled"])
        return {id: Slot(one["resource"], instant(one["start"]), instant(one["end"])) for id, one in booked}
