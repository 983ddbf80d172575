"""The office's side of a link: which appointments are a record system's, and what may be done with them.

It is the one place that keeps a site from changing a linked appointment behind that system's back. Patients and
resources are told as much as spares them useless searches, but nothing depends on their knowing.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sooner.agents.live.agent import digest_of, prune
from sooner.agents.live.office.writes import Write, in_order
from sooner.agents.live.referrals import identifier_faults, plausible
from sooner.protocols import links
from sooner.protocols.facts import Fact, Merge, Owner
from sooner.protocols.ledger import Enter, Witness
from sooner.protocols.message import Message, Reply, name_of, role_of
from sooner.protocols.requests import Done, NotFound
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.rules import Reason
from sooner.schedule.spans import merged, without
from sooner.schedule.vacancy import Vacancy, spans_at

if TYPE_CHECKING:
    from sooner.agents.live.office.agent import Office

SILENT_SECONDS = 30
"""A link that has not been heard from for so long counts as down."""


@dataclass(frozen=True, slots=True)
class Link:
    terms: links.Terms
    reported: float
    number: int = 0
    resources: tuple[str, ...] = ()
    """Those whose calendars are the record system's: each that it has named, or that is like a movable one."""


@dataclass(frozen=True, slots=True)
class Linked:
    link: str
    digest: str = ""
    """Of what the record system last said, so that hearing it again wakes nobody."""
    fixed: bool = False
    """The link says that it is never to be moved."""
    refused: bool = False
    """A move of it was not confirmed. No other is tried until the appointment or the link's terms change."""


class Links:
    def __init__(self, office: "Office") -> None:
        self.office = office
        self.links = office.table("links", Link)
        self._linked = office.table("linked", Linked)
        self._vacancies = office.table("vacancies", Vacancy)
        self._loaded = office.table("loaded", bool)
        self._unsure = office.table("unsure moves", Slot)
        """By appointment, the slot that it may have gone into, until the record system next changes it."""
        self._beats: dict[str, tuple[float, links.Beat]] = {}
        office.on(links.Join, self._on_join)
        office.on(links.Beat, self._on_beat)
        office.on(links.Report, self._on_report)
        office.on(links.Take, self._on_take)
        office.on(links.Wrote, self._on_wrote)
        office.on(links.Flag, self._on_flag)
        office.on(links.Loaded, self._on_loaded)
        office.on(links.Unlink, self._on_unlink)
        office.on(links.AskLinks, self._on_ask)
        office.on_new_day.append(self._forget)

    def objection(self, enter: Enter) -> Reason | None:
        """Why this deal may not be entered, or even offered."""
        names = self._concerned(enter)
        if not names:
            return None
        name, owned = names.pop(), [move for move in enter.moves if move.appointment in self._linked]
        terms = self.links[name].terms
        if names or not terms.writes or len(owned) < len(enter.moves):
            return Reason.LINKED
        for move in owned:
            if not (move.old and move.new and self._movable(move.appointment, move.old)):
                return Reason.NOT_WRITTEN if move.new and self._linked[move.appointment].refused else Reason.LINKED
            if not set(move.new.resources) <= set(terms.movable):
                return Reason.LINKED
        if not terms.swaps and in_order(owned)[1]:
            return Reason.LINKED
        held = [move for write in self.office.writes.of(name) for move in write.enter.moves]
        for resource in {resource for move in owned if move.new for resource in move.new.resources}:
            leaving, coming = (
                spans_at(resource, (m.old for m in owned)),
                spans_at(resource, (m.new for m in (*held, *owned))),
            )
            if not self._vacancies.get(resource, Vacancy()).takes(leaving, coming):
                return Reason.CLOSED
        return None if self._is_up(name) else Reason.NO_ANSWER

    def write(self, coordinator: str, enter: Enter, witnesses: dict[str, Witness]) -> bool:
        """Hold a deal to which nobody objects, if a record system must confirm it. Return whether one must."""
        if names := self._concerned(enter):
            self.office.writes.begin(Write(min(names), coordinator, enter, witnesses))
        return bool(names)

    def give_up(self, deal: str) -> None:
        """The operator will not wait for the link. If that returns, it reports whatever was moved."""
        write = self.office.writes.open[deal]
        ids = [move.appointment for move in write.enter.moves] if write.taken else []
        self.office.writes.end(deal, Reason.NOT_WRITTEN)
        self._hold_back(write, (), ids)
        for id in ids:
            text = "Its move was given up while it was being written. See where the record system has it."
            self._flag(write.link, f"move {id}", text, id)

    def _concerned(self, enter: Enter) -> set[str]:
        """A load brings a record system's own rows, and anyone may leave a linked resource."""
        owners = {self._linked[move.appointment].link for move in enter.moves if move.appointment in self._linked}
        if enter.purpose == "load":
            return owners
        filled = {resource for move in enter.moves if move.new for resource in move.new.resources}
        return owners | {name for name, link in self.links.items() if not filled.isdisjoint(link.resources)}

    def _movable(self, id: str, slot: Slot) -> bool:
        linked = self._linked[id]
        return not (linked.fixed or linked.refused) and set(slot.resources) <= set(
            self.links[linked.link].terms.movable
        )

    def _owner(self, id: str, slot: Slot) -> Owner:
        if (linked := self._linked.get(id)) is None:
            return Owner()
        return Owner(linked.link, not (self.links[linked.link].terms.writes and self._movable(id, slot)))

    def _is_up(self, name: str) -> bool:
        at, beat = self._beats.get(name, (0, None))
        return beat is not None and not beat.last and at > self.office.now - SILENT_SECONDS

    def _own(self, name: str) -> list[str]:
        return [id for id, linked in self._linked.items() if linked.link == name and id in self.office.ledger.bookings]

    def _on_join(self, message: Message, join: links.Join) -> links.Joined:
        office, name = self.office, _link_of(message)
        terms = replace(join.terms, movable=tuple(r for r in join.terms.movable if r in office.hospital.resources))
        link = self.links.get(name) or Link(links.Terms(""), office.now)
        if link.terms != terms:
            bookings = office.ledger.bookings
            before = {id: self._owner(id, bookings[id].slot) for id in self._own(name)}
            self.links[name] = replace(link, terms=terms)
            self._linked.update(
                {id: replace(self._linked[id], refused=False) for id in before if self._linked[id].refused}
            )
            self._claim(name, (other.name for r in terms.movable for other in office.hospital.alike(r)))
            self._adopt(name, self._loaded)
            self._restate(name, [id for id, owner in before.items() if owner != self._owner(id, bookings[id].slot)])
            self._show(name, self.links[name].resources, anew=link.terms.writes or terms.writes)
        bookings_now = tuple(office.ledger.bookings[id] for id in self._own(name))
        return links.Joined(number=self.links[name].number, bookings=bookings_now)

    def _on_beat(self, message: Message, beat: links.Beat) -> links.Heard:
        if (name := _link_of(message)) in self.links:
            self._beats[name] = self.office.now, beat
        return self._heard(name)

    def _heard(self, name: str) -> links.Heard:
        link = self.links.get(name)
        return links.Heard(number=link.number if link else None, writes=bool(self.office.writes.of(name)))

    def _on_report(self, message: Message, report: links.Report) -> links.Heard:
        office, name = self.office, _link_of(message)
        # After a restore the resources' calendars may yet replace the ledger, and a report would be lost with it.
        if (link := self.links.get(name)) and report.number == link.number + 1 and not office.roll_call.awaited:
            self.links[name] = replace(link, number=report.number, reported=office.now)
            facts = [fact for change in report.changes if (fact := self._fact(name, change))]
            moves = office.facts.enter(facts, f"link:{name}", filter(_names_two_patients, report.merges))
            for move in moves:
                self._unsure.pop(move.appointment, None)
            office.writes.overtaken_by(moves, (fact.appointment for fact in facts))
            stated = {r: vacancy for r, vacancy in report.vacancies.items() if r in office.hospital.resources}
            named = [r for move in moves if move.new for r in move.new.resources]
            self._claim(name, [*named, *stated])
            self._follow(name, moves, stated)
        return self._heard(name)

    def _fact(self, name: str, change: links.Change) -> Fact | None:
        """None if the site has it so already, or if it is not this link's to change."""
        office, id, row = self.office, change.id, change.appointment
        linked, booking = self._linked.get(id), office.ledger.bookings.get(id)
        if linked and linked.link != name:
            text = (
                f"Link {name} and link {linked.link} both have an appointment with this id. Only the latter's is shown."
            )
            if row:
                self._flag(name, f"id {id}", text, id)
            return None
        if row is None:
            self._linked.pop(id, None)
            return Fact(id, booking.patient, None) if booking and (linked or id in self._loaded) else None
        named = not any(fault for text in (id, row.patient) for fault in identifier_faults("", text))
        if row.id != id or not named or not plausible(row.slot, office.hospital, office.now):
            office.log("message refused", why="out of range", kind=links.Report.kind)
            return None
        digest = digest_of(replace(row, slot=Slot("", 0, 0)))
        stands = booking is not None and (booking.patient, booking.slot) == (row.patient, row.slot)
        if linked and stands and linked.digest == digest:
            return None
        self._linked[id] = Linked(
            name,
            digest,
            row.link_fixed,
        )
        return Fact(id, row.patient, row.slot, row, self._owner(id, row.slot))

    def _claim(self, name: str, resources: Iterable[str]) -> None:
        link = self.links[name]
        if new := [resource for resource in dict.fromkeys(resources) if resource not in link.resources]:
            self.links[name] = replace(link, resources=(*link.resources, *new))
            self._show(name, new, anew=link.terms.writes)

    def _follow(self, name: str, moves: Sequence[Move], stated: dict[str, Vacancy]) -> None:
        """Bring what is known to be free up to date with these moves, unless the record system has just said it."""
        touched = {resource for move in moves for slot in (move.old, move.new) if slot for resource in slot.resources}
        for resource in sorted(touched | stated.keys()):
            before = self._vacancies.get(resource, Vacancy())
            leaving, coming = spans_at(resource, (m.old for m in moves)), spans_at(resource, (m.new for m in moves))
            vacancy = stated.get(resource) or before.after(leaving, coming)
            if not self.links[name].terms.sees_all:
                vacancy = replace(vacancy, complete=before.complete)  # only the office hears of loads
            self._set_vacancy(name, resource, vacancy)

    def _set_vacancy(self, name: str | None, resource: str, vacancy: Vacancy) -> None:
        vacancy = vacancy.since(int(self.office.now) - DAY_SECONDS)
        for span in spans_at(resource, self._unsure.values()):
            vacancy = vacancy.excluding(span)
        if vacancy != self._vacancies.get(resource, Vacancy()):
            self._vacancies[resource] = vacancy
            if name:
                self._show(name, [resource])

    def _show(self, name: str, resources: Iterable[str], anew: bool = False) -> None:
        """Only the resources of a link that writes look for slots. With `anew`, the others are told so."""
        terms = self.links[name].terms
        for resource in resources:
            if terms.writes and resource in terms.movable:
                self.office.facts.show(resource, self._vacancies.get(resource, Vacancy()))
            elif anew:
                self.office.facts.show(resource, Vacancy(limited=terms.writes))

    def _restate(self, name: str, ids: Iterable[str]) -> None:
        """Tell the patients whose appointments these are who owns them now."""
        bookings = (booking for id in ids if (booking := self.office.ledger.bookings.get(id)))
        facts = [Fact(b.appointment, b.patient, b.slot, owner=self._owner(b.appointment, b.slot)) for b in bookings]
        self.office.facts.enter(facts, f"link:{name}")

    def _adopt(self, name: str, ids: Iterable[str]) -> None:
        """A link that hears only of changes takes a loaded book for its record system's."""
        bookings = self.office.ledger.bookings
        if not self.links[name].terms.sees_all and (new := [i for i in ids if i in bookings and i not in self._linked]):
            self._linked.update({id: Linked(name) for id in new})
            self._claim(name, (resource for id in new for resource in bookings[id].slot.resources))
            self._restate(name, new)

    def _on_loaded(self, _: Message, loaded: links.Loaded) -> Done:
        office = self.office
        self._loaded.update({id: True for id in loaded.appointments if id in office.ledger.bookings})
        for name in self.links:
            self._adopt(name, loaded.appointments)
        for resource in (resource for resource in loaded.resources if resource in office.hospital.resources):
            owner = next((name for name, link in self.links.items() if resource in link.resources), None)
            if owner is None or not self.links[owner].terms.sees_all:
                before = self._vacancies.get(resource, Vacancy())
                known = without((loaded.period,), merged(spans_at(resource, loaded.unknown)))
                self._set_vacancy(owner, resource, replace(before, complete=merged([*before.complete, *known])))
        return Done()

    def _on_take(self, message: Message, _: links.Take) -> links.ToWrite:
        write = self.office.writes.take(_link_of(message))
        return links.ToWrite(deal=write.enter.deal, moves=write.enter.moves) if write else links.ToWrite()

    def _on_wrote(self, message: Message, wrote: links.Wrote) -> links.Heard:
        name, write = _link_of(message), self.office.writes.open.get(wrote.deal)
        if write and write.link == name and write.taken:
            self.office.writes.end(wrote.deal, wrote.reason)
            if wrote.reason is None:
                self._follow(name, write.enter.moves, {})
            else:
                self._hold_back(write, wrote.refused, wrote.unsure)
        return self._heard(name)

    def _hold_back(self, write: Write, refused: Sequence[str], unsure: Sequence[str]) -> None:
        """Propose no more moves for these, and give nobody a slot into which one of them may have gone."""
        moves = [move for move in write.enter.moves if move.appointment in self._linked]
        ids = [move.appointment for move in moves if move.appointment in (*refused, *unsure)]
        self._linked.update({id: replace(self._linked[id], refused=True) for id in ids})
        self._restate(write.link, ids)
        slots = {move.appointment: move.new for move in moves if move.appointment in unsure and move.new}
        self._unsure.update(slots)
        for resource in sorted({resource for slot in slots.values() for resource in slot.resources}):
            self._set_vacancy(write.link, resource, self._vacancies.get(resource, Vacancy()))

    def _on_flag(self, message: Message, flag: links.Flag) -> links.Heard:
        name = _link_of(message)
        if flag.text is None:
            self.office.conflicts.remove(f"link {name} {flag.key}")
        else:
            self._flag(name, flag.key, flag.text, flag.appointment)
        return self._heard(name)

    def _flag(self, name: str, key: str, text: str, appointment: str | None) -> None:
        booking = self.office.ledger.bookings.get(appointment or "")
        patient, resource = (booking.patient, booking.slot.resource) if booking else (None, None)
        self.office.conflicts.add(f"link {name} {key}", text, appointment, patient, resource)

    def _on_unlink(self, _: Message, unlink: links.Unlink) -> Reply:
        name = unlink.link
        if name not in self.links:
            return NotFound()
        for write in self.office.writes.of(name):
            self.give_up(write.enter.deal)
        ids = self._own(name)
        prune(self._linked, lambda linked: linked.link == name)
        self._restate(name, ids)
        for resource in self.links.pop(name).resources:
            self._vacancies.pop(resource, None)
            self.office.facts.show(resource, Vacancy(limited=False))
        return Done()

    def _on_ask(self, message: Message, request: links.AskLinks) -> links.LinkStates:
        states = links.LinkStates(links=tuple(self._states()), untold=len(self.office.facts.untold))
        if not request.vacancies or role_of(message.sender) != "operator":
            return states
        bookings = self.office.ledger.bookings
        movable = tuple(id for name in self.links for id in self._own(name) if self._movable(id, bookings[id].slot))
        return states.model_copy(update={"vacancies": dict(self._vacancies), "movable": movable})

    def _states(self) -> Iterator[links.LinkState]:
        for name, link in self.links.items():
            at, beat = self._beats.get(name) or (link.reported, links.Beat(lag=0))
            up, writing = self._is_up(name), len(self.office.writes.of(name))
            lag = beat.lag + max(self.office.now - at, 0)
            yield links.LinkState(
                name, link.terms, up, lag, len(self._own(name)), writing, beat.trouble if up else None
            )

    def _forget(self) -> None:
        bookings = self.office.ledger.bookings
        for table in (self._linked, self._loaded, self._unsure):
            for id in [id for id in table if id not in bookings]:
                del table[id]


def _names_two_patients(merge: Merge) -> bool:
    return len({id for id in merge.patients if not any(identifier_faults("", id))}) == 2


def _link_of(message: Message) -> str:
    return name_of(message.sender).partition("/")[0]
