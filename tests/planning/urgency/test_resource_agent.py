"""The compiled simulator against a live site's own agents, each referral sent as `sooner book` sends it."""

from dataclasses import replace

import pytest
from urgency_runs import CLOCK, MONDAY, arrival, random_policy, slot_of

from sooner.formats.settings.policy import read_policy
from sooner.harness.live.site import SimulatedSite
from sooner.planning.urgency import kernel
from sooner.planning.urgency.arrivals import draw_patients
from sooner.planning.urgency.choices import Method
from sooner.planning.urgency.simulator import Simulator
from sooner.protocols.requests import Referral, Step
from sooner.schedule.hospital import Hospital
from sooner.schedule.urgency.scenario import paper_scenario

# A tenth of the paper's slots, overbooked, so that a few patients reach full days and late bookings.
PAPER = paper_scenario()
SMALL = replace(PAPER, starts=tuple(day[::10] for day in PAPER.starts), slot_minutes=90, patients=120).at_load(1.3)


def site_with(policy, scenario, *names):
    resources = {name: replace(scenario.resource(), name=name, kind=name, department=name) for name in names}
    hospital = Hospital(CLOCK, resources, policies=dict.fromkeys(names, policy))
    site = SimulatedSite(hospital, CLOCK.midnight(MONDAY), exchanging=False)
    site.run(1)
    return site


@pytest.mark.parametrize("method", [Method.BACKLOG, Method.FCFSBU_DYNAMIC])
def test_a_resource_agent_makes_the_simulators_bookings(method):
    policy, patients = random_policy(method, SMALL, 2), draw_patients(SMALL, 2)
    site, booked = site_with(policy, SMALL, "CT"), []
    for number, patient in enumerate(patients):
        site.run(max(0, arrival(SMALL, patient) - site.now))
        referral = Referral(f"p{number}", (Step("CT"),), urgency=policy.groups[patient[kernel.GROUP]].name)
        booked += site.do(site.operator.book(referral)).appointments
    expected = [slot_of(SMALL, "CT", *booking) for booking in Simulator(policy, SMALL).bookings(patients)]
    assert [appointment.slot for appointment in booked] == expected
    assert [a.due - MONDAY for a in booked] == (patients[:, kernel.DAY] + patients[:, kernel.DUE]).tolist()
    assert 0 < sum(CLOCK.day(a.slot.start) > a.due for a in booked) < len(booked)


def test_each_step_of_a_plan_over_two_departments_gets_its_own_due_date(examples):
    site = site_with(read_policy(examples / "urgency" / "paper-policy.json"), PAPER, "CT", "MRI")
    referral = Referral("ana", (Step("CT"), Step("MRI")), ordered=True, urgency="week", min_gap_days=7)
    booked = site.do(site.operator.book(referral)).appointments
    assert [(CLOCK.day(a.slot.start) - MONDAY, a.due - MONDAY) for a in booked] == [(2, 5), (9, 14)]
