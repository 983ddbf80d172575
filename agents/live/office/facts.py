"""The office's side of a change that nobody voted on: enter it at once, and then see that every party takes it in.

No deal is entered while one of its parties has facts still to take in, and the deals that it held meanwhile are
aborted. So every deal that commits was voted for in the knowledge of every fact before it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

from sooner.agents.tasks import Task, ask_all
from sooner.protocols.facts import AskMergedWishes, Fact, Merge, MergedWishes, Owner, Taken, Tell
from sooner.protocols.message import name_of, patient_address, resource_address, role_of
from sooner.protocols.office import Happening
from sooner.protocols.roles import exists
from sooner.protocols.settlement import Decision, Move
from sooner.schedule.calendar import Booking
from sooner.schedule.rules import Reason
from sooner.schedule.vacancy import Vacancy

if TYPE_CHECKING:
    from sooner.agents.live.office.agent import Office

_PATIENTS_AT_ONCE = 32
_FACTS_AT_ONCE = 1_000

News = Fact | Vacancy | Merge


@dataclass(frozen=True, slots=True)
class Untold:
    party: str
    news: News


class Facts:
    def __init__(self, office: "Office") -> None:
        self.office = office
        self._rows = office.table("untold", Untold)
        self._numbers = office.table("tell numbers", int)
        self.untold: dict[str, dict[str, None]] = {}
        """The keys of each party's rows."""
        self._queue: dict[str, None] = {}
        self._tries: dict[str, int] = {}
        """For each party that is queued, being told or waiting for another try."""
        self._telling = 0
        for key, row in self._rows.items():
            self.untold.setdefault(row.party, {})[key] = None
        office.on_start.append(lambda: self._start(list(self.untold)))

    @property
    def last_number(self) -> int:
        return self._numbers.get("last", 0)

    def enter(self, facts: Iterable[Fact], by: str, merges: Iterable[Merge] = ()) -> list[Move]:
        """Put them in the ledger and the feed, end the offers that they overtake, and return what moved."""
        ledger, moves, touched = self.office.ledger, [], []
        parties = [self._note_merge(merge) for merge in merges]
        for fact in facts:
            id, known = fact.appointment, ledger.bookings.get(fact.appointment)
            if known is None and fact.slot is None:
                continue
            fact = _completed(fact, known)
            move = Move(id, fact.patient, known.slot if known else None, fact.slot, fact.urgency, fact.due)
            if fact.slot is None or known != Booking(id, fact.patient, fact.slot, fact.urgency, fact.due):
                ledger.enter(_happening(move), [move], by=by)
                moves.append(move)
                fact = replace(fact, by=by)
            parties += self._note_for_resources(move, fact)
            if known and known.patient != fact.patient:
                parties.append(self._note(patient_address(known.patient), Fact(id, known.patient, None, by=by)))
            parties.append(self._note(patient_address(fact.patient), fact))
            touched.append(move)
        self.office.proposals.overtaken_by(touched)
        self._start(parties)
        return moves

    def repeat(self, moves: Iterable[Move], owner: Owner) -> None:
        """Tell the parties of moves that are entered already, in case one of them no longer holds the deal."""
        parties = []
        for move in moves:
            fact = Fact(move.appointment, move.patient, move.new, None, owner, move.urgency, move.due)
            parties += [self._note(patient_address(move.patient), fact), *self._note_for_resources(move, fact)]
        self._start(parties)

    def correct(self, moves: Iterable[Move]) -> None:
        """A restored office has learnt of these moves, and must not undo them by what it had still to tell."""
        for move in moves:
            fact = Fact(move.appointment, move.patient, move.new, None, None, move.urgency, move.due)
            if any(_key(party, move.appointment) in self._rows for party in move.parties()):
                self._start([self._note(patient_address(move.patient), fact), *self._note_for_resources(move, fact)])

    def show(self, resource: str, vacancy: Vacancy) -> None:
        self._start([self._note(resource_address(resource), vacancy)])

    def _note_for_resources(self, move: Move, fact: Fact) -> list[str]:
        bare = replace(fact, terms=None)
        names = dict.fromkeys(name for slot in (move.old, move.new) if slot for name in slot.resources)
        # A resource is not told where an appointment that has left it went.
        left = Fact(fact.appointment, fact.patient, None)
        return [
            self._note(resource_address(name), bare if move.new and name in move.new.resources else left)
            for name in names
            if name in self.office.hospital.resources
        ]

    def _note_merge(self, merge: Merge) -> str:
        """The old id may itself have yet to take in the wishes of an older one."""
        old, new = merge.patients
        waiting = (self._rows[key].news for key in self.untold.get(patient_address(old), ()))
        for older in [news.patients[0] for news in waiting if isinstance(news, Merge) and news.patients[0] != new]:
            self._note(patient_address(new), Merge((older, new)))
        return self._note(patient_address(new), merge)

    def _note(self, party: str, news: News) -> str:
        about = news.appointment if isinstance(news, Fact) else None
        about = patient_address(news.patients[0]) if isinstance(news, Merge) else about
        key = _key(party, about) if about else party
        if isinstance(news, Fact) and (row := self._rows.get(key)) and isinstance(row.news, Fact):
            old = row.news
            news = replace(news, terms=news.terms or old.terms, owner=news.owner or old.owner, by=news.by or old.by)
        self._rows[key] = Untold(party, news)
        self.untold.setdefault(party, {})[key] = None
        return party

    def _start(self, parties: Iterable[str]) -> None:
        for party in parties:
            if party not in self._tries:
                self._tries[party] = 0
                # Not at once, so that all that this step has for the party goes in one message.
                if role_of(party) == "resource":
                    self.office.run(self._wait(party))
                else:
                    self._queue[party] = None
        self._work()

    def _work(self) -> None:
        """Patients wait their turn, since a first read may start thousands of agents."""
        while self._queue and self._telling < _PATIENTS_AT_ONCE:
            del self._queue[party := next(iter(self._queue))]
            self.office.run(self._tell(party))

    def _wait(self, party: str) -> Task[None]:
        yield from self.office.back_off(self._tries[party], longest=8)
        if role_of(party) == "resource":
            yield from self._tell(party)
        else:
            self._queue[party] = None
            self._work()

    def _tell(self, party: str) -> Task[None]:
        office = self.office
        rows = {key: self._rows[key] for key in islice(self.untold.get(party, ()), _FACTS_AT_ONCE)}
        done = not (rows and exists(party, office.hospital))
        # Until a resource has checked in, it may know better than this store, which could be an old copy.
        if not done and (role_of(party) == "patient" or office.sessions.has(name_of(party))):
            self._telling += role_of(party) == "patient"
            done = yield from self._tell_once(party, [row.news for row in rows.values()])
            self._telling -= role_of(party) == "patient"
        for key in (key for key, row in rows.items() if done and self._rows.get(key) is row):
            del self._rows[key], self.untold[party][key]
        if self.untold.get(party):
            self._tries[party] = 0 if done else self._tries[party] + 2
            office.run(self._wait(party))
        else:
            self.untold.pop(party, None)
            del self._tries[party]
        self._work()

    def _tell_once(self, party: str, news: list[News]) -> Task[bool]:
        asked = [(patient_address(item.patients[0]), AskMergedWishes()) for item in news if isinstance(item, Merge)]
        wishes = [reply for reply in (yield from ask_all(asked, MergedWishes)) if reply]
        if len(wishes) < len(asked):
            return False
        facts = tuple(item for item in news if isinstance(item, Fact))
        vacancy = next((item for item in news if isinstance(item, Vacancy)), None)
        profiles = tuple(replace(each.profile, id=name_of(party)) for each in wishes if each.profile)
        pinned = tuple(id for each in wishes for id in each.pinned)
        if not (facts or vacancy or profiles or pinned):
            return True  # most merges are of people whom the site has never seen
        number = self._numbers["last"] = self.last_number + 1
        [taken] = yield [(party, Tell(number=number, facts=facts, vacancy=vacancy, profiles=profiles, pinned=pinned))]
        return isinstance(taken, Taken) and self._take(party, taken)

    def _take(self, party: str, taken: Taken) -> bool:
        office = self.office
        if taken.number > self.last_number:
            self._numbers["last"] = taken.number
        for coordinator, deal in taken.held:
            if not office.writes.holds(coordinator, deal):
                committed = office.close(coordinator, deal, Reason.BUSY).committed
                office.send(party, Decision(deal=deal, committed=committed))
        return taken.done


def _key(party: str, about: str) -> str:
    return f"{party}\n{about}"


def _completed(fact: Fact, known: Booking | None) -> Fact:
    """A source that gives no urgency or due date leaves those that the ledger has."""
    urgency, due = (fact.terms.urgency, fact.terms.due) if fact.terms else (fact.urgency, fact.due)
    if known is None:
        return replace(fact, urgency=urgency, due=due)
    patient = fact.patient if fact.slot else known.patient
    return replace(fact, patient=patient, urgency=urgency or known.urgency, due=due or known.due)


def _happening(move: Move) -> Happening:
    return "cancelled" if move.new is None else "booked" if move.old is None else "moved"
