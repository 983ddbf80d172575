"""What the protocols do on a live site that they do not over a book."""

import importlib.util
from dataclasses import replace

import pytest
from live_site import RESOURCES, Site

from sooner.agents.exchange.registry import EXCHANGES
from sooner.protocols.message import KINDS

DOCTOR = replace(RESOURCES[0], name="Dr", kind="Dr", department="cardiology")


@pytest.fixture
def vacancy(examples):
    kinds, spec = set(KINDS), importlib.util.spec_from_file_location("vacancy", examples / "protocol/sooner_vacancy.py")
    for kind in kinds & {"vacancy.ask", "vacancy.answer"}:
        del KINDS[kind]
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    EXCHANGES["vacancy"] = module.PROTOCOL
    yield "vacancy"
    del EXCHANGES["vacancy"], KINDS["vacancy.ask"], KINDS["vacancy.answer"]


def test_a_protocol_from_outside_fills_a_cancelled_slot(vacancy):
    site = Site(protocol=vacancy)
    _, [ana], _ = (site.book(patient, "CT") for patient in ("x", "ana", "ben"))
    site("cancel", ana)
    assert site.days("ben") == [("CT1", 1)]


@pytest.mark.parametrize("protocol", ["best", "mpaex", "bidding"])
def test_a_visit_that_needs_two_departments_moves_once_both_are_free(protocol):
    site = Site(DOCTOR, protocol=protocol)
    site.book("x", "CT+Dr")
    [scan], [consult] = site.book("ana", "CT"), site.book("bea", "Dr")
    site.book("cal", "CT+Dr")
    site("cancel", scan)
    assert site.days("cal") == [("CT1", 2)]
    site("cancel", consult)
    assert site.days("cal") == [("CT1", 1)]
    assert [
        booking.slot.start for booking in site.rows("resource:Dr", "bookings").values() if booking.patient == "cal"
    ] == [appointment.slot.start for appointment in site.rows("patient:cal", "appointments").values()]


def test_a_holder_who_needs_two_departments_gives_way_in_both():
    site = Site(DOCTOR)
    for patient in "wxyz":
        site.book(patient, "MRI")
    site.book("ana", "CT+Dr", "MRI")
    site.book("ben", "CT+Dr")
    assert site.days("ben") == [("CT1", 0)] and site.days("ana")[0] == ("CT1", 1)
