"""Made-up patients who answer a simulated site's questions. Each one's days are drawn beforehand, so that every way
of asking, and the solver that knows all the answers, meets the same people.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from random import Random

from sooner.agents.live.client import offers
from sooner.harness.live.site import SimulatedSite
from sooner.protocols.offers import Offer
from sooner.schedule.errors import SoonerError

CanMake = Callable[[str, int], bool]
"""Whether a patient would accept a move onto a day."""


def draw_days(
    patients: Iterable[str], days: range, refusing: float, days_made: float, seed: int
) -> Mapping[str, frozenset[int]]:
    """`refusing` is the chance that a patient can make no day, and `days_made` that any other can make a day."""
    random = Random(f"days/{seed}")
    return {
        patient: frozenset(() if random.random() < refusing else (day for day in days if random.random() < days_made))
        for patient in patients
    }


def answer_all(site: SimulatedSite, can_make: CanMake, *, by_days: bool) -> int:
    """Answer every open question, by ticking days or else only as to the moves shown. Return how many there were."""
    clock, asked = site.config.hospital.clock, site.do(offers.offers(site.operator))

    def answer(offer: Offer) -> None:
        ticked = [day for day in offer.days if can_make(offer.patient, day)]
        suits = all(clock.day(move.new.start) in ticked for move in offer.moves if move.new)
        site.do(offers.answer(site.operator, offer.id, *((True, ticked) if by_days else (suits, None))))

    for offer in (waiting := [offer for offer in asked if offer.state == "open"]):
        with suppress(SoonerError):  # the moves shown may have gone to somebody who answered first
            answer(offer)
    return len(waiting)


def question_counts(questions: Mapping[str, str], plan_of: Callable[[str], object]) -> dict[str, int]:
    """`questions` has one of the appointments that each question named."""
    by_plan = Counter(map(plan_of, questions.values()))
    return {"questions": len(questions), "most_about_a_plan": max(by_plan.values(), default=0)}
