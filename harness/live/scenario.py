"""One seed's story: people use a small hospital while everything that can go wrong does, and then it heals."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from hashlib import blake2b
from random import Random
from typing import Any

from sooner.agents.live.agent import LiveAgent
from sooner.agents.live.client.agent import Client, Outcome
from sooner.agents.live.client.offers import offers
from sooner.agents.live.client.transfer import export, load
from sooner.agents.live.factory import live_agent
from sooner.agents.machine import AgentConfig, InitialState
from sooner.agents.tasks import Task
from sooner.harness.live.mishaps import Mishaps
from sooner.harness.live.oracle import Oracle
from sooner.harness.live.site import PATIENTS, Faults, SimulatedSite
from sooner.harness.live.staff import Staff
from sooner.protocols.message import OFFICE, Message, patient_address
from sooner.protocols.requests import Referral, Step
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import Clock
from sooner.schedule.errors import OutcomeUnknownError
from sooner.schedule.hospital import Exchange, Hospital, Resource, Visit

PROTOCOLS = ("best", "mpaex", "bidding")
_CLOCK = Clock("Europe/Amsterdam")
_TODAY = date(2027, 3, 24).toordinal()
"""The clocks go forward four days later."""
_STORM_SECONDS = 30
_REQUESTS = 8
_PATIENTS = [f"p{n}" for n in range(5)]
_RESOURCES = (
    Resource("CT1", "CT", "radiology", slot_minutes=60, hours=(((540, 600),),) * 7),
    Resource("CT2", "CT", "radiology", slot_minutes=60, hours=(((570, 630),), ()) * 3 + ((),)),
    Resource("ECG", "ECG", "cardiology", slot_minutes=30, hours=(((570, 630),),) * 5 + ((), ())),
    Resource("chemo", "chemo", "oncology", capacity=2, hours=(((0, 1440),), ()) * 3 + ((),)),
    Resource("nurse1", "nurse", "oncology", slot_minutes=20, hours=(((540, 630),),) * 6 + ((),)),
)
_PARTS = (PATIENTS, "radiology", "cardiology", "oncology")


@dataclass(frozen=True, slots=True)
class Report:
    protocol: str
    violations: tuple[str, ...]
    counts: dict[str, int]
    """Of faults, messages and deals."""
    fingerprint: str
    """Of every message and its time. It is the same on each replay."""


def run_seed(
    seed: int,
    make_agent: Callable[[InitialState, AgentConfig], LiveAgent] = live_agent,
    tap: Callable[[float, Message], None] | None = None,
    serialise: bool = False,
) -> Report:
    random, protocol = Random(f"scenario/{seed}"), PROTOCOLS[seed % len(PROTOCOLS)]
    hospital = Hospital(
        _CLOCK,
        {resource.name: resource for resource in _RESOURCES},
        notice_days=random.choice((0, 2)),
        exchange=Exchange(
            protocol, random.choice((None, "longest-waiting", "arrival")), max_questions=random.choice((1, 2))
        ),
        consent=random.choice(("auto", "auto", "ask")),
        offer_hours=20 / 3600,
        visits={"contrast": Visit(("CT", "nurse"), minutes=45, buffer_minutes=15)},
    )
    site = SimulatedSite(hospital, _CLOCK.at(_TODAY, 420), seed=seed, make_agent=make_agent, serialise=serialise)
    oracle, fingerprint = Oracle(site), blake2b(digest_size=8)

    def watch(message: Message) -> None:
        fingerprint.update(f"{site.now}{message.id}{message.recipient}{message.body.kind}".encode())
        oracle.saw(message)
        if tap:
            tap(site.now, message)

    site.on_message = watch
    story = _Story(site, oracle, Mishaps(site, oracle, seed), random)
    try:
        story.play()
    except Exception as error:  # an agent that raises is one more way to fail, and the seed must still be reported
        oracle.violations.append(f"crash: {error!r}")
    counts = {**site.injected, **oracle.counts, "messages": site.messages}
    return Report(protocol, tuple(dict.fromkeys(oracle.violations)), counts, fingerprint.hexdigest())


class _Story:
    def __init__(self, site: SimulatedSite, oracle: Oracle, mishaps: Mishaps, random: Random) -> None:
        self.site, self.oracle, self.mishaps, self.random = site, oracle, mishaps, random
        self.known: list[str] = []
        """Appointments whose ids people have been told."""
        self.unsure: list[Callable[[], None]] = []
        """Requests whose outcome was not known, to be made again."""
        self.stormy = True
        self.staff = Staff(site, oracle, random, self._ask, self.known)

    def play(self) -> None:
        site, random = self.site, self.random
        site.run(0.1)
        rows = self._rows()
        self._load(rows[:4], self._profiles())
        site.run(0.5)
        site.faults = Faults(
            loss=random.choice((0, 0.01, 0.05)),
            repeat=random.choice((0, 0.01, 0.2)),
            delay=random.choice((0, 0.01, 0.3)),
            delay_seconds=random.choice((0.05, 5)),
            crash=random.choice((0, 0.003, 0.015)),
            unload=random.choice((0, 0.3)),
        )
        # Requests come in bursts, so that they meet.
        bursts = [random.uniform(0, _STORM_SECONDS) for _ in range(3)]
        self.mishaps.plan(bursts, _PATIENTS)
        kinds = (self._book, self._cancel, self._close, self._amend, self._export, lambda: self._load(rows[2:], {}))
        for request in random.choices(kinds, (10, 8, 2, 2, 0.5, 1), k=_REQUESTS):
            site.at(random.choice(bursts) + random.choice((0, 0.004, 0.02)) * random.random(), request)
        if random.random() < 0.5:
            self._plan_staff(bursts)
        for _ in range(4):
            site.at(random.choice(bursts) + random.uniform(0.1, 6), self._answer_offers)
        for _ in range(random.choice((0, 1, 2))):
            site.at(random.choice(bursts) + random.uniform(0, 0.03), random.choice((self._partition, self._outage)))
        if random.random() < 0.4:
            site.at(random.choice(bursts) + random.uniform(0, 0.03), self._back_up)
        site.run(_STORM_SECONDS + 6)
        self.stormy = False
        site.heal()
        site.run(30)
        for _ in range(3):
            again, self.unsure = self.unsure, []
            for request in again:
                request()
            site.run(30 * bool(again))
        self.oracle.judge_end(unsure=len(self.unsure))
        self.staff.judge_end()
        self.mishaps.judge()

    def _plan_staff(self, bursts: list[float]) -> None:
        """A series or a shared appointment first, so that the bursts have one to meet."""
        random, staff = self.random, self.staff

        def book() -> None:
            staff.book(random.choice(_PATIENTS))

        book()
        for request in random.choices((book, staff.move, staff.cancel_rest, self._close), (3, 5, 1, 1), k=4):
            self.site.at(random.choice(bursts) + random.choice((0, 0.004, 0.02)) * random.random(), request)

    def _ask(
        self, client: Client, task: Callable[[], Task[Any]], told: Callable[[Outcome[Any]], None] | None = None
    ) -> None:
        """Make a request. Like a careful script, make it again for as long as its outcome is unknown."""

        def done(outcome: Outcome[Any]) -> None:
            if told:
                told(outcome)
            if isinstance(outcome.error, OutcomeUnknownError):
                if self.stormy and self.random.random() < 0.5:
                    self.site.at(self.random.uniform(0, 3), self._ask, client, task, told)
                else:
                    self.unsure.append(lambda: self._ask(client, task, told))

        self.site.begin(task(), done, client)

    def _book(self) -> None:
        random, client = self.random, self.site.operator
        steps = tuple(Step(name) for name in random.sample(("CT", "CT", "ECG", "chemo"), random.choice((1, 1, 2, 3))))
        request_id = f"r{random.getrandbits(32)}"
        referral = Referral(
            random.choice(_PATIENTS), steps, random.random() < 0.5, None, random.choice((0, 1)), plan=request_id
        )

        def told(outcome: Outcome[Any]) -> None:
            self.oracle.told_booking(referral, outcome)
            self.known += [appointment.id for appointment in outcome.value.appointments] if outcome.value else []

        self.oracle.asks_booking(referral)
        self._ask(client, lambda: client.book(referral, request_id), told)
        if random.random() < 0.2:
            delay = random.choice((0, 0.005, 3))
            self.site.at(delay, self._ask, client, lambda: client.book(referral, request_id), told)
            self.oracle.repeats(referral)

    def _cancel(self) -> None:
        if self.known:
            id, client = self.random.choice(self.known), self.site.operator
            self.oracle.cancel_asked.add(id)
            self._ask(client, lambda: client.cancel(id), lambda outcome: self.oracle.told_cancel(id, outcome))

    def _close(self) -> None:
        resource, day = self.random.choice(_RESOURCES), _TODAY + self.random.randrange(5)
        span = _CLOCK.midnight(day), _CLOCK.midnight(day + self.random.choice((1, 3)))
        client = self.site.client(resource.department)
        self.oracle.closures_asked.append((resource.name, span))
        self._ask(
            client,
            lambda: client.close(resource.name, *span, wait_seconds=0),
            lambda outcome: self.oracle.told_closure(resource.name, span, outcome),
        )

    def _amend(self) -> None:
        random, client = self.random, self.site.operator
        id, pinned = random.choice(self.known or ["none"]), random.random() < 0.7
        patient, consent = random.choice(_PATIENTS), random.choice(("auto", "ask", "never"))
        if random.random() < 0.5:
            self._ask(client, lambda: client.pin(id, pinned))
        else:
            self._ask(client, lambda: client.set_profile(patient, consent=consent))

    def _export(self) -> None:
        self._ask(self.site.operator, lambda: export(self.site.operator), self.oracle.told_export)

    def _load(self, rows: list[Appointment], profiles: dict[str, dict[str, object]]) -> None:
        def told(outcome: Outcome[Any]) -> None:
            self.known += self.oracle.told_load(rows, outcome)

        self.oracle.rows_asked.update(row.id for row in rows)
        self._ask(self.site.operator, lambda: load(self.site.operator, rows, profiles), told)

    def _answer_offers(self) -> None:
        client = self.site.operator

        def answer(outcome: Outcome[Any]) -> None:
            for offer in outcome.value or ():
                if self.random.random() < (0.8 if offer.state == "open" else 0.4):
                    days = [day for day in offer.days if self.random.random() < 0.7]
                    how = self.random.choices([(True, None), (True, days), (False, None)], (2, 5, 2))[0]
                    self._ask(client, partial(self.oracle.answers.give, client, offer, *how))

        self._ask(client, lambda: offers(client, True), answer)

    def _partition(self) -> None:
        part = self.random.choice(_PARTS)
        self.site.cut_off.add(part)
        self.site.injected["partition"] += 1
        self.site.at(self.random.uniform(0.5, 8), self.site.cut_off.discard, part)

    def _outage(self) -> None:
        """A department goes down, and the operator gives it up for lost and resolves what it left in doubt."""
        site, client = self.site, self.site.operator
        addresses = site.addresses(self.random.choice(_PARTS))
        site.kill(*addresses)
        site.injected["outage"] += 1
        site.at(self.random.uniform(1, 12), site.start, *addresses)

        def resolve(outcome: Outcome[Any]) -> None:
            for doubt in state.in_doubt if (state := outcome.result().office) else ():
                site.injected["resolve"] += 1
                self._ask(client, lambda deal=doubt.deal: client.resolve(deal))  # type: ignore[misc]

        site.at(3, self._ask, client, client.status, resolve)

    def _back_up(self) -> None:
        """Of a department, a patient, the office or all the patients' part. Half are put back by a plain copy."""
        site, random = self.site, self.random
        patients = [patient_address(id) for id in _PATIENTS]
        addresses = random.choice(
            [*map(site.addresses, _PARTS[1:]), [random.choice(patients)], [OFFICE], [OFFICE, *patients]]
        )
        backup = site.backup(addresses)

        def restore() -> None:
            if self.stormy:
                site.kill(*addresses)
                self.oracle.restoring(backup)
                site.restore(backup, marked=random.random() < 0.5)
                site.injected["restore"] += 1
                site.at(random.uniform(0, 6), site.start, *addresses)

        site.at(random.uniform(0, 15), restore)

    def _profiles(self) -> dict[str, dict[str, object]]:
        random, weekdays = self.random, (((480, 720),),) * 5 + ((), ())
        return {
            id: {
                "consent": random.choices(("auto", "ask", "never"), (6, 3, 1))[0],
                "short_notice": random.random() < 0.3,
                "available": weekdays if random.random() < 0.1 else None,
            }
            for id in random.sample(_PATIENTS, 3)
        }

    def _rows(self) -> list[Appointment]:
        """An existing book with room for exchange. Some of its rows do not fit."""
        random, rows = self.random, []
        for number in range(6):
            resource, day = random.choice((_RESOURCES[0], *_RESOURCES[:4])), _TODAY + random.randrange(1, 8)
            minute = max(span[0] for spans in resource.hours for span in spans)
            start = _CLOCK.at(day, minute)
            slot = Slot(resource.name, start, start + (resource.slot_minutes or 0) * 60)
            rows.append(Appointment(f"row{number}", random.choice(_PATIENTS), slot, step=1))
        return rows
