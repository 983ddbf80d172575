"""The patient's side of the rounds of prices: say what each start would cost, and say it again after a trial move.

The diary stays as first booked throughout. So the only promise is the first one, and a gain made on trial can be given
up again for someone else's larger one.
"""

from collections.abc import Mapping
from dataclasses import replace

from sooner.agents.patient import PatientAgent
from sooner.protocols.best import Window
from sooner.protocols.message import Message, resource_address
from sooner.protocols.prices import Price, Prices, Repriced, Trial
from sooner.schedule.appointment import Slot
from sooner.schedule.book import booking_of
from sooner.schedule.hospital import Exchange, Hospital
from sooner.schedule.spans import FOREVER

_REPRICED = Repriced()
_USUAL_CHAIN = Exchange().max_chain


def uses_prices(exchange: Exchange) -> bool:
    """Prices aim at the most days in all, by chains of any length. These settings ask for something else."""
    usual_chains = exchange.max_chain >= _USUAL_CHAIN
    return exchange.order in (None, "lightest") and usual_chains


def assigner_of(resource: str, hospital: Hospital) -> str:
    """The resource that assigns the slots of all of its kind."""
    return hospital.alike(resource)[0].name


class Pricer:
    def __init__(self, agent: PatientAgent, windows: Mapping[str, Window]) -> None:
        """`windows` are those of the appointments as booked."""
        self.agent = agent
        self.diary = diary = agent.diary
        self._trial: dict[str, Slot] = dict(diary.slots)
        self._ends = dict(diary.ends)
        self._sent: dict[str, Price] = {}
        self._windows = {id: window for id, window in windows.items() if window.spans and not diary.slots[id].also}
        self._assigners = {id: assigner_of(diary.slots[id].resource, diary.hospital) for id in self._windows}
        tangles = [[id for id in ids if id in self._windows] for ids in diary.tangles() if len(ids) > 1]
        self._tangles = [ids for ids in tangles if len(ids) > 1]
        self._tangle_of = {id: number for number, ids in enumerate(self._tangles) for id in ids}
        agent.on(Trial, self._on_trial)
        if diary.hospital.exchange.independent:
            agent.on_change.append(self._withdraw)
        seats = {id: seat for seat, plan in enumerate(diary.plans.values()) for id in plan.order}
        self._send([self._first_price(id, window, seats[id]) for id, window in self._windows.items()])

    def told(self, id: str) -> bool:
        """Whether the appointment's own resource has its window, from the first prices."""
        return self._assigners.get(id) == self.diary.slots[id].resource

    def linked_resources(self) -> tuple[tuple[str, ...], ...]:
        """Sets of resources that must not reassign at the same time, since each counts on the others' slots."""
        linked = (tuple(dict.fromkeys(self._assigners[id] for id in ids)) for ids in self._tangles)
        return tuple(resources for resources in linked if len(resources) > 1)

    def _on_trial(self, _: Message, trial: Trial) -> Repriced:
        if trial.appointment in self._tangle_of:
            moved, diary = trial.appointment, self.diary
            self._trial[moved], self._ends[moved] = trial.slot, diary.end(moved, trial.slot)
            prices = []
            for id in self._tangles[self._tangle_of[moved]]:
                if id != moved:
                    old, spans, bends = self._sent[id], diary.window(id, self._trial), self._bends(id)
                    if spans != old.window.spans or bends != (old.flat_until, old.gains_until):
                        window = old.window if spans == old.window.spans else Window(id, spans, old.window.elsewhere)
                        prices.append(
                            Price(
                                old.booking, window, *bends, old.promise, old.soonest, old.tangle, old.credit, old.seat
                            )
                        )
            self._send(prices)
        return _REPRICED

    def _withdraw(self) -> None:
        """What is now in a group can join no other."""
        grouped = (id for id, price in self._sent.items() if price.window.spans and self.agent.diary.fixed(id))
        self._send([replace(self._sent[id], window=Window(id, ())) for id in grouped])

    def _first_price(self, id: str, window: Window, seat: int) -> Price:
        diary, appointment = self.diary, self.diary.appointments[id]
        plan, tangle = appointment.plan, self._tangle_of.get(id)
        mates = diary.plans[plan].order
        has_mates = len(mates) > 1
        alone = not has_mates and tangle is None and id not in diary.series
        soonest = (window.spans if alone else diary.window(id, {}) or window.spans)[0][0]
        promise = diary.last_start(appointment, diary.completions[plan])
        credit = has_mates and tangle is not None
        # A whole day's `flat_until` is the same whether a timed mate ends as that day does, or during the next.
        rounded = has_mates and not appointment.slot.timed and any(diary.slots[mate].timed for mate in mates)
        return Price(
            booking_of(appointment),
            window,
            *self._bends(id),
            promise,
            soonest,
            tangle,
            credit,
            None if rounded else seat,
        )

    def _bends(self, id: str) -> tuple[int, int]:
        """A price's `flat_until` and `gains_until`, with the rest of the plan where it stands on trial."""
        diary, appointment = self.diary, self.diary.appointments[id]
        deadline = diary.gain_deadline(appointment.plan)
        rest_ends = -FOREVER
        for other in diary.plans[appointment.plan].order:
            if other != id and self._ends[other] > rest_ends:
                rest_ends = self._ends[other]
        flat_until = diary.last_start(appointment, rest_ends) if rest_ends > -FOREVER else -FOREVER
        return flat_until, diary.last_start(appointment, deadline) if rest_ends <= deadline else -FOREVER

    def _send(self, prices: list[Price]) -> None:
        by_assigner: dict[str, list[Price]] = {}
        for price in prices:
            id = price.booking.appointment
            self._sent[id] = price
            by_assigner.setdefault(self._assigners[id], []).append(price)
        for name, theirs in by_assigner.items():
            self.agent.send(resource_address(name), Prices(prices=tuple(theirs)))
