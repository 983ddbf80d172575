"""What a policy offers on a real calendar, and which exchanges it lets through."""

from dataclasses import replace
from datetime import date

import pytest

from sooner.formats.values.week import parse_available
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.clock import Clock
from sooner.schedule.errors import InputError
from sooner.schedule.hospital import Resource
from sooner.schedule.policy import Allocation, Backlog, Group, Policy
from sooner.schedule.urgency.days import misfit
from sooner.schedule.urgency.guard import Shift, eats_reserve
from sooner.schedule.urgency.offer import offer

CLOCK = Clock("Europe/Amsterdam")
MON, TUE, WED, THU, FRI, SAT, SUN, NEXT_MON = range(date(2027, 3, 1).toordinal(), date(2027, 3, 9).toordinal())
CT = Resource("CT", "CT", slot_minutes=60, hours=parse_available("mon-fri 08:00-12:00"))
GROUPS = (Group("urgent", 1, urgent=True), Group("routine", 3, min_access_days=1))


def week(value):
    return (value,) * 5 + (0, 0)


def allocated(nested=True, overflow=0.0, balance=0.0, choice=0.0, closing=0):
    """08:00 and 09:00 are routine; 10:00 and 11:00 are urgent."""
    rule = Allocation((week(2), week(2)), nested, (week(overflow), week(0)), (week(0), week(balance)))
    return Policy(GROUPS, week(4), rule, (0, choice), week(closing))


# Each day keeps 2 slots until the day before, 1 on its own morning, and none by closing time.
BACKLOG = Policy(GROUPS, week(4), Backlog(((1, 2, 2),) * 7, keep=(0, 1), floor=(0, 0.5), spread=(0, 0)), (0, 0))


def slot(day, hour, resource="CT"):
    return Slot(resource, CLOCK.at(day, hour * 60), CLOCK.at(day, hour * 60 + 60))


def calendar(taken=None, resource=CT):
    slots = [slot(day, hour) for day, hours in (taken or {}).items() for hour in hours]
    return Calendar(resource, CLOCK, [Booking(str(at), "p", each, "routine") for at, each in enumerate(slots)])


def offered(policy, group, taken=None, day=MON, hour=7, resource=CT, **more):
    found = offer(policy, calendar(taken, resource), group, CLOCK.at(day, round(hour * 60)), **more)
    return [(CLOCK.day(each.start), CLOCK.local(each.start).hour) for each in found.slots]


def test_static_capacity_keeps_each_group_to_its_own_slots_and_nested_lends_upwards():
    assert offered(allocated(nested=False), "urgent") == [(MON, 10)]
    assert offered(allocated(), "urgent") == [(MON, 8)]
    assert offered(allocated(), "routine", {TUE: (8, 9)}) == [(WED, 8)]


def test_urgent_slots_overflow_until_their_threshold():
    assert offered(allocated(overflow=0.5), "routine", {TUE: (8, 9)}) == [(TUE, 10)]
    assert offered(allocated(overflow=0.5), "routine", {TUE: (8, 9, 10)}) == [(WED, 8)]


def test_the_closing_slots_go_to_routine_patients():
    assert offered(allocated(closing=1), "routine", {TUE: (8,)}) == [(TUE, 11)]


def test_balance_and_choice_follow_the_papers_formula():
    # Free: Tue 9, Wed 9, Thu 8, Thu 9. FCFS gives 0, 1/4, 2/4, 3/4, and BU gives 1, 1/2, 0, 0.
    taken = {TUE: (8, 10), WED: (8,)}
    assert offered(allocated(balance=0.3), "routine", taken) == [(TUE, 9)]  # 0.3, 0.325, 0.35, 0.525
    assert offered(allocated(balance=0.6), "routine", taken) == [(THU, 8)]  # 0.6, 0.4, 0.2, 0.3
    assert offered(allocated(balance=0.6, choice=0.25), "routine", taken) == [(THU, 8), (THU, 9), (WED, 9)]


def test_preferred_slots_come_first_but_do_not_widen_the_offer():
    def on(day):
        return lambda each: CLOCK.day(each.start) == day

    assert offered(allocated(choice=0.4), "routine", prefers=on(WED)) == [(WED, 8), (TUE, 8), (TUE, 9)]
    assert offered(allocated(choice=0.4), "routine", prefers=on(THU))[0] == (TUE, 8)


def test_backlog_takes_a_roomy_day_then_the_least_tight_then_goes_late_before_emptying_the_reserve():
    assert offered(BACKLOG, "routine", {TUE: (8, 9)}) == [(WED, 8)]
    assert offered(BACKLOG, "routine", {TUE: (8, 9, 10), WED: (8, 9), THU: (8, 9, 10)}) == [(WED, 10)]
    nearly_full = dict.fromkeys((TUE, WED, THU), (8, 9, 10))
    late = offer(BACKLOG, calendar(nearly_full), "routine", CLOCK.at(MON, 0))
    assert (late.slots, late.due, late.late) == ((slot(FRI, 8),), THU, True)
    assert offered(BACKLOG, "urgent", nearly_full, hour=13) == [(TUE, 11)]


def test_the_reserve_is_released_as_its_day_nears():
    assert offered(BACKLOG, "routine", {TUE: (8, 9)}, hour=11.5) == [(TUE, 10)]


@pytest.mark.parametrize("policy", [allocated(), BACKLOG], ids=["allocation", "backlog"])
class TestOnARealCalendar:
    def test_today_counts_only_after_the_arrival(self, policy):
        assert offered(policy, "urgent", hour=9.1) == [(MON, 10)]
        late = offer(policy, calendar(), " URGENT ", CLOCK.at(FRI, 12 * 60))
        assert (late.group, late.slots, late.due, late.late) == ("urgent", (slot(NEXT_MON, 8),), SAT, True)

    def test_holidays_closures_and_open_deals_are_left_out(self, policy):
        broken = replace(CT, closed=frozenset({TUE}), closures=((CLOCK.midnight(WED), CLOCK.at(WED, 10 * 60)),))
        assert offered(policy, "routine", resource=broken) == [(WED, 10)]
        assert offered(policy, "routine", held=[(slot(TUE, 8).start, slot(TUE, 8).end)]) == [(TUE, 9)]

    def test_a_later_step_is_due_from_the_day_that_it_can_start(self, policy):
        step = offer(policy, calendar(), "urgent", CLOCK.at(MON, 0), earliest=CLOCK.at(THU, 8 * 60 + 30))
        assert (step.slots, step.due, step.late) == ((slot(THU, 9),), FRI, False)

    def test_a_patient_who_can_attend_only_held_slots_still_gets_one(self, policy):
        assert offered(policy, "routine", {TUE: (8, 9, 10)}, latest=CLOCK.midnight(WED)) == [(TUE, 11)]
        assert offered(policy, "routine", attends=lambda each: False, latest=CLOCK.midnight(SAT)) == []
        assert offered(policy, "routine", attends=lambda each: each == slot(THU, 9)) == [(THU, 9)]

    @pytest.mark.parametrize(
        "resource", [replace(CT, slot_minutes=30), replace(CT, capacity=2), replace(CT, slot_minutes=None, capacity=8)]
    )
    def test_twice_the_slots_hold_twice_as_many(self, policy, resource):
        book, days = Calendar(resource, CLOCK), []
        for number in range(5):
            chosen = offer(policy, book, "routine", CLOCK.at(MON, 0)).slots[0]
            book.add(Booking(str(number), "p", chosen, "routine"))
            days.append(CLOCK.day(chosen.start))
        assert days == [TUE] * 4 + [WED]
        assert misfit(policy, resource) is None

    def eats(self, policy, *moves, taken=None):
        book = calendar(taken or {TUE: (8, 9), THU: (8, 9)})
        return eats_reserve(policy, book, [Shift(*move) for move in moves], CLOCK.at(MON, 0))

    def test_only_the_urgent_may_move_into_the_reserve(self, policy):
        assert self.eats(policy, ("routine", slot(THU, 8), slot(TUE, 10)))
        assert self.eats(policy, (None, slot(THU, 8, "MRI"), slot(TUE, 10)))
        assert not self.eats(policy, ("urgent", slot(THU, 8), slot(TUE, 10)))
        assert not self.eats(policy, ("routine", slot(THU, 8), slot(WED, 8)))
        assert not self.eats(policy, ("routine", slot(THU, 8), slot(TUE, 10, "MRI")))

    def test_a_swap_eats_nothing_but_a_chain_cannot_launder_the_reserve(self, policy):
        swap = ("routine", slot(THU, 8), slot(TUE, 10)), ("urgent", slot(TUE, 10), slot(THU, 8))
        assert not self.eats(policy, *swap, taken={TUE: (8, 9, 10), THU: (8,)})
        assert self.eats(policy, ("routine", slot(THU, 8), slot(TUE, 9)), ("urgent", slot(TUE, 9), slot(TUE, 10)))

    def test_moves_that_are_harmless_alone_may_eat_together(self, policy):
        moves = [("routine", slot(THU, hour), slot(WED, hour)) for hour in (8, 9, 10)]
        assert not self.eats(policy, *moves[:2], taken={THU: (8, 9, 10)})
        assert self.eats(policy, *moves, taken={THU: (8, 9, 10)})

    def test_a_long_appointment_counts_every_slot_that_it_covers(self, policy):
        long = Slot("CT", slot(WED, 8).start, slot(WED, 10).end)
        assert self.eats(policy, ("routine", long.at(slot(FRI, 8).start), long))

    def test_moving_within_the_reserve_takes_no_more_of_it(self, policy):
        assert not self.eats(policy, ("routine", slot(TUE, 11), slot(TUE, 10)), taken={TUE: (8, 9, 11)})


def test_an_unknown_group_and_another_week_are_named():
    with pytest.raises(InputError, match="Use one of: urgent, routine"):
        offered(BACKLOG, "soon")
    cause, remedy = misfit(BACKLOG, replace(CT, hours=parse_available("mon-sat 08:00-12:00")))
    assert "open on Saturdays" in cause
    assert "policy tune" in remedy
