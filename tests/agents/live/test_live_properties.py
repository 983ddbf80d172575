"""Random calendars and requests, judged by brute force and by the simulator's oracle."""

from random import Random

import pytest

from sooner.agents.live.client import listing, moving
from sooner.agents.live.resource.free_time import FreeTime
from sooner.harness.live.oracle import Oracle
from sooner.protocols.moving import Rescheduling
from sooner.protocols.requests import Step
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.errors import SoonerError
from sooner.schedule.hospital import Resource, Visit
from sooner.schedule.spans import covers
from tests.agents.live.test_live_moving import do
from tests.support.live_site import CLOCK, MONDAY, Site, at

HOURS = (((540, 660),),) * 7
ROOM = Resource("room1", "room", "clinic", slot_minutes=30, hours=HOURS)
DOCTOR = Resource("DrA", "doctor", "surgery", slot_minutes=30, hours=HOURS)


@pytest.mark.parametrize("seed", range(12))
def test_free_time_agrees_with_the_calendar_about_every_start(seed):
    random = Random(seed)
    hours = random.choice([(((540, 720), (780, 900)),) * 7, (((1320, 1680),),) * 7, (((0, 1440),),) * 7])

    def span():
        start = at(0) + 900 * random.randrange(200)
        return start, start + 900 * random.randint(1, 8)

    resource = Resource("r", "r", slot_minutes=30, capacity=random.randint(1, 2), hours=hours, closures=(span(),))
    calendar = Calendar(resource, CLOCK, [Booking(f"a{n}", "p", Slot("r", *span())) for n in range(20)])
    held, seconds = [span(), span()], 900 * random.randint(1, 6)
    room = FreeTime(calendar, held).room(seconds, ((at(0), at(2)),))
    for start in range(at(0), at(2), 300):
        assert covers(room, start) == (calendar.room(start, start + seconds, (), held) > 0)


def could_stand(slot, moved, book):
    def clashes(other):
        if other.patient == moved.patient and other.plan == moved.plan:  # visits of a series are on different days
            first, second = (other.slot, slot) if other.step < moved.step else (slot, other.slot)
            if CLOCK.day(first.start) >= CLOCK.day(second.start):
                return True
        if set(other.slot.resources) & set(slot.resources):
            return other.slot.start < slot.until and slot.start < other.slot.until
        return other.patient == moved.patient and other.slot.start < slot.end and slot.start < other.slot.end

    within_hours = slot.until <= CLOCK.at(CLOCK.day(slot.start), 660)
    return within_hours and not any(clashes(other) for other in book if other.id != moved.id)


@pytest.mark.parametrize("seed", range(3))
def test_a_move_is_made_exactly_when_it_breaks_nothing(seed):
    random = Random(seed)
    site = Site(ROOM, DOCTOR, consent="never", visits={"long": Visit(("room", "doctor"), 40, 10)})
    oracle = Oracle(site)
    for _ in range(4):
        step = Step(random.choice(("room", "doctor", "room+doctor", "long")), times=random.choice((1, 3)), every_days=2)
        site.book(random.choice(("ana", "ben", "cy")), step)
    outcomes = set()
    for _ in range(25):
        book = do(site, listing.export)
        moved = random.choice(book)
        slot = moved.slot.at(CLOCK.at(MONDAY + random.randrange(9), 540 + 30 * random.randrange(4)))
        try:
            made = do(site, moving.move, Rescheduling(moved.id, at=slot.start))[0].slot == slot
        except SoonerError:
            made = False
            assert do(site, listing.export) == book
        assert made == could_stand(slot, moved, book)
        outcomes.add(made)
    oracle.judge_end(unsure=0)
    assert outcomes == {True, False} and not oracle.violations
