"""The oracle's knowledge of consent: what patients have answered, and so where they may be moved.

It goes only by what clients sent and were told. An answer whose outcome is unknown may or may not be in force, and so
may an earlier one, until a later answer about the same plan has been confirmed.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from sooner.agents.live.client import offers
from sooner.agents.live.client.agent import Client
from sooner.agents.tasks import Task
from sooner.harness.live.site import SimulatedSite
from sooner.protocols.message import patient_address
from sooner.protocols.offers import Offer
from sooner.schedule.appointment import Slot
from sooner.schedule.errors import OutcomeUnknownError, SoonerError


@dataclass
class _Sent:
    offer: Offer
    days: frozenset[int] | None
    """None accepts the moves shown. Empty declines."""
    at: float
    confirmed: bool = False


class Answers:
    def __init__(self, site: SimulatedSite) -> None:
        self.site = site
        self._sent: list[_Sent] = []

    def give(self, client: Client, offer: Offer, accept: bool, days: Collection[int] | None = None) -> Task[Offer]:
        """Answer through this task, so that the oracle knows."""
        sent = _Sent(offer, None if accept and days is None else frozenset(days or ()), self.site.now)
        self._sent.append(sent)
        try:
            answered = yield from offers.answer(client, offer.id, accept, days)
        except OutcomeUnknownError:
            raise
        except SoonerError:
            self._sent = [other for other in self._sent if other is not sent]
            raise
        sent.confirmed = True
        return answered

    def may_allow(self, patient: str, appointment: str, slot: Slot, *, forgetful: bool) -> bool:
        """Whether any answer that could be in force allows this move. A `forgetful` site may have lost withdrawals."""
        about = self._about(patient, appointment)
        for sent in about:
            later = [o for o in about if o.confirmed and o.at > sent.at and o.days is not None and not forgetful]
            if sent.days is None:
                shown = any((move.appointment, move.new) == (appointment, slot) for move in sent.offer.moves)
                if shown and not any(other.offer.id == sent.offer.id for other in later):
                    return True
            elif self.site.config.hospital.clock.day(slot.start) in sent.days and not later:
                return True
        return False

    def surely_ticked(self, patient: str, appointment: str) -> frozenset[int]:
        about = self._about(patient, appointment)
        sure = about and all(sent.confirmed for sent in about) and all(sent.at < about[-1].at for sent in about[:-1])
        return (about[-1].days or frozenset()) if sure else frozenset()

    def plan_of(self, patient: str, appointment: str) -> str | None:
        rows = self.site.stores.get(patient_address(patient), {})
        row = rows.get("appointments", {}).get(appointment) or rows.get("gone", {}).get(appointment)
        return row.plan if row else None

    def _about(self, patient: str, appointment: str) -> list[_Sent]:
        """The answers about this appointment's plan, in the order in which they were sent."""
        plan = self.plan_of(patient, appointment)
        mine: Iterable[_Sent] = (sent for sent in self._sent if sent.offer.patient == patient)
        return [sent for sent in mine if any(self.plan_of(patient, m.appointment) == plan for m in sent.offer.moves)]
