"""Working alone, erasing and the metrics, on one real site."""

import json
import os
import shutil
import subprocess
import sys
import time

import httpx
import pytest
from running_site import book, complaints, eventually, running_site

from sooner.agents.live.client import contacts, transfer, upkeep
from sooner.agents.live.client.links import unlink
from sooner.agents.live.erasing import KEPT_SECONDS
from sooner.broker.traces.auditing.audit import audit_file
from sooner.harness.experiments.site_rig import free_address
from sooner.protocols import links
from sooner.protocols.message import OFFICE
from sooner.protocols.requests import Referral, Step
from sooner.runtime.site.alone import Alone
from sooner.runtime.site.databases import PatientFiles, stem_of
from sooner.runtime.site.session import BlockingSession
from sooner.runtime.site.setup import service_part
from sooner.runtime.site.store import Database
from sooner.schedule.appointment import Appointment


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with running_site(tmp_path_factory.mktemp("upkeep"), apart=True) as rig:
        yield rig


@pytest.fixture
def site(rig):
    rig.start(*(part for part in rig.parts if part not in rig.daemons))
    rig.wait()
    with rig.connect() as site:
        yield site


def test_a_department_works_alone_and_the_site_takes_it_in(rig, site, sooner):
    nine = rig.hospital.clock.at(rig.hospital.clock.day(int(time.time())) + 3, 9 * 60)
    [ecg] = site.do(site.client.book(Referral("ana", (Step("ECG", at=nine),)))).appointments
    [dropped] = book(site, "ben", "CT")
    rig.kill("broker", "patients")
    alone = Alone.at(rig.path / "departments/radiology")
    alone.cancel(dropped.id)
    [ct] = alone.book(Referral("ana", (Step("CT", at=nine),))).appointments
    rig.kill("radiology")  # so far its daemon was running
    [mri] = alone.book(Referral("cem", (Step("MRI"),)), "once").appointments
    assert alone.book(Referral("cem", (Step("MRI"),)), "once").repeated
    assert {a.id for a in alone.appointments()} == {ct.id, mri.id} and alone.unreported() == 3

    rig.start("broker", "patients", "radiology")
    rig.wait()
    assert {a.id for a in site.do(transfer.export(site.client))} == {ecg.id, ct.id, mri.id}
    assert alone.unreported() == 0
    eventually(lambda: site.do(upkeep.conflicts(site.client)))
    assert [row["appointment"] for row in json.loads(sooner("conflicts", rig.path, "--json").stdout)] == [ct.id]


def test_no_byte_of_an_erased_patient_stays_even_at_a_department_that_was_down(rig, site, sooner):
    id, name = "MRN-7741902", "Quirijn Zwartendijk"
    scan, ecg = book(site, id, "CT", "ECG")
    past = Appointment(f"{id}/visit", id, ecg.slot.at(ecg.slot.start - 7 * 86_400))
    site.do(transfer.load(site.client, [past], {}))
    site.do(contacts.set_contact(site.client, id, name=name, email="quirijn@example.org"))
    link = Database.create(service_part(rig.path, "link", "epic").folder / "link.db")
    link.write({("mirror", scan.id): {"patient": id}, ("mirror", "other"): {"patient": "ana"}})
    link.write({("kept", "unreadable"): {"patient": "", "data": f"PID|||{id}^^^X||{name}"}})
    assert "2 appointments still to come" in sooner("erase", rig.path, id, "--yes", status=1).stderr
    for appointment in scan, ecg:
        site.do(site.client.cancel(appointment.id))
    others = {a.id for a in site.do(transfer.export(site.client))} - {past.id}

    def holders():
        secrets = id.encode(), name.encode(), b"quirijn@", stem_of(f"patient:{id}").encode()
        return {
            path.relative_to(rig.path).parts[:2]
            for path in rig.path.rglob("*")
            if path.is_file() and any(secret in path.name.encode() + path.read_bytes() for secret in secrets)
        }

    far = service_part(rig.path, "link", "far")
    with BlockingSession(far.session()) as joining:
        joining.wait(joining.session.connected(30))
        joining.do(joining.client.read(OFFICE, links.Join(terms=links.Terms("test")), links.Joined))
    shutil.rmtree(far.folder)
    rig.kill("cardiology")
    notes = sooner("erase", rig.path, id, "--yes").stderr
    assert "cardiology has not answered" in notes and "link far is not in this folder" in notes
    site.do(unlink(site.client, "far"))
    assert holders() == {("departments", "cardiology")}
    assert link.changed() and list(link.read()["mirror"]) == ["other"]
    link.close()
    rig.start("cardiology")
    eventually(lambda: not (complaints(site) or site.do(upkeep.awaited_erasures(site.client))))
    eventually(lambda: not site.wait(site.session.roster()).erasing)
    assert holders() == set()
    assert {a.id for a in site.do(transfer.export(site.client))} == others
    assert not audit_file(rig.path).faults
    assert book(site, id, "ECG")


def test_a_finished_patients_file_goes_after_a_year(rig, site):
    files = PatientFiles(rig.path / "patients")
    site.do(site.client.set_profile("finished", consent="never"))
    book(site, "waiting", "MRI")
    rig.stop("patients")
    finished, waiting = (files.database(stem_of(f"patient:{id}")) for id in ("finished", "waiting"))
    for path in finished, waiting:
        os.utime(path, (time.time() - KEPT_SECONDS - 1,) * 2)
    rig.start("patients")
    eventually(lambda: not finished.exists(), 90)
    assert waiting.exists() and not files.missing()


def test_the_metrics_follow_the_site(rig, site):
    port = free_address().rpartition(":")[2]
    command = [sys.executable, "-m", "sooner.cli", "metrics", rig.path, "--port", port]
    with (
        subprocess.Popen(command) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as http,
    ):

        def health():
            try:
                return http.get("/health").status_code
            except httpx.TransportError:
                return None

        try:
            with BlockingSession(service_part(rig.path, "portal").session()) as portal:
                portal.wait(portal.session.connected(30))
                portal.session.report(lag_seconds=12)
                eventually(lambda: health() == 200, 90)
                eventually(lambda: 'sooner_service_lag_seconds{name="portal"} 12.0' in http.get("/metrics").text)
            rig.kill("cardiology")
            eventually(lambda: health() == 503)
            text = http.get("/metrics").text
            assert 'sooner_resource_up{department="cardiology",resource="ECG"} 0.0' in text
            assert 'sooner_resource_up{department="radiology",resource="CT1"} 1.0' in text
        finally:
            process.terminate()
    assert process.returncode == 0
