"""Starting, stopping, killing and restoring real daemons."""

import os
import shutil
import signal
import subprocess

import psutil
import pytest
from running_site import HOSPITAL, book, eventually, new_site, running_site

from sooner.agents.live.client import transfer
from sooner.formats.settings.hospital import read_hospital
from sooner.runtime.site.databases import PatientFiles, stem_of
from sooner.runtime.site.setup import update_site
from sooner.runtime.site.store import read_whole
from sooner.runtime.site.upkeep.backup import back_up
from sooner.runtime.site.upkeep.health import examine
from sooner.runtime.site.upkeep.restore import restore
from sooner.schedule.errors import SoonerError


def gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(alive, processes))


@pytest.mark.parametrize("how", ["SIGTERM", "Ctrl-C", "SIGKILL"])
def test_no_process_outlives_up(tmp_path, how):
    with running_site(tmp_path) as rig, rig.connect() as site:
        book(site, "ana", "CT")
        processes, up = rig.processes(), rig.daemons["up"]
        assert len(processes) == 11  # up, four parts, three resources, the office, the starter and Ana
        if how == "Ctrl-C":
            os.killpg(up.pid, signal.SIGINT)
        else:
            up.send_signal(getattr(signal, how))
        if how == "SIGKILL":
            eventually(lambda: gone(processes))
        else:
            assert up.wait(20) == 0 and gone(processes)
            assert "Traceback" not in rig.log and not list(rig.path.rglob("*-wal"))


def test_a_department_that_is_down_damaged_and_then_restored_from_an_old_backup(tmp_path, sooner):
    with running_site(tmp_path, apart=True) as rig, rig.connect() as site:
        confirmed = [*book(site, "ana", "MRI")]
        back_up(rig.path, tmp_path / "backup")
        confirmed += book(site, "ben", "MRI", "ECG")
        rig.kill("radiology")

        refusal = sooner("book", rig.path, "cem", "ECG", "MRI", "--json", status=1)
        assert "Department radiology is down" in refusal.stderr and not refusal.stdout
        confirmed += book(site, "cem", "ECG")

        (rig.path / "departments/radiology/MRI.db-wal").unlink(missing_ok=True)
        (rig.path / "departments/radiology/MRI.db").write_bytes(b"spoiled" * 999)
        assert "MRI.db: this database is damaged" in sooner("department", rig.path, "radiology", status=1).stderr
        restore(rig.path, tmp_path / "backup", everything=False, rebuild=False)
        rig.start("radiology")
        rig.wait()
        confirmed += book(site, "dia", "MRI")
        assert len({a.slot for a in confirmed}) == 5
        assert set(site.do(transfer.export(site.client))) == set(confirmed)
        assert len(site.do(site.client.calendar("MRI")).bookings) == 3

        rig.kill("patients", "radiology")
        restore(rig.path / "patients", tmp_path / "backup", everything=True, rebuild=False)
        rig.start("patients")
        eventually(lambda: "restored, and waiting for radiology" in sooner("status", rig.path, status=1).stdout)
        with pytest.raises(SoonerError, match=r"wait to hear from .*radiology"):
            book(site, "ben", "ECG")
        rig.start("radiology")
        rig.wait()
        confirmed += book(site, "ben", "MRI")
        assert {(a.id, a.slot) for a in site.do(transfer.export(site.client))} == {(a.id, a.slot) for a in confirmed}


def test_a_patient_file_that_is_deleted_or_damaged_is_reported_and_restored(tmp_path):
    with running_site(tmp_path, apart=True) as rig, rig.connect() as site:
        site.do(site.client.set_profile("ana", consent="never"))
        booked = {book(site, patient, "ECG")[0].id for patient in ("ana", "ben", "cem")}
        back_up(rig.path, tmp_path / "backup")
        rig.stop("patients")
        deleted, damaged = (
            PatientFiles(rig.path / "patients").database(stem_of(f"patient:{p}")) for p in ("ana", "ben")
        )
        for path in deleted.parent.glob(f"{deleted.stem}*"):
            path.unlink()
        damaged.write_bytes(b"spoiled" * 999)
        rig.start("patients")
        rig.wait()
        eventually(lambda: f"{deleted}: this database is missing" in str(site.wait(site.session.faults())))
        with pytest.raises(SoonerError, match="this database is missing"):
            site.do(site.client.set_profile("ana", short_notice=True))
        assert not deleted.exists()
        unreadable = []
        assert {a.id for a in site.do(transfer.export(site.client, unreadable))} == booked
        assert unreadable == ["ana", "ben"]
        rig.stop("patients")
        restore(rig.path, tmp_path / "backup", everything=False, rebuild=False)
        assert read_whole(deleted)["profile"]["ana"]["consent"] == "never"


def test_patient_processes_follow_demand_and_new_hours_lose_nothing(tmp_path, sooner):
    with new_site(tmp_path, processes=3) as rig, rig.connect() as site:
        rig.start("up")
        rig.wait()

        def running():
            roster = site.wait(site.session.roster())
            return roster.patient_agents, sum(process.name() == "sooner patient" for process in rig.processes())

        appointments = [book(site, patient, "ECG")[0] for patient in ("a", "b")]
        assert running() == (2, 2)
        appointments += [book(site, patient, "ECG")[0] for patient in ("c", "d", "e")]
        assert running() == (5, 3)
        site.do(site.client.patient("nobody"))
        for appointment in appointments[1:]:
            site.do(site.client.cancel(appointment.id))
        second = sooner("up", rig.path, status=1).stderr
        assert second.count("already running") == 1 and "failed" not in second
        eventually(lambda: running() == (1, 1))
        files = PatientFiles(rig.path / "patients")
        assert not files.database(stem_of("patient:nobody")).exists()
        assert len(files.stems()) == 5 and files.stems(unrested=True) == []

        changed = tmp_path / "changed.toml"
        changed.write_text(HOSPITAL.replace("08:00-17:00", "19:00-21:00"))
        update_site(rig.path, read_hospital(changed), changed, rig.hospital.broker_address)
        eventually(lambda: rig.log.count("starting afresh") == 4)
        rig.wait()
        assert site.hospital.clock.local(book(site, "f", "CT")[0].slot.start).hour in (19, 20)
        assert [b.appointment for b in site.do(site.client.calendar("ECG")).bookings] == [appointments[0].id]


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if os.geteuid() or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "none", disk]).returncode:
        pytest.skip("only root can mount a small file system")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_refuses_clearly_and_needs_only_room(tmp_path, small_disk):
    with new_site(tmp_path) as rig, rig.connect() as site:
        cardiology = rig.path / "departments/cardiology"
        cardiology.symlink_to(shutil.move(cardiology, small_disk))
        rig.start("up")
        rig.wait()
        confirmed = [*book(site, "ana", "ECG")]
        with pytest.raises(OSError, match="No space"):
            (small_disk / "filler").write_bytes(bytes(3 << 20))
        with pytest.raises(SoonerError, match=r"(?s)Not booked.*cardiology.*the disk is full") as refusal:
            book(site, "ben", "CT", "ECG")
        assert refusal.value.exit_status == 1
        (small_disk / "filler").unlink()
        rig.wait()
        confirmed += book(site, "cem", "ECG")
        assert set(site.do(transfer.export(site.client))) == set(confirmed)


def test_agents_that_had_to_share_move_out_when_there_is_room(tmp_path):
    with new_site(tmp_path, processes=2) as rig, rig.connect() as site:
        rig.start("up")
        rig.wait()
        booked = [book(site, patient, "ECG")[0] for patient in ("a", "b", "c")]
        assert site.wait(examine(site.session)).report["patients"]["sharing"]
        site.do(site.client.cancel(booked[1].id))  # "b" has a process to itself, which then ends

        def apart():
            roster = site.wait(site.session.roster())
            return (roster.patient_agents, roster.patient_processes) == (2, 2)

        eventually(apart, 90)
        assert [site.do(site.client.patient(a.patient)).appointments for a in booked[::2]] == [
            (booked[0],),
            (booked[2],),
        ]
