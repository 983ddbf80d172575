"""The radiotherapy benchmark's two ways of booking agree, and give the published figures on the real flow."""

import pytest

from sooner.harness.experiments.radiotherapy import DATA, PUBLISHED, through_agents
from sooner.harness.instances.radiotherapy import (
    GREEDY,
    LINACS,
    Course,
    Fraction,
    Rule,
    book_by_blocks,
    days_late,
    read_flow,
)


@pytest.mark.parametrize(("fractions", "rule"), [(1, Rule((12,) * LINACS)), (3, Rule((24,) * LINACS, release_days=4))])
def test_the_agents_keep_a_reserve_as_the_daily_totals_do(fractions, rule):
    booked = [Fraction(day, linac, linac, 104) for day in range(4) for linac in range(LINACS)]
    flow = [Course(priority, fractions, 0, 1, 2, 5) for priority in (3, 1, 2, 4, 3)]
    expected = days_late(flow, book_by_blocks(flow, booked, rule))
    assert expected == {"P1": 0, "P2": 0, "P3": 2, "P4": 2, "all": 1.2}
    assert through_agents(flow, booked, rule, any_time=True, exchange=False).items() >= expected.items()


def test_the_greedy_rule_gives_the_published_figures(shared_data):
    flow, booked = read_flow(shared_data / DATA)
    late = days_late(flow, book_by_blocks(flow, booked, GREEDY))
    assert tuple(round(days, 2) for days in late.values()) == PUBLISHED["greedy, as published"]
