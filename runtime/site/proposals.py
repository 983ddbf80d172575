"""What a linked site would gain, as groups of moves that staff could make by hand in the record system.

It is a study on a copy of the book, run by the same agents as `improve --independent`. Nothing on the site changes.
"""

import asyncio
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sooner.agents.live.client.agent import Client, with_terms
from sooner.agents.live.client.links import link_states
from sooner.agents.tasks import Task
from sooner.protocols import office, requests
from sooner.protocols.links import LinkState, LinkStates
from sooner.protocols.message import OFFICE, patient_address
from sooner.runtime.local.groups import Group, groups_of
from sooner.runtime.local.improve import improve
from sooner.runtime.site.session import Session
from sooner.schedule.appointment import Appointment, Patient
from sooner.schedule.book import Book
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import Clock
from sooner.schedule.errors import SoonerError
from sooner.schedule.hospital import Resource
from sooner.schedule.spans import FOREVER, Spans, covers, merged, without
from sooner.schedule.vacancy import Vacancy, spans_at

_AT_ONCE = 32
_CATCH_UP_SECONDS = 10


@dataclass(frozen=True)
class Proposals:
    links: tuple[LinkState, ...]
    groups: tuple[Group, ...]
    """The best first. Any selection of them can be applied."""


async def proposals(session: Session) -> Proposals:
    """It needs the operator's key."""
    deadline = time.monotonic() + _CATCH_UP_SECONDS
    while (await session.do(link_states(session.client))).untold and time.monotonic() < deadline:
        await asyncio.sleep(0.2)
    states, book = await session.do(linked_book(session.client))
    return Proposals(states.links, await asyncio.to_thread(best_groups, book, states.vacancies))


def linked_book(client: Client) -> Task[tuple[LinkStates, Book]]:
    """The patients of the movable resources, with only the times that are known to be free left open."""
    states, hospital = (yield from link_states(client, vacancies=True)), client.config.hospital
    resources = {name: replace(resource, slots=(), stretches=()) for name, resource in hospital.resources.items()}
    bookings: dict[str, dict[str, Booking]] = {}
    for name in (name for link in states.links for name in link.terms.movable if name in resources):
        page = yield from client.read(OFFICE, office.AskLedger(resource=name), office.LedgerPage)
        closures = (yield from client.calendar(name, int(client.now), int(client.now) + 1 + FOREVER // 2)).closures
        vacancy = states.vacancies.get(name, Vacancy())
        resources[name] = _as_known(hospital.resources[name], vacancy, page.bookings, closures, hospital.clock)
        for booking in page.bookings:
            bookings.setdefault(booking.patient, {})[booking.appointment] = booking
    coming = [id for id, mine in bookings.items() if any(b.slot.start > client.now - 86_400 for b in mine.values())]
    movable, appointments, patients = set(states.movable), list[Appointment](), dict[str, Patient]()
    for first in range(0, len(coming), _AT_ONCE):
        ids = coming[first : first + _AT_ONCE]
        records = yield from client.retry([(patient_address(id), requests.AskRecord()) for id in ids], tries=4)
        for id, record in zip(ids, records, strict=True):
            if not isinstance(record, requests.Record):
                raise SoonerError("Nothing can be proposed: a patient's agent did not answer.\n  See `sooner status`.")
            elsewhere = (a for a in record.appointments if a.id not in bookings[id] and a.slot.resource in resources)
            rows = (*with_terms(bookings[id].values(), record), *elsewhere)
            appointments += [replace(row, link_fixed=row.id not in movable) for row in rows]
            patients[id] = record.profile
    rules = replace(client.config.rules, now=int(client.now))
    return states, Book(appointments, replace(hospital, resources=resources), rules, patients)


def best_groups(book: Book, vacancies: Mapping[str, Vacancy]) -> tuple[Group, ...]:
    if all(appointment.link_fixed for appointment in book.appointments):
        return ()
    exchange = replace(book.hospital.exchange, protocol="best", independent=True)
    return tuple(_with_room(groups_of(improve(book, exchange)), vacancies))


def _as_known(
    resource: Resource, vacancy: Vacancy, bookings: Sequence[Booking], closed: Spans, clock: Clock
) -> Resource:
    places = [*vacancy.places, *spans_at(resource.name, (booking.slot for booking in bookings))]
    days = (range(clock.day(start), clock.day(start) + 2) for start, end in places if end == start + 1)
    known = merged([*vacancy.complete, *places, *((clock.midnight(day[0]), clock.midnight(day[1])) for day in days)])
    known = without(known, closed)
    if resource.slots is not None:
        return replace(resource, slots=tuple(slot for slot in resource.slots if covers(known, *slot)), stretches=())
    return replace(resource, closures=merged([*resource.closures, *without(((0, FOREVER),), known)]))


def _with_room(groups: Sequence[Group], vacancies: Mapping[str, Vacancy]) -> Iterator[Group]:
    """Where a resource takes several patients at once, one vacated place does not show that the others are free."""
    left = dict(vacancies)
    for group in groups:
        old, new = zip(*((before.slot, after.slot) for before, after in group.changes), strict=True)
        names = {name for slot in new for name in slot.resources}
        if all(left.get(name, Vacancy()).takes(spans_at(name, old), spans_at(name, new)) for name in names):
            for name in names:
                # Its vacated places are no use to another group, which must stand without this one.
                fresh = [span for span in spans_at(name, new) if span not in spans_at(name, old)]
                left[name] = left.get(name, Vacancy()).after((), fresh)
            yield group
