"""Writes one deal's moves to a record system, so that either all stand or the difference is listed.

No record system swaps two patients in one step that we can rely on. So the moves go one at a time, into vacated slots
first, and are undone in reverse on a refusal. Each step is stored before it is taken, and after a crash the link looks
up what it may have sent rather than sending it again.
"""

from dataclasses import dataclass, replace

from sooner.agents.live.office.writes import in_order
from sooner.links.store import Store
from sooner.links.system import News, Outcome, RecordSystem
from sooner.protocols.links import Wrote
from sooner.protocols.settlement import Move
from sooner.protocols.words import Dates
from sooner.schedule.clock import Clock
from sooner.schedule.rules import Reason

_KEY = "open"
_REASONS = {Outcome.STALE: Reason.STALE, Outcome.UNSENT: Reason.NO_ANSWER}


@dataclass(frozen=True, slots=True)
class Job:
    deal: str
    moves: tuple[Move, ...]
    """In the order of writing."""
    reserved: tuple[str, ...]
    sent: int = 0
    """How many of the moves may have reached the record system."""
    result: Wrote | None = None


class Writer:
    def __init__(self, system: RecordSystem, store: Store, news: News, clock: Clock) -> None:
        self._system, self._store, self._news, self._dates = system, store, news, Dates(clock)
        self._jobs = store.table("job", Job)

    @property
    def unfinished(self) -> bool:
        return _KEY in self._jobs

    async def begin(self, deal: str, moves: tuple[Move, ...]) -> None:
        ordered = tuple(in_order(moves)[0])
        self._note(Job(deal, ordered, await self._system.prepare(ordered)))

    async def finish(self, held: str) -> Wrote:
        """Carry on from wherever the deal stands, if it is the one `held`. The result is kept until `forget`."""
        if (result := self._jobs[_KEY].result) is None:
            result = await self._settle(await self._write(given_up=held != self._jobs[_KEY].deal))
            self._note(replace(self._jobs[_KEY], result=result))
        return result

    def forget(self) -> None:
        del self._jobs[_KEY]
        self._store.save()

    async def _write(self, given_up: bool) -> list[Outcome]:
        """The outcomes of as many moves as were tried."""
        system, job = self._system, self._jobs[_KEY]
        outcomes = [await system.look_up(move) for move in job.moves[: job.sent]]
        if given_up:
            return [*outcomes, Outcome.STALE]
        if system.atomic and not job.sent:
            self._note(replace(job, sent=len(job.moves)))
            return await system.move_together(job.moves, job.reserved)
        for move in job.moves[job.sent :]:
            if any(outcome is not Outcome.CONFIRMED for outcome in outcomes):
                break
            self._note(replace(job, sent=len(outcomes) + 1))
            outcomes.append(await system.move(move, job.reserved))
        return outcomes

    async def _settle(self, outcomes: list[Outcome]) -> Wrote:
        job = self._jobs[_KEY]
        tried = dict(zip(job.moves, outcomes, strict=False))
        failures = [outcome for outcome in outcomes if outcome is not Outcome.CONFIRMED]
        made = [move for move, outcome in tried.items() if outcome is Outcome.CONFIRMED]
        unsure = [move for move, outcome in tried.items() if outcome is Outcome.UNKNOWN]
        # A move that may yet land could be bound for a slot that an undoing would fill again.
        while failures and made and not unsure:
            undone = await self._system.move(replace(made[-1], old=made[-1].new, new=made[-1].old), job.reserved)
            if undone is Outcome.UNKNOWN:
                unsure.append(made.pop())
            elif undone is Outcome.CONFIRMED:
                made.pop()
            else:
                break
        if not await self._system.tidy(() if unsure else job.reserved):
            text = f"After a move, these may have the wrong status in the record system: {', '.join(job.reserved)}."
            self._news.flag(f"slots {job.deal}", f"{text} Check them there.", job.moves[0].appointment)
        if not failures:
            return Wrote(deal=job.deal)
        for move in unsure:
            self._flag(move, "It is not known whether the record system moved it {}. Look it up there, and if it moved")
        for move in made:
            self._flag(move, "The record system moved it {}, but not the rest of its deal. Move it back there, or else")
        refused = [move for move, outcome in tried.items() if outcome is Outcome.REFUSED]
        reason = Reason.NOT_WRITTEN if refused or unsure or made else _REASONS[failures[0]]
        return Wrote(
            deal=job.deal,
            reason=reason,
            refused=tuple(move.appointment for move in refused),
            unsure=tuple(move.appointment for move in unsure),
        )

    def _flag(self, move: Move, text: str) -> None:
        assert move.old and move.new
        change = f"from {self._dates.slot(move.old)} to {self._dates.slot(move.new)}"
        self._news.flag(f"move {move.appointment}", f"{text.format(change)} tell the patient.", move.appointment)

    def _note(self, job: Job) -> None:
        self._jobs[_KEY] = job
        self._store.save()
