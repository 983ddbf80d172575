"""The part of a seed's story in which staff choose, move and book series and shared resources, with its own checks.

Like the oracle, the checks share no rule with the agents: they read what is stored and what staff were told.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from random import Random
from typing import Any

from sooner.agents.effects import Store
from sooner.agents.live.client import moving
from sooner.agents.live.client.agent import Client, Outcome
from sooner.agents.tasks import Task
from sooner.harness.live.oracle import Oracle
from sooner.harness.live.site import SimulatedSite
from sooner.protocols.message import name_of
from sooner.protocols.moving import Rescheduling
from sooner.protocols.requests import Referral, Step
from sooner.schedule.appointment import Appointment
from sooner.schedule.errors import OutcomeUnknownError

Ask = Callable[[Client, Callable[[], Task[Any]], Callable[[Outcome[Any]], None]], None]
Rows = dict[str, Appointment]


class Staff:
    def __init__(self, site: SimulatedSite, oracle: Oracle, random: Random, ask: Ask, known: list[str]) -> None:
        """`ask` makes a request until its outcome is known, and `known` has the ids that people have been told."""
        self.site, self.oracle, self.random, self._ask, self._known = site, oracle, random, ask, known
        self._day = site.config.hospital.clock.day
        self._asked, self._made = Counter[tuple[str, int]](), Counter[tuple[str, int]]()
        """Moves, by appointment and day. One that was refused counts as not asked for."""
        self._with_later_steps: set[tuple[str, int]] = set()
        self._plans: dict[str, list[str]] = {}
        self._named: dict[str, Step] = {}
        """By plan, the first step as it was asked for."""
        self._then, site.on_store = site.on_store, self._on_store

    def book(self, patient: str) -> None:
        random, client, today = self.random, self.site.operator, self._day(int(self.site.now))
        step = Step(
            random.choice(("CT", "CT1", "CT+nurse", "ECG+nurse", "contrast", "chemo")),
            on=random.choice((None, today + random.randrange(1, 7))),
            times=random.choice((1, 1, 3)),
            every_days=random.choice((0, 2, 7)),
        )
        steps, plan = (step, Step("ECG"))[: random.choice((1, 2))], f"s{random.getrandbits(32)}"
        referral = Referral(patient, steps, ordered=True, plan=plan)
        one_by_one = replace(referral, steps=tuple(step for step in steps for _ in range(step.times)))

        def told(outcome: Outcome[Any]) -> None:
            self.oracle.told_booking(one_by_one, outcome)
            ids = self._plans[plan] = [a.id for a in outcome.value.appointments] if outcome.value else []
            self._known += ids

        self._named[plan] = step
        self.oracle.asks_booking(one_by_one)
        self._ask(client, lambda: client.book(referral, plan), told)

    def move(self) -> None:
        random, client = self.random, self.site.operator
        id, day = random.choice(self._known or ["none"]), self._day(int(self.site.now)) + random.randrange(1, 12)
        asked = Rescheduling(id, on=day, with_later_steps=random.random() < 0.6, sooner=random.random() < 0.2)
        request_id, doubted = f"m{random.getrandbits(32)}", list[object]()

        def told(outcome: Outcome[Any]) -> None:
            if outcome.value:
                self.oracle.counts["moves confirmed"] += 1
            elif isinstance(outcome.error, OutcomeUnknownError):
                doubted.append(outcome)
            elif outcome.error and not doubted:
                self._asked[id, day] -= 1

        self._asked[id, day] += 1
        self._with_later_steps.update([(id, day)] * asked.with_later_steps)
        self._ask(client, lambda: moving.move(client, asked, request_id), told)

    def cancel_rest(self) -> None:
        if plans := [ids for ids in self._plans.values() if ids]:
            ids, client = self.random.choice(plans), self.site.operator
            rest = ids[self.random.randrange(len(ids)) :]

            def told(outcome: Outcome[Any]) -> None:
                for appointment in outcome.value or ():
                    self.oracle.told_cancel(appointment.id, outcome)

            self.oracle.cancel_asked.update(rest)
            self._ask(client, lambda: client.cancel_from(rest[0]), told)

    def judge_end(self) -> None:
        if not self.oracle.restored:
            for id, day in self._made - self._asked:
                self._require(
                    False, f"doubled: {id} moved to day {day} twice, or after staff were told that it had not"
                )

    def _require(self, holds: object, violation: str) -> None:
        if not holds:
            self.oracle.violations.append(violation)

    def _on_store(self, address: str, store: Store) -> None:
        if self._then:
            self._then(address, store)
        changes: dict[str, Any] = {key: row for (table, key), row in store.rows.items() if table == "appointments"}
        holds = self.site.rows(address, "holds")
        ended = [
            holds[key] for (table, key), row in store.rows.items() if table == "holds" and not row and key in holds
        ]
        if not (changes and ended):
            return
        before: Rows = self.site.rows(address, "appointments")
        after: Rows = {id: row for id, row in {**before, **changes}.items() if row}
        purpose, first = ended[0].purpose, ended[0].moves[0].appointment
        if purpose == "booking" and (step := self._named.get(after[first].plan)):
            self._check_booking(step, [after[move.appointment] for move in ended[0].moves][: step.times])
        elif purpose == "move":
            self._made[self._request_behind(after[first], after)] += 1
        if purpose in ("exchange", "closure"):
            profile = self.site.rows(address, "profile").get(name_of(address))
            self._check_choices(purpose, profile and profile.consent, before, after)
            self._check_series(purpose, before, after)

    def _request_behind(self, moved: Appointment, after: Rows) -> tuple[str, int]:
        """An appointment may be asked onto its own day, and then only later steps move, if they were out of order."""
        own = moved.id, self._day(moved.slot.start)
        earlier = (a for a in after.values() if a.plan == moved.plan and (a.step or 0) < (moved.step or 0))
        others = ((a.id, self._day(a.slot.start)) for a in earlier)
        return own if own in self._asked else next((key for key in others if key in self._with_later_steps), own)

    def _check_booking(self, step: Step, visits: list[Appointment]) -> None:
        days, first = [self._day(visit.slot.start) for visit in visits], visits[0]
        self.oracle.counts["series booked"] += step.times > 1
        self.oracle.counts["shared appointments booked"] += len(visits) * bool(first.slot.also)
        self._require(step.on in (None, days[0]), f"unchosen: {first.id} is not on the day asked for")
        self._require(first.keep_time == (step.on is not None), f"unchosen: {first.id} has the wrong keep_time")
        self._require(
            first.keep_resource == (step.resource == "CT1"), f"unchosen: {first.id} has the wrong keep_resource"
        )
        shared = "+" in step.resource or step.resource == "contrast"
        self._require(all(v.slot.also == ("nurse1",) * shared for v in visits), f"half: {first.id} lacks a resource")
        self._require(all(b - a >= max(step.every_days, 1) for a, b in pairwise(days)), f"bunched: {first.id}")

    def _check_choices(self, purpose: str, consent: str | None, before: Rows, after: Rows) -> None:
        for id in before.keys() & after.keys():
            kept, old, new = before[id], before[id].slot, after[id].slot
            self._require((old.also, old.buffer) == (new.also, new.buffer), f"half: {id} lost a resource or its buffer")
            self._require(not kept.keep_resource or old.resource == new.resource, f"unchosen: {id} left its resource")
            if purpose == "exchange":
                self._require(not kept.keep_time or old == new, f"unchosen: {id} left its time")
            elif consent == "ask" or kept.keep_time:
                self._require(new.start >= old.start, f"unasked: a closure brought {id} forward")

    def _check_series(self, purpose: str, before: Rows, after: Rows) -> None:
        visits = sorted((a for a in before.values() if a.series and a.id in after), key=lambda a: (a.series, a.step))
        for one, other in (pair for pair in pairwise(visits) if pair[0].series == pair[1].series):
            old, new = (
                self._day(rows[other.id].slot.start) - self._day(rows[one.id].slot.start) for rows in (before, after)
            )
            least = 1 if one.every_days == 0 else old
            self._require(new == old if purpose == "exchange" else new >= least, f"bunched: {other.id}, by {purpose}")
