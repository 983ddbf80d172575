"""A patient's agent asks resources for free slots: to book, to move, and after a closure.

The agent works out a window, the starts that suit the patient and the plan, and each resource answers from its own
calendar. Where an appointment needs several resources, the further ones are asked first when they have room, and the
window shrinks to that. So only the first resource ever picks a slot, and its grid and urgency policy decide.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, product
from typing import Any, TypeVar

from sooner.agents.live.patient.agent import PASSING, LivePatient
from sooner.agents.live.rhythm import minute_of, weekends
from sooner.agents.tasks import Task
from sooner.protocols.booking import AskOffer, AskRoom, AskSeries, Enquiry, Room, RubOut, SlotsOffered
from sooner.protocols.message import Reply, resource_address
from sooner.protocols.requests import NotBooked
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.diary import Diary, Placed
from sooner.schedule.rules import Reason
from sooner.schedule.spans import Span, Spans, Week, common, covers, merged, without

R = TypeVar("R", bound=Reply)

Period = tuple[int, int]
"""The first and the last start to look at."""
Teams = dict[tuple[str, ...], Spans]
"""Each set of further resources that would do, with the starts at which all of them have room."""

_HORIZONS = (90 * DAY_SECONDS, 731 * DAY_SECONDS)
"""Most searches end within the first, which keeps a weekly availability short."""
_MOST_TEAMS = 256


class NoSlotError(Exception):
    def __init__(
        self, reason: Reason, resource: str | None = None, appointment: str | None = None, all_day: bool = False
    ) -> None:
        self.reason = reason
        self.reply = NotBooked(reason=reason, resource=resource, appointment=appointment, all_day=all_day)


def check_settled(reason: Reason | None) -> None:
    """Raise if a deal for slots that were on offer did not commit."""
    if reason:
        # A slot that is now full or closed went to someone else first, so the search is worth another try.
        raise NoSlotError(Reason.BUSY if reason in (Reason.FULL, Reason.CLOSED) else reason)


@dataclass(frozen=True, slots=True)
class Wanted:
    """An appointment for which a slot is sought, and the resources that would do."""

    diary: Diary
    id: str
    placed: Placed
    """Where the patient's other appointments stand, or are about to."""
    lengths: Mapping[str, int]
    """In seconds, at each resource that could be its first. Between equals, the one listed first wins."""
    further: Sequence[Sequence[str]] = ()
    """For each further resource that it needs, those that would do."""

    @property
    def buffer(self) -> int:
        return self.diary.slots[self.id].buffer


@dataclass
class Search:
    """One request's search. It asks a silent resource only once."""

    agent: LivePatient
    prefers: Week | None = None
    leaving: tuple[str, ...] = ()
    """The appointments that may move, so that they do not stand in their own way."""
    closing: tuple[str, Span] | None = None
    """In a preview, the resource and the time to count as closed. Nothing is then pencilled in."""
    taken: Sequence[Slot] = ()
    """In a preview, the slots to count as taken."""
    stays_at: str | None = None
    """A resource for which no other stands in, as if a person had chosen it."""
    silent: set[str] = field(default_factory=set)
    pencilled: dict[str, str] = field(default_factory=dict)
    """For each appointment, the resource that is steering others away from the slot found for it."""

    def persist(self, attempt: Callable[[], Task[R]]) -> Task[R | NotBooked]:
        """Make the attempt, and again for a while if only other deals stood in its way."""
        agent = self.agent
        deadline, tries = agent.now + 3 * agent.timeout, 0
        while True:
            try:
                if not (yield from agent.unheld()):
                    raise NoSlotError(Reason.BUSY)
                return (yield from attempt())
            except NoSlotError as error:
                if error.reason not in PASSING or agent.now >= deadline:
                    self.give_up()
                    return error.reply
            yield from agent.back_off(tries := tries + 1, longest=0.2)

    def give_up(self) -> None:
        for id, resource in self.pencilled.items():
            self.agent.send(resource_address(resource), RubOut(pencil=id))

    def offers(self, wanted: Wanted, first: int = 0, most: int = 0, near: int | None = None) -> Task[SlotsOffered]:
        """The slots from `first` on. With no `most`, one to book. `near` is as in `AskOffer`."""
        for period in self._periods(wanted, first):
            if (found := (yield from self._ask(wanted, period, most, near))).slots:
                return found
        # A later step that stays where it is ends the search long before its horizon.
        following = (link.second for link in wanted.diary.ties(wanted.id).before if link.second in wanted.placed)
        raise self._failure(
            wanted, Reason.NO_SLOT, min(following, key=lambda id: wanted.placed[id].start, default=None)
        )

    def chosen(self, wanted: Wanted, period: Period, near: int | None = None) -> Task[SlotsOffered]:
        """A slot at the instant, or on the day, that a person chose. A failure says what rules that time out."""
        diary, id, exact = wanted.diary, wanted.id, period[0] == period[1] and wanted.diary.slots[wanted.id].timed
        first, last = max(period[0], self._soonest(wanted)), period[1]
        if first > last:
            raise NoSlotError(Reason.NOTICE)
        if not any(self._window(wanted, name, (first, last)) for name in wanted.lengths):
            trial = diary.slots[id].at(first, next(iter(wanted.lengths)))
            if breach := next(diary.breaches(id, {**wanted.placed, id: trial}), None):
                raise NoSlotError(breach.reason, appointment=breach.other)
            suits = diary.booking_window(id, wanted.placed, first, last, trial.resource)
            raise NoSlotError(Reason.FULL if suits else Reason.UNAVAILABLE)
        if (found := (yield from self._ask(wanted, (first, last), 0, near))).slots:
            return found
        reason = Reason.CLOSED if found.closed else Reason.FULL if exact else Reason.UNAVAILABLE
        raise self._failure(wanted, reason, all_day=found.closed_all_day)

    def series(self, first: Wanted, last: Wanted, ask: AskSeries, period: Period | None) -> Task[SlotsOffered | None]:
        """A whole series at one first resource, in its exact rhythm. `ask` lacks only the length and the windows."""
        clock = self.agent.clock
        days = ask.times * (ask.every_days or 2) + 31  # enough for holidays
        for start, stop in [(max(period[0], self._soonest(first)), period[1])] if period else self._periods(first, 0):
            whole = start, stop + days * DAY_SECONDS
            teams = yield from self._teams(first, whole)
            requests = {
                name: ask.model_copy(update={**self._terms(first, name, window), "spans": spans})
                for name in first.lengths
                if (window := _with_room(self._window(first, name, (start, stop)), teams[name]))
                and (spans := _with_room(self._window(last, name, whole), teams[name]))
            }
            replies = yield from self._gather(requests, SlotsOffered)
            offers = [
                _shaped(reply, first, teams[name], together=True)
                for name, reply in replies.items()
                if len(reply.slots) == ask.times
                and _as_asked(reply.slots[:1], name, requests[name].seconds, requests[name].window)
                and _as_asked(reply.slots[1:], name, requests[name].seconds, requests[name].spans)
            ]

            def rank(offer: SlotsOffered) -> tuple[int, int]:
                hours = {minute_of(slot.start, clock) for slot in offer.slots if not ask.any_time}
                return clock.day(offer.slots[0].start), len(hours)

            if offers:
                return min(offers, key=rank)
        return None

    def suits(self, wanted: Wanted, slot: Slot) -> bool:
        """Whether it could stay in this slot, as far as the patient's other appointments go."""
        others = {**wanted.placed, wanted.id: slot}
        clear = not covers(self._buffers(wanted, slot.resource), slot.start)
        return clear and next(wanted.diary.breaches(wanted.id, others), None) is None

    def _soonest(self, wanted: Wanted) -> int:
        now, clock = int(self.agent.now), self.agent.clock
        return now if wanted.diary.slots[wanted.id].timed else clock.midnight(clock.day(now))

    def _ready(self, wanted: Wanted) -> int:
        return max(self._soonest(wanted), wanted.diary.earliest_start(wanted.id, wanted.placed))

    def _periods(self, wanted: Wanted, first: int) -> list[Period]:
        start = max(first, self._ready(wanted))
        return [(start, start + horizon) for horizon in _HORIZONS]

    def _ask(self, wanted: Wanted, period: Period, most: int, near: int | None) -> Task[SlotsOffered]:
        appointment, clock = wanted.diary.appointments[wanted.id], self.agent.clock
        pencil = None if most or self.closing else wanted.id
        teams = yield from self._teams(wanted, period)
        requests = {
            name: AskOffer(
                **self._terms(wanted, name, window),
                ready=self._ready(wanted),
                urgency=appointment.urgency,
                due=appointment.due,
                most=most or 1,
                prefers=self.prefers,
                pencil=pencil,
                near=near,
            )
            for name in wanted.lengths
            if (window := _with_room(self._window(wanted, name, period), teams[name]))
        }
        replies = yield from self._gather(requests, SlotsOffered)
        offers = [
            _shaped(reply, wanted, teams[name])
            for name, reply in replies.items()
            if reply.slots and _as_asked(reply.slots, name, requests[name].seconds, requests[name].window)
        ]
        if not offers:
            closed = bool(replies) and all(reply.closed for reply in replies.values())
            all_day = closed and all(reply.closed_all_day for reply in replies.values())
            return SlotsOffered(slots=(), closed=closed, closed_all_day=all_day)
        if near is None:
            best, *others = sorted(offers, key=lambda offer: (offer.late, not offer.preferred, offer.slots[0].start))
        else:
            best, *others = sorted(offers, key=lambda offer: clock.day(offer.slots[0].start))
        if pencil:
            self.pencilled[pencil] = best.slots[0].resource
            for offer in others:
                self.agent.send(resource_address(offer.slots[0].resource), RubOut(pencil=pencil))
        others = [offer for offer in others if (offer.late, offer.preferred) == (best.late, best.preferred)]
        rest = [*best.slots[1:], *(slot for offer in others for slot in offer.slots)]
        rest.sort(key=lambda slot: slot.start)
        return best.model_copy(update={"slots": (best.slots[0], *rest)[: most or 1]})

    def _gather(self, requests: Mapping[str, Enquiry], expected: type[R]) -> Task[dict[str, R]]:
        """The answers by resource. If none is of use and some resource was busy, the search is worth another try."""
        names = [name for name in requests if name not in self.silent]
        replies = (yield [(resource_address(name), requests[name]) for name in names]) if names else []
        answers = {name: reply for name, reply in zip(names, replies, strict=True) if isinstance(reply, expected)}
        self.silent.update(name for name, reply in zip(names, replies, strict=True) if reply is None)
        busy = [name for name in names if name not in answers and name not in self.silent]
        if busy and not any(isinstance(reply, SlotsOffered) and reply.slots for reply in answers.values()):
            raise NoSlotError(Reason.BUSY, " or ".join(busy))
        return answers

    def _teams(self, wanted: Wanted, period: Period) -> Task[dict[str, Teams]]:
        """For each resource that could be the first."""
        whole = ((period[0], period[1] + 1),)
        names = dict.fromkeys(name for names in wanted.further for name in names)
        rooms: dict[int, dict[str, Room]] = {}
        for seconds, first in {seconds: name for name, seconds in wanted.lengths.items()}.items() if names else ():
            requests = {
                name: AskRoom(**self._terms(wanted, first, window, name))
                for name in names
                if (window := without(whole, self._closed(name, seconds + wanted.buffer)))
            }
            rooms[seconds] = yield from self._gather(requests, Room)
        teams: dict[str, Teams] = {}
        for first, seconds in wanted.lengths.items():
            teams[first] = {}
            for team in islice(self._lineups(wanted, first), _MOST_TEAMS):
                spans: Spans = whole
                for name in team:
                    spans = common(spans, rooms[seconds][name].spans) if name in rooms[seconds] else ()
                teams[first][team] = spans
        return teams

    def _lineups(self, wanted: Wanted, first: str) -> Iterator[tuple[str, ...]]:
        """Each way to fill the further needs. Where there is a choice, they are at the first resource's site."""
        site_of = self.agent.hospital.site_of
        local = [[n for n in names if site_of(n) in ("", site_of(first))] or names for names in wanted.further]
        return (team for team in product(*local) if len({first, *team}) > len(team))

    def _terms(self, wanted: Wanted, first: str, window: Spans, resource: str | None = None) -> dict[str, Any]:
        """What every enquiry holds, for this first resource or for a further one beside it."""
        taken = tuple((slot.start, slot.until) for slot in self.taken if (resource or first) in slot.resources)
        seconds = wanted.lengths[first] + wanted.buffer
        return {"seconds": seconds, "window": window, "leaving": self.leaving, "taken": taken}

    def _window(self, wanted: Wanted, name: str, period: Period) -> Spans:
        diary, id, seconds = wanted.diary, wanted.id, wanted.lengths[name]
        appointment = diary.appointments[id]
        if (slot := appointment.slot).seconds != seconds:  # resources of one kind may have slots of different lengths
            resized = replace(appointment, slot=replace(slot, end=slot.start + seconds))
            diary = self.agent.diary_of(list({**diary.appointments, id: resized}.values()))
        ruled_out = [*self._closed(name, seconds + wanted.buffer), *self._buffers(wanted, name)]
        if appointment.every_days == 0 and period[1] - period[0] > 25 * 3600:  # a chosen day may be any
            ruled_out += weekends(*period, self.agent.clock)
        return without(diary.booking_window(id, wanted.placed, *period, name), merged(ruled_out))

    def _closed(self, name: str, seconds: int) -> Spans:
        """The starts that the closure of a preview would rule out."""
        if self.closing is None or self.closing[0] != name:
            return ()
        (first, stop), clock = self.closing[1], self.agent.clock
        return ((first - seconds + 1 if seconds else clock.midnight(clock.day(first)), stop),)

    def _buffers(self, wanted: Wanted, name: str) -> Spans:
        """The starts that a buffer rules out beside the patient's other slots, which a resource may not know yet."""
        mine = {name, *(other for names in wanted.further for other in names)}
        seconds = wanted.lengths[name] + wanted.buffer
        others = (slot for id, slot in wanted.placed.items() if id != wanted.id and (slot.buffer or wanted.buffer))
        return merged((slot.start - seconds + 1, slot.until) for slot in others if mine.intersection(slot.resources))

    def _failure(
        self, wanted: Wanted, otherwise: Reason, before: str | None = None, all_day: bool = False
    ) -> NoSlotError:
        needs = [wanted.lengths, *wanted.further]
        if silent := [name for names in needs for name in names if name in self.silent]:
            return NoSlotError(Reason.NO_ANSWER, " or ".join(silent))
        return NoSlotError(otherwise, " with ".join(" or ".join(names) for names in needs), before, all_day)


def _with_room(window: Spans, teams: Teams) -> Spans:
    return window if () in teams else common(window, merged(span for spans in teams.values() for span in spans))


def _as_asked(slots: Sequence[Slot], resource: str, seconds: int, window: Spans) -> bool:
    return all((slot.resource, slot.seconds) == (resource, seconds) and covers(window, slot.start) for slot in slots)


def _shaped(offer: SlotsOffered, wanted: Wanted, teams: Teams, together: bool = False) -> SlotsOffered:
    """A resource offers the time that it would be taken for. Split the buffer off that, and add a team with room."""
    order = list(teams)
    if together:
        order.sort(key=lambda team: -sum(covers(teams[team], slot.start) for slot in offer.slots))

    def shaped(slot: Slot) -> Slot:
        team = next(team for team in order if covers(teams[team], slot.start))
        return Slot(slot.resource, slot.start, slot.end - wanted.buffer, team, wanted.buffer)

    return offer.model_copy(update={"slots": tuple(map(shaped, offer.slots))})
