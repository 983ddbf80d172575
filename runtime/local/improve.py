"""Runs a book through the agents, and checks what they hand back."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random
from typing import Literal

from sooner.agents.exchange.registry import FIRST_BOOKING
from sooner.agents.patient import Need
from sooner.protocols.message import Message
from sooner.runtime.local.run_spec import Ending, RunSpec, Watcher, spec_of
from sooner.runtime.local.simulator import seldom_collecting, simulate
from sooner.schedule.appointment import Appointment
from sooner.schedule.book import Book, booking_of, with_opening
from sooner.schedule.diary import Breach
from sooner.schedule.errors import SoonerError
from sooner.schedule.hospital import Exchange
from sooner.schedule.rules import Reason

Run = Literal["processes", "sim"]


@dataclass(frozen=True)
class Result:
    before: Book
    appointments: Sequence[Appointment]
    """In the order of `before`."""
    left_alone: Sequence[Breach]
    """The rules that rows broke beforehand. Those rows did not move."""
    obstacles: Mapping[tuple[str, str], Reason]
    """For each patient and plan, what keeps it from finishing sooner still."""
    deals: int
    messages: int
    processes: int
    seconds: float
    startup_seconds: float
    notes: tuple[str, ...]
    groups: Sequence[Sequence[str]] | None = None
    """With `Exchange.independent`, the appointments of each group."""

    @property
    def after(self) -> Book:
        return replace(self.before, appointments=self.appointments)


@seldom_collecting()
def improve(
    book: Book,
    exchange: Exchange | None = None,
    *,
    run: Run = "sim",
    seed: int = 0,
    share: float = 1,
    agents_per_process: int | None = None,
    trace: Path | None = None,
    watch: Watcher | None = None,
    tap: Callable[[Message], None] | None = None,
) -> Result:
    """Let the agents exchange slots until none can gain.

    `share` is the part of the patients who take part. In the simulator, `tap` sees every message.
    """
    began = time.monotonic()
    book = with_opening(replace(book, hospital=replace(book.hospital, exchange=exchange or book.hospital.exchange)))
    left_alone = book.breaches()
    broken = {id for breach in left_alone for id in (breach.appointment, breach.other)}
    pinned = [replace(a, pinned=True) if a.id in broken else a for a in book.appointments]
    spec = spec_of(_with_share(replace(book, appointments=pinned), share, seed), seed)
    ending = _perform(spec, run, trace, watch, agents_per_process, tap)
    final = _final_appointments(ending)
    final |= {
        a.id: replace(final[a.id], pinned=a.pinned) for a in book.appointments if a.id in broken and a.id in final
    }
    after = [final[a.id] for a in book.appointments if a.id in final]
    _refuse_if_wrong(book.objections(after))
    return _result(book, after, left_alone, ending, began)


def book_first(
    book: Book, needs: Iterable[Need], *, run: Run = "sim", seed: int = 0, trace: Path | None = None
) -> Result:
    """Book plans in order of referral, then in the order given. A plan that finds no room is left out, whole."""
    began, needs = time.monotonic(), list(needs)
    book = replace(book, hospital=replace(book.hospital, exchange=Exchange(protocol=FIRST_BOOKING)))
    ending = _perform(spec_of(book, seed, needs), run, trace, None, None)
    final = _final_appointments(ending)
    after = [final[a.id] for a in (*book.appointments, *(need.appointment for need in needs)) if a.id in final]
    known = set(book.breaches())
    _refuse_if_wrong([breach for breach in replace(book, appointments=after).breaches() if breach not in known])
    return _result(replace(book, hospital=replace(book.hospital, exchange=Exchange())), after, [], ending, began)


def _with_share(book: Book, share: float, seed: int) -> Book:
    if share >= 1:
        return book
    ids = list(book.by_patient())
    out = Random(seed).sample(ids, len(ids) - round(share * len(ids)))
    return replace(book, patients={**book.patients, **{id: replace(book.patient(id), consent="never") for id in out}})


def _perform(
    spec: RunSpec,
    run: Run,
    trace: Path | None,
    watch: Watcher | None,
    agents_per_process: int | None,
    tap: Callable[[Message], None] | None = None,
) -> Ending:
    if run == "sim":
        return simulate(spec, trace, watch, tap)
    from sooner.runtime.local.cluster import run_cluster

    return run_cluster(spec, trace, watch, agents_per_process)


def _final_appointments(ending: Ending) -> dict[str, Appointment]:
    """What the patients hold, once it is seen to be what the resources hold."""
    states = [state for state in ending.chair.closed or () if state and not state.open_deals]
    if ending.chair.closed is None or len(states) != len(ending.chair.closed):
        raise SoonerError("The run ended with a request or a deal still open, so nothing was written.")
    final = {a.id: a for state in states for a in state.appointments}
    bookings = [booking for state in states for booking in state.bookings]
    differing = [*(final.keys() ^ {booking.appointment for booking in bookings})]
    differing = differing or [b.appointment for b in bookings if b != booking_of(final[b.appointment])]
    _refuse_if_wrong([Breach(id, Reason.STALE) for id in differing])
    return final


def _refuse_if_wrong(breaches: Sequence[Breach]) -> None:
    if breaches:
        raise SoonerError(
            f"The result failed its own check, so nothing was written. For appointment {breaches[0].appointment}, "
            f"{breaches[0].reason.text}.\n  This is a fault in sooner or in the protocol, not in your files."
        )


def _result(book: Book, after: list[Appointment], left_alone: list[Breach], ending: Ending, began: float) -> Result:
    return Result(
        before=book,
        appointments=after,
        left_alone=left_alone,
        obstacles=ending.chair.obstacles,
        deals=ending.chair.progress.deals,
        messages=ending.messages,
        processes=ending.processes,
        seconds=time.monotonic() - began,
        startup_seconds=ending.startup_seconds,
        notes=ending.notes,
        groups=ending.chair.groups if book.hospital.exchange.independent else None,
    )
