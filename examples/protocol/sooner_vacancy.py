"""The protocol `vacancy`: a plan's last appointment takes the first free slot that would finish the plan sooner."""

from sooner.agents.exchange.protocol import PatientSide, Protocol, ResourceSide
from sooner.agents.resource import ResourceAgent
from sooner.agents.tasks import Task, ask
from sooner.protocols.message import Body, Message, Reply, resource_address
from sooner.protocols.settlement import Move
from sooner.protocols.turns import Turn, TurnOver
from sooner.protocols.words import Dates
from sooner.schedule.appointment import Slot
from sooner.schedule.book import booking_of
from sooner.schedule.spans import Spans


class AskVacancy(Body, kind="vacancy.ask"):
    routes = "patient -> resource"  # who may send it to whom on a live site
    slot: Slot
    window: Spans

    def caption(self, dates: Dates) -> str:
        return f"a free slot {dates.window(self.window, self.slot.timed)}?"


class Vacancy(Reply, kind="vacancy.answer"):
    routes = "resource -> patient"
    slot: Slot | None

    def caption(self, dates: Dates) -> str:
        return dates.slot(self.slot) if self.slot else "no free slot"


class Asker(PatientSide):
    def take_turn(self, turn: Turn) -> Task[TurnOver]:
        diary = self.agent.diary
        last = diary.appointments[diary.last(turn.plan)[0]]
        request = AskVacancy(slot=last.slot, window=diary.window(last.id, deadline=diary.gain_deadline(turn.plan)))
        vacancy = yield from ask(resource_address(last.slot.resource), request, Vacancy)
        if vacancy.slot is None:
            return self.stuck(turn.plan, deals=0)
        settled = yield from self.settle([Move.of(booking_of(last), vacancy.slot)])
        return self.stuck(turn.plan, deals=int(settled.committed))


class Finder(ResourceSide):
    def __init__(self, agent: ResourceAgent) -> None:
        super().__init__(agent)
        agent.on(AskVacancy, self.on_ask)

    def on_ask(self, _: Message, request: AskVacancy) -> Vacancy:
        for first, stop in request.window:
            for start in self.agent.calendar.free(request.slot.taken_seconds, first, stop - 1):
                if not self.agent.reserved(slot := request.slot.at(start)):
                    return Vacancy(slot=slot)
        return Vacancy(slot=None)


PROTOCOL = Protocol(Asker, Finder)
