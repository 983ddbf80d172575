"""A hub whose state is in a real PostgreSQL server."""

import os
from contextlib import closing

import psycopg
import pytest
from running_site import book, eventually, new_site, running_site

from sooner.agents.live.client import transfer
from sooner.broker.site.keys import read_grants
from sooner.harness.experiments.postgres_rig import PostgresRig, server_programs
from sooner.harness.experiments.site_standby import lose_hubs
from sooner.harness.experiments.site_traffic import FAULTS
from sooner.runtime.site import postgres
from sooner.runtime.site.folders import find_part, parts_in
from sooner.runtime.site.setup import add_key, revoke_key
from sooner.runtime.site.upkeep.backup import back_up
from sooner.runtime.site.upkeep.erasing import erase_everywhere
from sooner.runtime.site.upkeep.migration import migrate
from sooner.runtime.site.upkeep.restore import restore
from sooner.schedule.errors import SoonerError


@pytest.fixture(scope="module")
def server():
    if server_programs() is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("PostgreSQL is not installed")
    with PostgresRig() as rig:
        yield rig


def test_nothing_is_lost_with_a_hub_a_freeze_or_a_crash_of_the_server(tmp_path, server):
    row = lose_hubs(tmp_path, server, losses=1, seed=1)
    assert row["booked"] > 5 and [row[fault] for fault in FAULTS] == [0] * len(FAULTS)


def test_a_hub_that_has_lost_its_place_cannot_write(tmp_path, server):
    url = server.new_database()
    key = find_part(new_site(tmp_path, store=url).path, "broker").settings.broker_key
    with psycopg.connect(url, autocommit=True) as writer, closing(postgres.open_store(url, key)) as second:
        with closing(postgres.open_store(url, key)) as first:
            epoch = first.try_lease("patients")
            postgres.write_rows(writer, epoch, "ana", {("t", "b"): 1, ("t", "a\0é"): [2], ("t", "c"): 3})
            postgres.write_rows(writer, epoch, "ana", {("t", "b"): False, ("t", "c"): None})
            assert second.try_lease("patients") is None
        assert eventually(lambda: second.try_lease("patients")) == epoch + 1
        with pytest.raises(SoonerError, match="another hub has taken over"):
            postgres.write_rows(writer, epoch, "ana", {("t", "b"): None, ("t", "d"): 4})
        assert list(second.rows_of("ana")["t"].items()) == [("b", False), ("a\0é", [2])]


def test_a_store_serves_one_site_and_only_the_hub_knows_where_it_is(tmp_path, server):
    url = server.new_database()
    site = new_site(tmp_path, store=url).path
    add_key(site, "spare", "operator", "", None)
    assert {part.name for part in parts_in(site) if part.settings.store} == {"broker", "patients"}
    (tmp_path / "other").mkdir()
    with pytest.raises(SoonerError, match="belongs to another site"):
        new_site(tmp_path / "other", store=url)
    assert not list((tmp_path / "other/site").iterdir())


def test_a_site_migrates_and_is_backed_up_restored_and_erased_from(tmp_path, server):
    url = server.new_database()
    with running_site(tmp_path, apart=True) as rig, rig.connect() as site:
        site.do(site.client.set_profile("MRN-55102", consent="never"))
        booked = [*book(site, "ben", "MRI", "ECG")]
        add_key(rig.path, "spare", "operator", "", None)
        with pytest.raises(SoonerError, match="already running"):
            migrate(rig.path, url)
        rig.stop("broker", "patients")
        migrate(rig.path, url)
        rig.start("broker", "patients")
        rig.wait()
        back_up(rig.path, tmp_path / "backup")
        booked += book(site, "cem", "MRI")
        revoke_key(rig.path, "spare")
        with pytest.raises(SoonerError, match="Stop every hub"):
            restore(rig.path / "patients", tmp_path / "backup", everything=True, rebuild=False)

        rig.stop("broker", "patients")
        for part in "broker", "patients":
            restore(rig.path / part, tmp_path / "backup", everything=True, rebuild=False)
        rig.start("broker", "patients")
        rig.wait()
        assert {(a.id, a.slot) for a in site.do(transfer.export(site.client))} == {(a.id, a.slot) for a in booked}
        assert site.do(site.client.patient("MRN-55102")).profile.consent == "never"
        with find_part(rig.path, "broker").shelf() as shelf:
            assert [grant.name for grant in read_grants(shelf) if grant.revoked] == ["spare"]

        assert site.wait(erase_everywhere(site.session, rig.path, "MRN-55102")) == (True, ())
        with psycopg.connect(url) as db:
            assert not [
                row for row in db.execute("SELECT key, value FROM sooner_rows") if b"MRN-55102" in b"".join(row)
            ]
        assert not [path for path in rig.path.rglob("*") if path.is_file() and b"MRN-55102" in path.read_bytes()]
