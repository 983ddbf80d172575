import json
import shutil
from contextlib import closing

import pytest
from running_site import HOSPITAL, ZONE, new_site

from sooner.broker.site.keys import read_grants
from sooner.formats.settings.hospital import read_hospital
from sooner.runtime.site.folders import find_caller, find_part, parts_in
from sooner.runtime.site.setup import add_key, create_site, revoke_key, service_part, update_site
from sooner.runtime.site.store import Database, read_whole
from sooner.schedule.errors import InputError


@pytest.fixture
def site(tmp_path):
    return new_site(tmp_path).path


def update(site, text):
    path = site.parent / "changed.toml"
    path.write_text(text)
    return update_site(site, read_hospital(path), path)


def write(path, value):
    with closing(Database(path)) as database:
        database.write({("t", "k"): value})


def test_only_the_owner_can_read_anything_and_no_folder_has_anothers_secret(site):
    assert {path.stat().st_mode & 0o077 for path in (site, *site.rglob("*"))} == {0}
    for part in parts_in(site):
        holders = [p for p in site.rglob("*") if p.is_file() and part.secret_key.encode() in p.read_bytes()]
        assert holders == [part.folder / "secret.key"]


def test_a_folder_needs_no_other_file_wherever_it_is_copied(tmp_path, examples):
    policy = shutil.copy(examples / "urgency/paper-policy.json", tmp_path / "policy.json")
    text = 'holidays = "NL"\n[departments."Röntgen 2".resources."CT/1"]\nslot_minutes = 20\npolicy = "policy.json"\n'
    rig = new_site(tmp_path, text + 'hours = { mon-fri = ["08:00-17:00"] }')
    policy.unlink()
    copy = shutil.copytree(rig.path / "departments/Röntgen 2", tmp_path / "elsewhere")
    assert find_part(copy, "department", "Röntgen 2").hospital == rig.hospital
    assert find_caller(copy).name == "department Röntgen 2"
    assert len(list(copy.glob("*.db"))) == 1


def test_a_site_is_never_overwritten(site):
    key = find_part(site, "broker").secret_key
    with pytest.raises(InputError, match="a site here already"):
        create_site(site, find_part(site, "broker").hospital)
    assert find_part(site, "broker").secret_key == key


def test_what_is_wrong_with_a_folder_is_named(site):
    with pytest.raises(InputError, match="Use one of: cardiology, radiology"):
        find_part(site, "department", "radiolgy")
    (site / "operator/secret.key").chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        _ = find_caller(site).credentials
    (site / "operator/hospital.json").write_text(json.dumps({"version": 3}))
    with pytest.raises(InputError, match="version 3 site"):
        _ = find_caller(site).hospital
    (site / "operator/part.toml").write_text("version = 3\nnovelty = true")
    with pytest.raises(InputError, match="version 3 site"):
        find_caller(site)


@pytest.mark.parametrize(
    ("address", "bound"),
    [("10.0.0.1:1", "10.0.0.1:1"), ("localhost:1", "127.0.0.1:1"), ("hub.example:1", "*:1"), ("[::1]:1", "[::1]:1")],
)
def test_where_the_broker_listens(tmp_path, address, bound):
    assert find_part(new_site(tmp_path, address=f"tcp://{address}").path, "broker").listen == f"tcp://{bound}"


def test_an_update_adds_resources_and_departments_and_keeps_the_rest(site):
    write(site / "departments/radiology/CT1.db", "kept")
    add_key(site, "desk", "department", "radiology", None)
    more = "[departments.radiology.resources.CT2]\nper_day = 1\n[departments.lab.resources.blood]\nper_day = 9\n"
    update(site, HOSPITAL + more)
    assert read_whole(site / "departments/radiology/CT1.db") == {"t": {"k": "kept"}}
    assert sorted(path.stem for path in site.rglob("*.db")) == ["CT1", "CT2", "ECG", "MRI", "blood", "office"]
    assert all("blood" in part.hospital.resources for part in parts_in(site))


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ("resources.ECG", "resources.EKG", "missing"),
        ("cardiology.resources", "radiology.resources", "cannot change department"),
        ('per_day = 1\ndays = "mon-sun"', "slot_minutes = 5", "per_day and slot_minutes"),
        (ZONE, "Europe/London", "time zone"),
    ],
)
def test_an_update_that_would_strand_appointments_is_refused(site, old, new, why):
    before = find_caller(site).hospital
    with pytest.raises(InputError, match=why):
        update(site, HOSPITAL.replace(old, new))
    assert all(part.hospital == before for part in parts_in(site))


def test_the_portal_gets_its_key_on_first_use_and_a_further_one_on_another_hub(site):
    portal = service_part(site, "portal")
    assert service_part(site, "portal") == portal and find_caller(site).name == "operator"
    shutil.rmtree(portal.folder)
    service_part(site, "portal")
    revoke_key(site, "portal")
    with find_part(site, "broker").shelf() as shelf:
        assert [grant.revoked for grant in read_grants(shelf) if grant.role == "portal"] == [True, True]


def test_the_default_of_32_processes_that_version_1_wrote_down_is_no_choice(site):
    settings = site / "patients/part.toml"
    chosen = settings.read_text().replace("processes = 8", "processes = 32")
    for version, processes in (1, None), (2, 32):
        settings.write_text(chosen.replace("version = 2", f"version = {version}"))
        assert find_part(site, "patients").settings.processes == processes
