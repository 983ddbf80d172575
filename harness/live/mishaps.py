"""What goes wrong in running a site, as against the network and the disks: clocks, copies, and the loss of the hub.

The broker's own rules judge clocks and copies, and work done alone is the real thing. The shared store's check of the
epoch is SQL, so here it is only modelled. Half of all seeds have one of these mishaps, besides all other faults.
"""

from collections.abc import Callable, Sequence
from random import Random
from typing import Any

from sooner.agents.effects import Store
from sooner.agents.live.alone import Department
from sooner.agents.live.client import moving
from sooner.agents.live.client.agent import Client
from sooner.agents.machine import InitialState
from sooner.agents.tasks import Task
from sooner.broker.site.admission import Clocks, Copies
from sooner.harness.live.oracle import Oracle
from sooner.harness.live.site import PATIENTS, SimulatedSite, Tables
from sooner.protocols import link
from sooner.protocols.message import OFFICE, client_address, patient_address, role_of
from sooner.protocols.moving import Rescheduling
from sooner.protocols.requests import Referral, Step
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.errors import SoonerError

_SKEWS = (365 * DAY_SECONDS, 10 * DAY_SECONDS, -10 * DAY_SECONDS, 3_600, 120, -120)
_LONGEST_SECONDS = 5
_EXCUSED_BY_WORK_ALONE = ("overlap:", "order:", "worse:")
"""A deal that was entered just before the office heard of such work was voted for without knowing of it."""


class Mishaps:
    def __init__(self, site: SimulatedSite, oracle: Oracle, seed: int) -> None:
        self.site, self.oracle, self.random = site, oracle, Random(f"mishaps/{seed}")
        self.clocks, self.copies = Clocks(site.now), Copies()
        self.in_step: Callable[[float, float], bool] = link.in_step
        self.fenced = True
        self._seed = seed
        self._departments = list(dict.fromkeys(r.department for r in site.config.hospital.resources.values()))
        self._promised: dict[str, Slot | None] = {}
        """Where each appointment was last left by work done alone."""
        self._ids: Sequence[str] = ()
        self._patients: dict[str, str] = {}
        """By appointment."""
        self._judge_store = site.on_store
        site.on_store = self._on_store
        getattr(site.make_agent, "plant_in", id)(self)

    def plan(self, bursts: Sequence[float], patients: Sequence[str]) -> None:
        """The seed's remainder by 8 picks the mishap, so that a test can go straight to the seeds that have one."""
        self._ids, at = patients, max(self.random.choice(bursts) + self.random.uniform(-0.01, 0.03), 0)
        if self._seed % 8 == 0:
            self.site.at(at, self._wrong_clock)
        elif self._seed % 8 == 1:
            self._second_copy(at)
        elif self._seed % 8 == 2:
            self.site.at(at, self._work_alone)
        elif self._seed % 8 == 3:
            self.site.at(at, self._lose_hub)

    def judge(self) -> None:
        """Call it once the oracle has judged the end."""
        if not self._promised:
            return
        site, violations = self.site, self.oracle.violations
        addresses = list(map(patient_address, self._patients.values()))
        names = (*self._promised, *addresses)
        theirs = [id for address in addresses for id in site.rows(address, "appointments")]
        violations[:] = [
            violation
            for violation in violations
            if not (violation.startswith(_EXCUSED_BY_WORK_ALONE) and any(n in violation for n in (*names, *theirs)))
        ]
        ledger, restored = site.rows(OFFICE, "ledger"), self.oracle.restored
        if any(role_of(address) == "resource" for address in restored):
            return  # work that only the department knew of goes with its store
        for id, slot in self._promised.items():
            excused = id in (self.oracle.cancel_asked if slot else self.oracle.booked_anew)
            if (id in ledger) != (slot is not None) and not excused:
                violations.append(f"lost: what was done alone to {id}")

    def _on_store(self, address: str, store: Store) -> None:
        if abs(self.site.skews.get(self.site.part_of(address) or PATIENTS, 0)) > link.CLOCK_SECONDS:
            self.oracle.violations.append(f"untimely: {address} wrote by a clock that is out of step")
            return
        # A patient's agent takes in work done alone outside any deal, which the oracle would otherwise object to.
        if self._promised and not any(table == "holds" for table, _ in store.rows):
            rows = store.rows.items()
            store = Store({(t, key): row for (t, key), row in rows if t != "appointments" or key not in self._promised})
        if self._judge_store:
            self._judge_store(address, store)

    def _wrong_clock(self) -> None:
        """One host's clock jumps, or shows the wrong time from a restart on. The hub's is the broker's too."""
        site, random = self.site, self.random
        part, skew = random.choice((PATIENTS, PATIENTS, *self._departments)), random.choice(_SKEWS)
        at_broker = skew if part == PATIENTS and random.random() < 0.5 else 0
        site.injected["wrong clock"] += 1
        site.skews[part] = skew
        if not self.in_step(site.now + skew, site.now):
            site.pause(part)
        if random.random() < 0.5:
            site.kill(*(addresses := site.addresses(part)))
            site.start(*addresses)
        until = site.now + random.uniform(0, _LONGEST_SECONDS)

        def heartbeats() -> None:
            over = site.now >= until
            if over:
                del site.skews[part]
            for each in random.sample((PATIENTS, *self._departments), len(self._departments) + 1):
                clock, now = site.now + site.skews.get(each, 0), site.now + at_broker * (not over)
                objection = self.clocks.objection(each or link.PATIENTS, clock, now, site.now)
                (site.resume if objection is None else site.pause)(each)
            if not over:
                site.at(min(link.HEARTBEAT_SECONDS, until - site.now + 1e-3), heartbeats)
            elif site.paused:
                self.oracle.violations.append("stuck: a part is paused though every clock is right")

        site.at(0, heartbeats)

    def _second_copy(self, restart_in: float) -> None:
        """It is started beside the first, and is the first to ask after the part's next restart."""
        site, part = self.site, self.random.choice((PATIENTS, PATIENTS, *self._departments))
        first, second = link.Place("host", "first", "1"), link.Place("host", "second", "2")
        stale = site.backup(site.addresses(part))
        self.copies.objection(part, first, occupied=False)
        self.copies.objection(part, second, occupied=True)
        site.injected["second copy"] += 1

        def restart() -> None:
            site.kill(*(addresses := site.addresses(part)))
            if self.copies.objection(part, second, occupied=False) is None:
                site.restore({address: stale.get(address, {}) for address in addresses})
            site.at(self.random.random(), site.start, *addresses)

        site.at(restart_in + self.random.uniform(0, _LONGEST_SECONDS - 1), restart)

    def _lose_hub(self) -> None:
        """It freezes, a standby carries on from the same stores, and then it may thaw and try to go on as well."""
        site = self.site
        site.injected["hub lost"] += 1
        frozen = site.freeze(PATIENTS)

        def take_over() -> None:
            site.kill(*(addresses := site.addresses(PATIENTS)))
            site.start(*addresses)
            site.at(self.random.uniform(0, 20), site.thaw, frozen, self.fenced)

        site.at(self.random.uniform(0, _LONGEST_SECONDS), take_over)

    def _work_alone(self) -> None:
        """Mostly with the hub down, and sometimes while it is up."""
        site, random = self.site, self.random
        if random.random() < 0.7:
            site.kill(*(addresses := site.addresses(PATIENTS)))
            site.at(random.uniform(0, _LONGEST_SECONDS), site.start, *addresses)
        department = random.choice((self._departments[0], *self._departments))
        for name in department, department, department, random.choice(self._departments):
            site.at(random.uniform(0, _LONGEST_SECONDS) * random.random(), self._request_alone, name)

    def _request_alone(self, name: str) -> None:
        site, addresses = self.site, self.site.addresses(name)
        if not self.oracle.restored.isdisjoint(addresses):
            return  # a folder that was put back by a plain copy knows that it is one
        tag = f"a{self.random.getrandbits(32)}"
        client = Client(InitialState(client_address(tag, name), tag), site.config)
        stores: dict[str, Tables] = site.backup(addresses)
        department = Department(client, stores, site.now)
        try:
            _, writes = department.do(self._request(client, department), "")
        except SoonerError:
            site.injected["refused alone"] += 1
            return
        site.injected["done alone"] += 1
        for address, store in writes.items():
            for work in (row for (table, _), row in store.rows.items() if table == "unreported"):
                self._note(work)
            site.write_from_outside(address, store)

    def _request(self, client: Client, department: Department) -> Task[Any]:
        random, ids = self.random, sorted(department.bookings)
        what = random.choice(("book", "cancel", "move")) if ids else "book"
        day = client.config.hospital.clock.day(int(self.site.now)) + random.randrange(1, 6)
        if what == "cancel":
            return client.cancel(random.choice(ids))
        if what == "move":
            return moving.move(client, Rescheduling(random.choice(ids), on=day))
        kind = random.choice([r.hospital.resources[name].kind for name, r in department.resources.items()])
        return client.book(Referral(random.choice(self._ids), (Step(kind),)), random.choice((None, "order-1")))

    def _note(self, work: Any) -> None:
        self._promised[work.move.appointment] = work.move.new
        if self._patients.setdefault(work.move.appointment, work.move.patient) != work.move.patient:
            self.oracle.violations.append(f"doubled: two patients were given the id {work.move.appointment}")
        if work.move.new is None:
            self.oracle.cancel_asked.add(work.move.appointment)
