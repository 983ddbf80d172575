"""Ordinary operating mistakes, made with real processes. None may lose a confirmed booking, and `status` names each."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from running_site import HOSPITAL, book, complaints, eventually, new_site

from sooner.agents.live.client import transfer
from sooner.formats.settings.hospital import read_hospital
from sooner.runtime.site.session import BlockingSession, NotConnectedError
from sooner.runtime.site.setup import add_key, revoke_key, update_site
from sooner.runtime.site.upkeep.backup import back_up
from sooner.runtime.site.upkeep.restore import restore, take_over
from sooner.schedule.errors import SoonerError

DAY = 86_400


class Clock:
    """The wall clock of the daemons that are started with `env`. It can be set while they run."""

    def __init__(self, folder):
        folder.mkdir()
        self._link, self.env = folder / "shift", {"PYTHONPATH": str(folder)}
        code = f"import os, time\nreal = time.time\ntime.time = lambda: real() + int(os.readlink({str(self._link)!r}))"
        (folder / "sitecustomize.py").write_text(code)
        self.set(0)

    def set(self, days):
        self._link.with_name("next").symlink_to(str(days * DAY))
        self._link.with_name("next").replace(self._link)


def standing(site):
    return {(a.id, a.slot) for a in site.do(transfer.export(site.client))}


def said(site, words):
    return eventually(lambda: next((text for text in site.wait(site.session.faults()) if words in text), None), 90)


def healthy(site):
    eventually(lambda: not site.wait(site.session.faults()), 90)
    eventually(lambda: not complaints(site), 90)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("losses")
    with new_site(folder) as rig, rig.connect() as site:
        clocks = {part: Clock(folder / f"clock-{part}") for part in rig.parts}
        for part, clock in clocks.items():
            rig.start(part, env=clock.env)
        rig.wait()
        yield rig, site, clocks


def test_a_wrong_clock_erases_nothing_and_books_nothing(shared):
    rig, site, clocks = shared
    book(site, "ana", "MRI", "ECG")
    before = standing(site)
    rig.kill("patients")
    clocks["patients"].set(365)
    rig.start("patients", env=clocks["patients"].env)
    clocks["cardiology"].set(-10)  # while it runs
    assert "Trouble at patients" in said(site, "365 days ahead of the broker's")
    assert "Trouble at cardiology" in said(site, "10 days behind the broker's")
    with pytest.raises(SoonerError, match=r"(?s)Not booked.*its clock shows"):
        book(site, "ben", "MRI")
    for clock in clocks.values():
        clock.set(365)
    said(site, "Trouble at broker: the broker's clock shows")
    for clock in clocks.values():
        clock.set(0)
    healthy(site)
    assert standing(site) == before and site.do(site.client.calendar("MRI")).bookings


def test_a_database_that_is_deleted_under_its_daemon_confirms_nothing_more(shared, tmp_path):
    rig, site, clocks = shared
    back_up(rig.path, tmp_path / "backup")
    book(site, "cem", "MRI")
    before = standing(site)
    (path := rig.path / "departments/radiology/MRI.db").unlink()
    with pytest.raises(SoonerError, match="Not booked"):
        book(site, "dia", "MRI")
    assert any(f"{path}: this database is missing" in text for text in complaints(site))
    rig.kill("radiology")
    restore(rig.path, tmp_path / "backup", everything=False, rebuild=False)
    rig.start("radiology", env=clocks["radiology"].env)
    healthy(site)
    assert standing(site) == before


def test_a_stale_copy_takes_over_only_on_an_operators_word(shared, tmp_path):
    rig, site, clocks = shared
    back_up(rig.path / "patients", copy := tmp_path / "copy")
    site.do(site.client.set_profile("eve", consent="never"))
    book(site, "eve", "MRI")
    before = standing(site)
    rig.start("patients", folder=copy)
    assert str(copy / "patients") in said(site, "is a rival copy of")
    rig.kill("patients")
    with pytest.raises(SoonerError, match=r"(?s)Not booked.*rival copy"):
        book(site, "fay", "MRI")
    rig.start("patients", env=clocks["patients"].env)
    rig.wait()
    assert site.do(site.client.patient("eve")).profile.consent == "never"

    rig.kill("patients", "patients@copy")
    take_over(copy)
    rig.start("patients", folder=copy, env=clocks["patients"].env)
    healthy(site)
    assert standing(site) == before


def test_a_site_that_has_truly_stood_still_goes_on_at_an_operators_word(shared, sooner):
    """It comes last, since it leaves the site in the future."""
    rig, site, clocks = shared
    before = standing(site)
    for clock in clocks.values():
        clock.set(40)
    said(site, "resolve SITE --clock")
    sooner("resolve", rig.path, "--clock")
    healthy(site)
    assert standing(site) == before


def test_what_root_changes_stays_with_the_sites_user():
    as_nobody = "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"
    if os.geteuid() or subprocess.run([*as_nobody, sys.executable, "-c", "import sooner.cli"], cwd="/").returncode:
        pytest.skip("this takes root, and an installation that other users can run")
    with tempfile.TemporaryDirectory() as name, new_site(Path(name), prefixes={"up": as_nobody}) as rig:
        folder = Path(name)
        folder.chmod(0o755)
        subprocess.run(["chown", "-R", "65534:65534", rig.path], check=True)
        rig.start("up")
        rig.wait()
        with BlockingSession(add_key(rig.path, "spare", "operator", "", None).session()) as spare:
            book(spare, "ana", "ECG")
            revoke_key(rig.path, "spare")
            eventually(lambda: spare.wait(spare.session.roster()) is None)
        with BlockingSession(spare.session) as again, pytest.raises(NotConnectedError):
            book(again, "ana", "ECG")

        (folder / "more.toml").write_text(HOSPITAL + '[departments.lab.resources.blood]\nper_day = 9\ndays = "mon-sun"')
        update_site(rig.path, read_hospital(folder / "more.toml"), folder / "more.toml", rig.hospital.broker_address)
        with rig.connect() as site:
            healthy(site)  # so `up` has started the new department
            book(site, "ben", "blood")
        back_up(rig.path, folder / "backup")
        rig.kill("up")
        shutil.rmtree(rig.path / "patients")
        restore(rig.path, folder / "backup", everything=True, rebuild=False)
        assert [path for path in rig.path.rglob("*") if path.stat().st_uid == 0] == []
