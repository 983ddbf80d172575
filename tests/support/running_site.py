"""A real site on a free loopback port: separate processes, CURVE and databases."""

import time
from contextlib import contextmanager

from sooner.formats.settings.hospital import read_hospital
from sooner.harness.experiments.site_rig import Rig
from sooner.protocols.requests import Referral, Step
from sooner.runtime.site.upkeep.health import examine


def zone_where_it_is(hour):
    """A site runs on the real clock, and which of today's slots are left must not depend on when the tests run."""
    return f"Etc/GMT{(time.gmtime().tm_hour - hour + 12) % 24 - 12:+}"


ZONE = zone_where_it_is(9)
HOSPITAL = (
    f'timezone = "{ZONE}"'
    + """
notice_days = 1
consent = "auto"

[departments.radiology.resources.CT1]
kind = "CT"
slot_minutes = 20
hours = { mon-sun = ["08:00-17:00"] }

[departments.radiology.resources.MRI]
per_day = 1
days = "mon-sun"

[departments.cardiology.resources.ECG]
slot_minutes = 15
hours = { mon-sun = ["08:00-17:00"] }
"""
)


def new_site(folder, hospital=HOSPITAL, processes=8, **options):
    """Made in folder/site from the text of a hospital file, and not yet started."""
    (folder / "hospital.toml").write_text(hospital)
    rig = Rig(folder / "site", read_hospital(folder / "hospital.toml"), **options)
    rig.limit_processes(processes)
    return rig


@contextmanager
def running_site(folder, hospital=HOSPITAL, *, apart=False):
    """Under one `sooner up`, or `apart`: a daemon for each part, which stays down once it is killed."""
    with new_site(folder, hospital) as rig:
        rig.start(*(rig.parts if apart else ["up"]))
        rig.wait()
        yield rig


def book(site, patient, *resources):
    return site.do(site.client.book(Referral(patient, tuple(map(Step, resources))))).appointments


def complaints(site):
    """What `status` would end with."""
    return site.wait(examine(site.session)).complaints


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not come true in time"
        time.sleep(0.05)
    return value
