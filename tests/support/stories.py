"""Books written as stories, for tests that read like one.

Each line is a patient and then pairs of a resource and a day number. `>` between two pairs makes the second a later
step, at least a day after. `CT@east` is a resource of kind CT at that site. `room+dr` needs both.
A patient called `free` makes empty slots.
"""

from dataclasses import dataclass, replace
from datetime import date

from sooner.runtime.local.improve import improve
from sooner.runtime.local.run_spec import spec_of
from sooner.runtime.local.simulator import simulate
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book, with_opening
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Exchange, Hospital, Resource
from sooner.schedule.rules import Rules

CLOCK = Clock()
DAY_ZERO = date(2027, 3, 1).toordinal()


def day(number):
    return CLOCK.midnight(DAY_ZERO + number)


def story(text, *, patients=(), changes=None, nearby=None, **rules):
    """`changes` gives further fields by appointment id: the patient's name and a count from 1."""
    appointments, slots = [], {}
    for line in text.strip().splitlines():
        patient, *words = line.split()
        step, count = 1, 0
        while words:
            if words[0] == ">":
                step, words = step + 1, words[1:]
            resource, number, *words = words
            first, *also = resource.split("+")
            slot, count = Slot(first, day(int(number)), day(int(number)), tuple(also)), count + 1
            for name in slot.resources:
                slots.setdefault(name, []).append((slot.start, slot.end))
            if patient != "free":
                plain = Appointment(f"{patient}{count}", patient, slot, step=step, min_gap_days=1, referred=day(0))
                appointments.append(replace(plain, **(changes or {}).get(plain.id, {})))
    resources = {
        name: Resource(name, name.partition("@")[0], site=name.partition("@")[2], slots=tuple(sorted(spans)))
        for name, spans in slots.items()
    }
    hospital = Hospital(CLOCK, resources, nearby=nearby or {})
    return Book(appointments, hospital, Rules(**rules), {patient.id: patient for patient in patients})


@dataclass
class Told:
    moves: dict
    """Where each moved appointment ended up, as `CT 3`."""
    result: object


def tell(book, protocol="best", *, seed=0, share=1, **settings):
    result = improve(book, Exchange(protocol, **settings), seed=seed, share=share)
    moves = {
        new.id: f"{new.slot.resource} {CLOCK.day(new.slot.start) - DAY_ZERO}"
        for old, new in zip(book.appointments, result.appointments, strict=True)
        if new.slot != old.slot
    }
    return Told(moves, result)


def messages_of(book, protocol="best", **settings):
    messages = []
    book = replace(book, hospital=replace(book.hospital, exchange=Exchange(protocol, **settings)))
    simulate(spec_of(with_opening(book), 0), tap=messages.append)
    return messages
