import os
import shutil
import subprocess
import time
from contextlib import closing

import pytest
from running_site import HOSPITAL, new_site
from typer.testing import CliRunner

from sooner.broker.site.files import locked
from sooner.cli.main import build_app
from sooner.formats.settings.hospital import read_hospital
from sooner.protocols.requests import Referral, Step
from sooner.runtime.site.alone import Alone
from sooner.runtime.site.databases import PatientFiles
from sooner.runtime.site.folders import find_caller, find_part, parts_in
from sooner.runtime.site.places import note_admitted, place_of
from sooner.runtime.site.setup import create_site, update_site
from sooner.runtime.site.store import Database, read_whole
from sooner.runtime.site.upkeep.backup import back_up
from sooner.runtime.site.upkeep.restore import restore
from sooner.schedule.errors import InputError, SoonerError


@pytest.fixture
def site(tmp_path):
    return new_site(tmp_path).path


@pytest.fixture
def backup(site, tmp_path):
    back_up(site, tmp_path / "backup")
    return tmp_path / "backup"


def write(path, value):
    with closing(Database(path)) as database:
        database.write({("t", "k"): value})


def names(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.name != "claim.json")


def run(*words):
    return CliRunner().invoke(build_app(), list(map(str, words)))


def new_patient(site, stem):
    files = PatientFiles(site / "patients")
    Database.create(files.database(stem)).close()
    files.enrol(stem)
    write(files.database(stem), stem)
    return files.database(stem)


def test_a_restore_replaces_only_what_is_damaged_and_keeps_it(site, tmp_path):
    ct, mri = site / "departments/radiology/CT1.db", site / "departments/radiology/MRI.db"
    write(ct, "old")
    back_up(site, tmp_path / "backup")
    write(mri, "new")
    ct.write_text("spoiled")
    [done] = restore(site, tmp_path / "backup", everything=False, rebuild=False)
    assert (read_whole(ct), read_whole(mri)) == ({"t": {"k": "old"}, "counts": {"restored": 1}}, {"t": {"k": "new"}})
    assert (done.set_aside / "CT1.db").read_text() == "spoiled"


def test_a_lost_site_comes_back_whole(site, tmp_path):
    write(site / "patients/office.db", "ledger")
    Database.create(site / "patients/agents/abc.db").close()
    back_up(site, tmp_path / "backup")
    restore(tmp_path / "anew", tmp_path / "backup", everything=False, rebuild=False)
    assert [p.secret_key for p in parts_in(tmp_path / "anew")] == [p.secret_key for p in parts_in(site)]
    assert read_whole(tmp_path / "anew/patients/office.db")["t"] == {"k": "ledger"}
    assert read_whole(tmp_path / "anew/patients/agents/abc.db") == {}
    assert {path.stat().st_mode & 0o077 for path in (tmp_path / "anew").rglob("*")} == {0}


def test_a_restore_refuses_another_sites_backup_a_running_daemon_and_to_guess(site, tmp_path, monkeypatch):
    monkeypatch.setattr("sooner.broker.site.files._LOCK_SECONDS", 0)
    create_site(tmp_path / "other", find_caller(site).hospital)
    radiology = site / "departments/radiology"
    for place in site, radiology:
        with pytest.raises(InputError, match="another site"):
            restore(place, tmp_path / "other", everything=True, rebuild=False)
    (radiology / "CT1.db").unlink()
    with pytest.raises(SoonerError, match="--rebuild"):
        restore(site, None, everything=False, rebuild=False)
    with locked(radiology), pytest.raises(SoonerError, match="already running"):
        restore(site, None, everything=False, rebuild=True)


@pytest.mark.parametrize("lost", ["departments/radiology", "departments", "patients", "broker", "operator"])
def test_a_lost_folder_that_is_named_comes_back_alone(site, backup, lost):
    before = names(site / lost)
    shutil.rmtree(site / lost)
    restore(site / lost, backup, everything=True, rebuild=False)
    assert names(site / lost) == [name for name in before if not name.endswith(".lock")]


def test_a_folder_in_a_site_that_is_no_parts_gets_nothing(site, backup):
    before = names(site)
    for place in "departments/radiolgy", "radiolgy", "keys/reception", "patients/agents":
        with pytest.raises(InputError, match="no part that belongs"):
            restore(site / place, backup, everything=True, rebuild=False)
    assert names(site) == before


@pytest.mark.parametrize("named", ["", "departments/radiology"])
def test_a_lost_department_comes_back_with_todays_hours_and_address(site, backup, tmp_path, named):
    (changed := tmp_path / "changed.toml").write_text(HOSPITAL.replace("08:00-17:00", "09:00-12:00"))
    update_site(site, read_hospital(changed), changed, "tcp://127.0.0.1:9")
    shutil.rmtree(site / "departments/radiology")
    [done] = restore(site / named, backup, everything=False, rebuild=False)
    radiology = find_part(site, "department", "radiology")
    assert (radiology.hospital, radiology.settings.broker) == (find_caller(site).hospital, "tcp://127.0.0.1:9")
    assert not done.notes


def test_with_no_other_part_at_hand_the_operator_is_told_to_update(backup, tmp_path):
    assert "sooner update" in run("restore", tmp_path / "host/radiology", backup).stderr
    assert names(tmp_path / "host/radiology") == ["CT1.db", "MRI.db", "hospital.json", "part.toml", "secret.key"]


@pytest.mark.parametrize("spoil", [lambda path: path.unlink(), lambda path: path.write_text("spoiled")])
def test_keys_and_hospital_files_come_back_and_sound_databases_stay(site, backup, spoil):
    radiology = site / "departments/radiology"
    paths = site / "broker/keys.json", site / "broker/secret.key", radiology / "secret.key", radiology / "hospital.json"
    before = [path.read_bytes() for path in paths]
    write(radiology / "CT1.db", "new")
    for path in paths:
        spoil(path)
    with pytest.raises(SoonerError, match=r"secret\.key: .* no backup"):
        restore(site, None, everything=False, rebuild=True)
    assert "Revoke again" in run("restore", site, backup).stderr
    assert [path.read_bytes() for path in paths] == before
    assert read_whole(radiology / "CT1.db") == {"t": {"k": "new"}}


def test_all_is_not_recommended_to_one_who_passed_it(site, backup):
    assert "--all" in run("restore", site, backup).stdout
    assert "--all" not in run("restore", site / "operator", backup, "--all").stdout


def test_a_backup_leaves_out_only_what_is_damaged_or_missing_and_names_it(site, tmp_path):
    sound, damaged, deleted = (new_patient(site, stem) for stem in "abc")
    back_up(site, tmp_path / "older")
    bad = damaged, site / "departments/cardiology/ECG.db", site / "departments/radiology/hospital.json"
    for path in bad:
        path.write_text("spoiled")
    deleted.unlink()
    error = run("backup", site, "--out", tmp_path / "newer").exception
    assert error.exit_status == 1 and all(str(path) in str(error) for path in (*bad, deleted))
    assert sorted(path.stem for path in (tmp_path / "newer").rglob("*.db")) == ["CT1", "MRI", "a", "office"]

    with pytest.raises(SoonerError, match="no backup of it"):
        restore(site, tmp_path / "newer", everything=True, rebuild=False)
    restore(site, tmp_path / "older", everything=False, rebuild=False)
    restore(site, tmp_path / "newer", everything=True, rebuild=False)
    assert [read_whole(path)["t"]["k"] for path in (sound, damaged, deleted)] == ["a", "b", "c"]


def test_a_deleted_patient_file_with_no_backup_starts_empty_only_on_request(site, backup):
    (path := new_patient(site, "a")).unlink()
    with pytest.raises(SoonerError, match="--rebuild"):
        restore(site, backup, everything=False, rebuild=False)
    restore(site, backup, everything=False, rebuild=True)
    assert read_whole(path) == {}


def test_a_backup_on_a_read_only_disk_restores(tmp_path):
    site, backup = new_site(tmp_path).path, tmp_path / "backup"
    back_up(site, backup)
    if os.geteuid() or subprocess.run(["mount", "--bind", "-o", "ro", backup, backup]).returncode:
        pytest.skip("only root can mount a folder read-only")
    try:
        (site / "departments/radiology/CT1.db").unlink()
        [done] = restore(site, backup, everything=False, rebuild=False)
    finally:
        subprocess.run(["umount", "--lazy", backup], check=True)
    assert list(done.databases) == ["CT1.db"]


def test_a_department_does_not_work_alone_on_a_copy_after_a_restore_or_with_a_wrong_clock(tmp_path):
    site, referral = new_site(tmp_path).path, Referral("ana", (Step("MRI"),))
    folder = site / "departments/radiology"
    note_admitted(folder, place_of(folder), time.time())
    with pytest.raises(SoonerError, match="is a copy"):
        Alone.at(shutil.copytree(folder, tmp_path / "copy")).book(referral)
    note_admitted(folder, place_of(folder), time.time() + 86_400)
    with pytest.raises(SoonerError, match="this host's clock"):
        Alone.at(folder).book(referral)
    note_admitted(folder, place_of(folder), time.time())
    assert Alone.at(folder).book(referral).appointments
    back_up(site, tmp_path / "backup")
    restore(folder, tmp_path / "backup", everything=True, rebuild=False)
    with pytest.raises(SoonerError, match="was restored"):
        Alone.at(folder).book(referral)
