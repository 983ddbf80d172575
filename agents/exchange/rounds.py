"""The chair's side of the rounds of prices: say which resources go when, and have the outcome settled.

Turns treat each gain as a new promise, so a small early gain can block a large one for good. Here nothing is promised
until the end. Each resource in turn finds the best order of its own slots, given where the others stand.

That alone would stall on a plan that two resources hold back, since neither gains by moving first. And each would
defend that plan's end as if it alone were to blame for a delay. So part of an earlier start's gain is counted on
credit, and part of a later start's cost is forgiven. The parts are random, and fall to nothing over the rounds.

The chair sees no price and no calendar, and in the end only the moves and which plans are stuck.
"""

from collections.abc import Iterable, Mapping, Sequence

from sooner.agents.exchange.choosing import choose
from sooner.agents.exchange.pricing import assigner_of, uses_prices
from sooner.agents.exchange.protocol import HeadStart, Progress
from sooner.agents.machine import AgentConfig
from sooner.agents.tasks import Task, ask, ask_all
from sooner.protocols.message import resource_address
from sooner.protocols.prices import (
    AskGroups,
    Conclude,
    Concluded,
    Groups,
    GroupsSettled,
    Handover,
    Reassign,
    Reassigned,
    SettleGroups,
)
from sooner.protocols.settlement import Settle, Settled
from sooner.protocols.turns import Wishes

_ROUNDS_ON_CREDIT = 10
_FIRST_CREDIT = 0.5
"""Both were chosen on synthetic books (harness/instances/care_log.py), against their proved optima."""
_MOST_CLOSING_ROUNDS = 6


def rounds_of_prices(
    config: AgentConfig, resources: Sequence[str], wishes: Sequence[Wishes], progress: Progress
) -> Task[HeadStart | None]:
    if not uses_prices(config.hospital.exchange):
        return None
    kinds: dict[str, tuple[str, ...]] = {}
    for name in resources:
        assigner = assigner_of(name, config.hospital)
        kinds[assigner] = (*kinds.get(assigner, ()), name)
    kinds = {assigner: names for assigner, names in kinds.items() if assigner in resources}
    if config.hospital.exchange.independent:
        yield from _settle_groups(kinds, progress)
        return None
    shifts = _shifts(list(kinds), (linked for wish in wishes for linked in wish.linked))
    credits = [_FIRST_CREDIT * (1 - n / _ROUNDS_ON_CREDIT) for n in range(_ROUNDS_ON_CREDIT)]
    for credit in *credits, *[0.0] * _MOST_CLOSING_ROUNDS:
        progress.begin_round(len(shifts))
        moved = 0
        for shift in shifts:
            progress.turn += 1
            requests = [(resource_address(name), Reassign(resources=kinds[name], credit=credit)) for name in shift]
            answers = yield from ask_all(requests, Reassigned)
            if any(answer and answer.declined for answer in answers):
                return None  # the others' gains, once promised, would block plans that need this resource
            moved += sum(answer.moved for answer in answers if answer)
            shift[:] = [name for name, answer in zip(shift, answers, strict=True) if answer and answer.again]
        if not any(shifts) or not (credit or moved):
            break
    ends = yield from ask_all([(resource_address(name), Conclude()) for shift in shifts for name in shift], Concluded)
    deals = _deals([handover for end in ends if end for handover in end.handovers])
    for deal in deals:
        progress.deals += yield from settle_handovers(deal)
    stuck = {(patient, seat): id for end in ends if end for patient, seat, id in end.stuck}
    return HeadStart(stuck, len(deals) - progress.deals)


def _settle_groups(kinds: Mapping[str, tuple[str, ...]], progress: Progress) -> Task[None]:
    """Resources propose only each gainer's best few groups, so they are asked again until nothing more is settled."""
    deals = None
    while deals != progress.deals:
        deals = progress.deals
        progress.begin_round(len(kinds))
        requests = [(resource_address(name), AskGroups(resources=names)) for name, names in kinds.items()]
        answers = [(n, a) for n, a in zip(kinds, (yield from ask_all(requests, Groups)), strict=True) if a]
        origins = [(name, number) for name, answer in answers for number in range(len(answer.proposals))]
        proposals = [proposal for _, answer in answers for proposal in answer.proposals]
        room = {key: count for _, answer in answers for key, count in answer.room.items()}
        chosen: dict[str, list[int]] = {}
        for name, number in (origins[index] for index in choose(proposals, room)):
            chosen.setdefault(name, []).append(number)
        for name, numbers in chosen.items():
            progress.turn += 1
            settled = yield from ask(resource_address(name), SettleGroups(numbers=tuple(numbers)), GroupsSettled)
            progress.deals += settled.deals


def settle_handovers(deal: Sequence[Handover]) -> Task[bool]:
    """A set of moves in which nobody gains is what is left of a credit that never paid off, and is dropped."""
    gainer = next((handover.move for handover in deal if handover.gains), None)
    if gainer is None or gainer.old is None:
        return False
    settle = Settle(purpose="exchange", moves=tuple(handover.move for handover in deal), gainer=gainer.patient)
    settled = yield from ask(resource_address(gainer.old.resource), settle, Settled)
    return settled.committed


def _shifts(resources: Sequence[str], linked: Iterable[tuple[str, ...]]) -> list[list[str]]:
    """Sets of resources that share no plan, and so can work at the same time."""
    neighbours: dict[str, set[str]] = {}
    for names in set(linked):
        for name in names:
            neighbours.setdefault(name, set()).update(names)
    shifts: list[list[str]] = []
    for name in resources:
        if (shift := next((s for s in shifts if neighbours.get(name, set()).isdisjoint(s)), None)) is None:
            shifts.append(shift := [])
        shift.append(name)
    return shifts


def _deals(handovers: Sequence[Handover]) -> list[list[Handover]]:
    """The moves, in the smallest sets that can each be made without the others."""
    leaders = {handover.move.appointment: handover.move.appointment for handover in handovers}

    def leader(id: str) -> str:
        while leaders[id] != id:
            leaders[id] = leaders[leaders[id]]
            id = leaders[id]
        return id

    tangles: dict[tuple[str, int], str] = {}
    for handover in handovers:
        id = handover.move.appointment
        if handover.displaces is not None:
            leaders[leader(id)] = leader(handover.displaces)
        if handover.tangle is not None:
            leaders[leader(id)] = leader(tangles.setdefault((handover.move.patient, handover.tangle), id))
    deals: dict[str, list[Handover]] = {}
    for handover in handovers:
        deals.setdefault(leader(handover.move.appointment), []).append(handover)
    return list(deals.values())
