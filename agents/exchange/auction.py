"""The resource's side of bidding: find the lowest bid for a step, and keep it only if the next step gains from it.

A winning bid is passed on from resource to resource, as in the paper, so none of them sees the whole journey.
"""

from itertools import groupby

from sooner.agents.exchange.protocol import ResourceSide
from sooner.agents.resource import ResourceAgent
from sooner.agents.tasks import NoAnswerError, Task, ask, ask_all
from sooner.protocols.best import Window
from sooner.protocols.bidding import Award, Bid, Call, Open, Pass, Request, Tender, Tendered, Verdict, Withdraw
from sooner.protocols.message import Message, name_of, patient_address, resource_address
from sooner.protocols.settlement import Move
from sooner.schedule.calendar import Booking
from sooner.schedule.spans import FOREVER, common


class Auctioneer(ResourceSide):
    def __init__(self, agent: ResourceAgent) -> None:
        super().__init__(agent)
        self._requests: dict[str, Request] = {}
        self._up_to: dict[str, int] = {}
        agent.on(Request, self._on_request)
        agent.on(Withdraw, self._on_withdraw)
        agent.serve(Open, self._on_open)
        agent.serve(Pass, self._on_pass)
        agent.serve(Tender, lambda _, tender: self._tender(tender))
        agent.on_change.append(self._forget)

    def window_changed(self, booking: Booking, window: Window) -> None:
        """A bid that stood is void, since its patient's plan has changed."""
        self._up_to.pop(booking.appointment, None)

    def _on_request(self, message: Message, request: Request) -> None:
        booking = self.agent.bookings.get(request.appointment)
        if booking and (booking.patient, booking.slot) == (name_of(message.sender), request.slot):
            self._requests[request.appointment] = request

    def _on_withdraw(self, _: Message, withdrawal: Withdraw) -> None:
        for appointment in withdrawal.appointments:
            self._up_to.pop(appointment, None)

    def _forget(self, left: list[Booking], _: list[Booking]) -> None:
        for booking in left:
            self._requests.pop(booking.appointment, None)
            self._up_to.pop(booking.appointment, None)

    def _on_open(self, _: Message, opening: Open) -> Task[Verdict]:
        if (request := self._requests.get(opening.appointment)) is None:
            raise NoAnswerError  # the request was lost or is late, which is not the same as nothing to gain
        return (yield from self._auction(request, request.eps, request.lps, opening.released_only))

    def _on_pass(self, _: Message, passed: Pass) -> Task[Verdict]:
        """The bid before is of use only if this step can now start before its old earliest possible start."""
        request = self._requests.get(passed.appointment)
        if request is None:
            raise NoAnswerError
        if request.gap_days is None:
            return Verdict(keep=False)
        eps = self.agent.calendar.clock.midnight(passed.ends_on + request.gap_days)
        return (yield from self._auction(request, eps, min(request.eps - 1, request.lps), passed.released_only))

    def _auction(self, request: Request, eps: int, lps: int, released_only: bool) -> Task[Verdict]:
        agent, clock = self.agent, self.agent.calendar.clock
        patient = agent.bookings[request.appointment].patient
        window = common(request.window, ((eps, lps + 1),)) if eps <= lps else ()
        if not window:
            return Verdict(keep=False)
        tender = Tender(patient=patient, slot=request.slot, eps=eps, window=window, released_only=released_only)
        peers = [(resource_address(name), tender) for name in request.resources if name != agent.name]
        tendered = [(yield from self._tender(tender)), *(yield from ask_all(peers, Tendered))]
        winner = self._lowest([offer for offer in tendered if offer and offer.slot])
        if winner.slot is None:
            return Verdict(keep=False)
        if request.next:
            resource, appointment = request.next
            ends_on = clock.day(max(winner.slot.start, winner.slot.end - 1)) + request.days
            passed = Pass(appointment=appointment, ends_on=ends_on, released_only=released_only)
            if not (yield from ask(resource_address(resource), passed, Verdict)).keep:
                return Verdict(keep=False)
        agent.send(
            patient_address(patient), Award(appointment=request.appointment, slot=winner.slot, holder=winner.holder)
        )
        return Verdict(keep=True)

    def _tender(self, tender: Tender) -> Task[Tendered]:
        """A released slot if there is one, else the lowest bid among this resource's holders."""
        calendar, old = self.agent.calendar, tender.slot
        for first, stop in tender.window:
            for start in calendar.free(old.taken_seconds, first, stop - 1):
                if not self.agent.reserved(slot := old.at(start, self.agent.name)):
                    return Tendered(slot=slot, days=calendar.clock.days_between(tender.eps, start))
        holders = [
            holder
            for first, stop in (() if tender.released_only else tender.window)
            for holder in calendar.between(first, stop - 1)
            if self._up_to.get(holder.appointment, FOREVER) >= old.start
            and holder.patient != tender.patient
            and holder.slot.taken_seconds == old.taken_seconds
            and holder.slot.resource == self.agent.name
            and set(holder.slot.also) <= set(old.also)  # the swap frees no others for it
        ]
        # A later holder can only bid higher, so the first day with a finite bid has the winner.
        for _, group in groupby(holders, key=lambda holder: calendar.clock.day(holder.slot.start)):
            if offers := (yield from self._call(list(group), tender)):
                return self._lowest(offers)
        return Tendered()

    def _call(self, holders: list[Booking], tender: Tender) -> Task[list[Tendered]]:
        old = tender.slot
        slots = [holder.slot.at(old.start, old.resource) for holder in holders]
        calls = [
            (patient_address(holder.patient), Call(appointment=holder.appointment, slot=slot, eps=tender.eps))
            for holder, slot in zip(holders, slots, strict=True)
        ]
        offers = []
        for holder, slot, bid in zip(holders, slots, (yield from ask_all(calls, Bid)), strict=True):
            if bid:
                self._up_to[holder.appointment] = bid.up_to
                if not (bid.last or bid.noti or bid.temp):
                    won = old.at(holder.slot.start, self.agent.name)
                    offers.append(Tendered(slot=won, holder=Move.of(holder, slot), days=bid.days))
        return offers

    def _lowest(self, offers: list[Tendered]) -> Tendered:
        """Released slots come before any bid. Ties are drawn by the seed."""
        ranks = [(offer.holder is not None, offer.days) for offer in offers]
        lowest = min(ranks, default=None)
        tied = [offer for offer, rank in zip(offers, ranks, strict=True) if rank == lowest]
        return self.agent.random.choice(tied) if tied else Tendered()
