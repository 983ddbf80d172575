"""Erasing, from sites on which everything has happened: offers, closures, restores and work done alone."""

import re

import pytest
from live_site import Site

from sooner.agents.live.client import upkeep
from sooner.agents.live.factory import live_agent
from sooner.harness.live.scenario import run_seed
from sooner.protocols.message import OFFICE
from sooner.schedule.errors import SoonerError


class Onlooker:
    """Stands where a planted bug would, so as to get hold of the seed's site."""

    __call__ = staticmethod(live_agent)

    def plant_in(self, mishaps):
        self.site = mishaps.site


def others(site, table, address=OFFICE):
    return {key: row for key, row in site.rows(address, table).items() if row.patient != "p0"}


@pytest.mark.parametrize("seed", range(4))
def test_no_row_names_the_patient_and_no_other_patient_loses_anything(seed):
    run_seed(seed, onlooker := Onlooker())
    site = onlooker.site
    site.on_store = site.on_message = None
    site.run(60 * 86_400)
    for _ in range(2):  # the first message of a day has each agent forget what is long past
        site.kill(*(everyone := list(site.stores)))
        site.start(*everyone)
        site.run(60)
    ledger = others(site, "ledger")
    site.do(upkeep.erase(site.operator, "p0"))
    site.run(60)
    assert not any(site.stores.pop("patient:p0").values())
    remnants = re.findall(r".{60}\bp0\b.{20}", repr(site.stores).replace("\\n", " "))
    assert not remnants
    assert site.rows(OFFICE, "ledger") == ledger
    assert site.do(site.operator.status()).ready and site.do(upkeep.awaited_erasures(site.operator)) == ()


def test_a_patient_with_an_appointment_to_come_is_not_erased():
    site = Site()
    site.book("ana", "CT1")
    with pytest.raises(SoonerError, match="1 appointment still to come"):
        site.do(upkeep.erase(site.operator, "ana"))
    assert site.days("ana") == [("CT1", 0)]


def test_a_department_that_comes_back_from_an_old_backup_erases_again():
    site = Site()
    [id] = site.book("ana", "CT1")
    backup = site.backup(["resource:CT1"])
    site("cancel", id)
    site.do(upkeep.erase(site.operator, "ana"))
    site.kill("resource:CT1")
    site.restore(backup)
    site.heal()
    site.run(60)
    assert "ana" not in repr([site.stores[address] for address in (OFFICE, "resource:CT1")])


def test_an_id_that_is_also_a_resources_name_takes_nothing_else_with_it():
    site = Site()
    site.book("ana", "CT1")
    site("cancel", *site.book("CT1", "CT1"))
    site.do(upkeep.erase(site.operator, "CT1"))
    site.run(60)
    assert [booking.patient for booking in site("calendar", "CT1").bookings] == ["ana"] and not site.logs
