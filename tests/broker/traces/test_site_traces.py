from contextlib import closing

import pytest
from live_site import Site, at
from traced import crashed, forged, rows_of, why, with_fields

from sooner.broker.traces.auditing.audit import audit_file
from sooner.broker.traces.deals import every_deal
from sooner.broker.traces.storing.reader import open_trace
from sooner.broker.traces.storing.writer import LiveTraceWriter
from sooner.harness.live.scenario import run_seed
from sooner.protocols.wire import frame_of
from sooner.schedule.errors import OutcomeUnknownError


class TracedSite(Site):
    def __init__(self, folder, **settings):
        self.path = folder / "trace.db"
        self.writer = LiveTraceWriter(self.path, 10)
        super().__init__(**settings)

    def post(self, message):
        self.writer.record(self.now, frame_of(message))
        super().post(message)

    def why(self, appointment):
        self.writer.flush()
        assert not audit_file(self.path).faults
        return why(self.path, appointment)


@pytest.fixture
def queue(tmp_path):
    """Ana has Monday's scan and Ben Tuesday's."""
    site = TracedSite(tmp_path)
    with closing(site.writer):
        yield site, *site.book("ana", "CT1"), *site.book("ben", "CT1", desk="radiology")


def test_a_waiting_patient_is_told_who_is_ahead(queue):
    site, ana, ben = queue
    story = site.why(ben)
    assert "The radiology desk asked for this booking." in story
    assert f"has told CT1 that {ben} could start earlier" in story
    assert f"is {ana} of patient ana, who in a swap would finish their own plan later" in story
    site("set_profile", "ben", consent="never")
    assert "Patient ben has opted out" in site.why(ben)


def test_a_move_names_the_cancellation_that_freed_its_slot(queue):
    site, ana, ben = queue
    site("cancel", ana)
    assert site.why(ana).startswith(f"Appointment {ana} of patient ana was cancelled. It was on 2027-03-01 09:00")
    story = site.why(ben)
    assert "moved from 2027-03-02 09:00 to 2027-03-01 09:00 at CT1, 1 day earlier" in story
    assert f"The slot on 2027-03-01 09:00 at CT1 had come free when {ana} was cancelled" in story


def test_a_closure_is_told_as_a_loss(queue):
    site, ana, _ = queue
    site("close", "CT1", at(0), at(1))
    story = site.why(ana)
    assert "Its slot was closed" in story and "instead of 2027-03-01 10:00: 2 days later." in story


@pytest.mark.parametrize(
    ("accept", "fate"),
    [(True, "was accepted, and carried out"), (False, "Patient ben declined on 2027-03-01"), (None, "offer expired")],
)
def test_an_offer_is_followed_to_its_end(queue, accept, fate):
    site, ana, ben = queue
    site("set_profile", "ben", consent="ask")
    site("cancel", ana)
    assert "It needed the consent of patient ben. No answer is recorded" in site.why(ben)
    if accept is None:
        site.run(3 * 3600)
    else:
        site("answer", site("offers")[0].id, accept)
    assert fate in site.why(ben)


def test_a_deal_whose_coordinator_died_is_open_until_it_is_resolved(queue):
    site, ana, _ = queue
    site.intercept("deal.vote", lambda _: site.kill("resource:CT1"))
    with pytest.raises(OutcomeUnknownError):
        site("cancel", ana)
    site.writer.flush()
    found = audit_file(site.path)
    assert (found.faults, found.counts["open"]) == ([], 1) and "patient ana" in found.notes[0]
    site("resolve", site("status").office.in_doubt[0].deal)
    site.writer.flush()
    found = audit_file(site.path)
    assert (found.faults, found.notes) == ([], [])


def test_a_site_that_gives_one_slot_twice_fails(queue, tmp_path):
    site, ana, ben = queue
    site.writer.flush()
    rows = rows_of(site.path)
    taken = next(row for row in rows if row.kind == "deal.prepare").fields()["moves"][0]["new"]
    rows = [
        with_fields(row, moves=[{**move, "new": taken} for move in row.fields()["moves"]])
        if row.kind == "deal.prepare"
        else row
        for row in rows
    ]
    (fault,) = audit_file(forged(tmp_path / "forged.db", rows)).faults
    assert f"to {ben}, but it takes 1 patient and is held by {ana}" in fault.text


@pytest.mark.parametrize("seed", range(3))
def test_loss_repeats_crashes_and_restores_raise_no_alarm(tmp_path, seed):
    path = tmp_path / "trace.db"
    with closing(LiveTraceWriter(path, 10)) as writer:
        run_seed(seed, tap=lambda time, message: writer.record(time, frame_of(message)))
    found = audit_file(path)
    assert not found.faults and found.counts["committed"]
    rows = rows_of(path)
    half = len(rows) // 2
    for megabytes in 0.15, 10:
        assert not audit_file(crashed(tmp_path / f"{megabytes}.db", rows[:half], rows[half + 30 :], megabytes)).faults
    with open_trace(path) as trace:
        appointments = {move.appointment for deal in every_deal(trace) for move in deal.moves}
    assert all(why(path, id).startswith(f"Appointment {id} ") for id in appointments)
