"""A whole book into a live site. This is the operator's task: see `Client`.

Each patient's rows go to that patient's agent, which picks out the new ones. Those of a batch of patients are settled
as one deal, and only if that fails does each agent settle its own. Exchange is paused meanwhile, or it would take the
slots of rows still to come.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import TypeVar

from sooner.agents.live.client.agent import Client, batches, refuse, silence_of, waiting_for
from sooner.agents.live.client.links import note_loaded
from sooner.agents.live.patient.reloading import differences, has_moved
from sooner.agents.live.referrals import identifier_faults
from sooner.agents.tasks import Task, sleep
from sooner.protocols import office, requests
from sooner.protocols.message import OFFICE, Body, Reply, patient_address, resource_address
from sooner.protocols.settlement import Move
from sooner.schedule.appointment import Appointment
from sooner.schedule.clock import Clock
from sooner.schedule.errors import OutcomeUnknownError, SoonerError
from sooner.schedule.rules import Reason
from sooner.schedule.wording import listed

R = TypeVar("R", bound=Reply)

_PAUSE_SECONDS = 3_600
"""How long exchange waits for a load that was broken off."""
_STALLS = 4
"""A load breaks off after so many rounds in a row in which nothing was settled. A busy machine takes several."""
_APART = 3
"""After a batch has failed as one deal, so many are not tried as one: a busy machine would do all the work twice."""
_WAITING = frozenset({Reason.FULL, Reason.OVERLAP})
_MISFITS = {
    Reason.STALE: "its id belongs to another appointment on this site",
    Reason.NOTICE: "it lies more than three months back or five years ahead",
    Reason.KIND: "the hospital file has no such resource",
}


@dataclass(slots=True)
class Loaded:
    added: int = 0
    already_there: int = 0
    misfits: dict[str, str] = field(default_factory=dict)
    """For each row that was left out, a clause that says why."""
    moved: int = 0
    cancelled: int = 0


def load(
    client: Client,
    appointments: Sequence[Appointment],
    wishes: Mapping[str, Mapping[str, object]] | None = None,
    progress: Callable[[int], None] | None = None,
    unnamed: Collection[str] = (),
    cancelled: Sequence[Appointment] = (),
    sync: bool = False,
) -> Task[Loaded]:
    """Add the rows that fit and are not there yet. With `sync`, also carry out the book's moves and cancellations.

    `wishes` has, by patient, the fields of `Patient` that are to change. `progress` is told how many of `appointments`
    have been dealt with. `unnamed` has the ids from `lasting_ids`, and `cancelled` the rows that the book marks so.
    """
    wishes = wishes or {}
    loading = _Loading(client, _requests(appointments, cancelled, set(unnamed), sync))
    refuse(*(fault for id in (*loading.requests, *wishes) for fault in identifier_faults("patient", id)))
    [state] = yield from _patiently(client, [(OFFICE, office.AskOffice())], office.OfficeState)
    if state.awaited:
        raise SoonerError(f"Nothing was loaded: {waiting_for(state.awaited)}")
    for some in batches([(id, stated) for id, stated in wishes.items() if stated]):
        settings = [(patient_address(id), requests.SetProfile.of(stated)) for id, stated in some]
        yield from _patiently(client, settings, requests.Record)
    yield from loading.send(list(loading.requests), progress)
    if sync:
        yield from loading.untangle()
    loaded = loading.outcome()
    yield from note_loaded(client, appointments, loaded.misfits)
    yield from loading.pause(0)
    return loaded


def _requests(
    booked: Sequence[Appointment], cancelled: Sequence[Appointment], unnamed: set[str], sync: bool
) -> dict[str, requests.Load]:
    """By patient. Those with a cancelled row come first, since others may have taken its slot."""
    rows: dict[str, tuple[list[Appointment], list[Appointment]]] = {}
    for index, some in (1, cancelled), (0, booked):
        for row in some:
            rows.setdefault(row.patient, ([], []))[index].append(row)
    return {
        patient: requests.Load(
            appointments=tuple(standing),
            unnamed=tuple(row.id for row in (*standing, *gone) if row.id in unnamed),
            cancelled=tuple(gone),
            sync=sync,
        )
        for patient, (standing, gone) in rows.items()
    }


class _Loading:
    def __init__(self, client: Client, by_patient: dict[str, requests.Load]) -> None:
        self.client, self.requests = client, by_patient
        rows = [row for request in by_patient.values() for row in request.appointments]
        used = {name for request in by_patient.values() for row in request.cancelled for name in row.slot.resources}
        used.update(name for row in rows for name in row.slot.resources)
        self._resources = [resource_address(name) for name in client.config.hospital.resources if name in used]
        self._name = blake2b(repr(sorted(row.id for row in rows)).encode(), digest_size=8).hexdigest()
        self._attempt, self._paused_at = client.new_id(), float("-inf")
        self._replies: dict[str, requests.RowsLoaded] = {}
        """The latest from each patient."""
        self._apart = 0
        self._added, self._moved, self._cancelled = set[str](), set[str](), set[str]()

    def pause(self, seconds: float) -> Task[None]:
        self._paused_at = self.client.now
        body = requests.Pause(load=self._name, attempt=self._attempt, seconds=seconds)
        yield from _patiently(self.client, [(address, body) for address in self._resources], requests.Done)

    def send(self, patients: list[str], progress: Callable[[int], None] | None = None) -> Task[None]:
        rows = 0
        for batch in batches(patients):
            if self.client.now > self._paused_at + _PAUSE_SECONDS / 2:
                yield from self.pause(_PAUSE_SECONDS)
            yield from self._ask(batch, together=len(batch) > 1 and self._apart == 0)
            self._apart = max(self._apart - 1, 0)
            if proposing := [id for id in batch if self._replies[id].proposed]:
                moves = tuple(move for id in proposing for move in self._replies[id].proposed)
                self._added.update(move.appointment for move in moves)
                coordinator = next(resource_address(move.new.resource) for move in moves if move.new)
                [reply] = yield [(coordinator, requests.LoadTogether(moves=moves))]
                if not isinstance(reply, requests.Done):
                    self._apart = _APART
                    yield from self._ask(proposing, together=False)  # to find out which rows do not fit
            rows += sum(len(self.requests[id].appointments) for id in batch)
            if progress:
                progress(rows)

    def _ask(self, patients: list[str], together: bool) -> Task[None]:
        asked = [(patient_address(id), self.requests[id].model_copy(update={"together": together})) for id in patients]
        for id, reply in zip(patients, (yield from _patiently(self.client, asked, requests.RowsLoaded)), strict=True):
            self._replies[id] = reply
            self._added.update(reply.added)
            self._added.difference_update(reply.misfits, reply.clashes)
            self._moved.update(reply.moved)
            self._cancelled.update(reply.cancelled)

    def untangle(self) -> Task[None]:
        """Try again the rows that waited for a slot which another row has since left."""
        changes = 0
        while waiting := [id for id, reply in self._replies.items() if _WAITING.intersection(reply.misfits.values())]:
            if changes == len(self._moved) + len(self._cancelled) and not (yield from self._swap()):
                return
            changes = len(self._moved) + len(self._cancelled)
            yield from self.send(waiting)

    def _swap(self) -> Task[bool]:
        """Carry out the moves that wait for one another in a ring, and say whether there were any."""
        blocked = (move for reply in self._replies.values() for move in reply.blocked)
        if not (ring := _rings([move for move in blocked if move.appointment not in self._moved])):
            return False
        [reply] = yield [(OFFICE, office.Swap(moves=ring))]
        if reply is None:
            raise _broken_off(silence_of(OFFICE))
        if isinstance(reply, requests.Done):
            self._moved.update(move.appointment for move in ring)
            yield from sleep(self.client.config.timeout_seconds or 0)  # for the office to tell the parties
        return isinstance(reply, requests.Done)

    def outcome(self) -> Loaded:
        loaded = Loaded(added=len(self._added), moved=len(self._moved), cancelled=len(self._cancelled))
        changed = self._added | self._moved
        for patient, reply in self._replies.items():
            request = self.requests[patient]
            loaded.misfits |= {id: _MISFITS.get(reason, reason.text) for id, reason in reply.misfits.items()}
            for row in (row for row in (*request.appointments, *request.cancelled) if row.id in reply.clashes):
                loaded.misfits[row.id] = _clash_text(row, reply.clashes[row.id], self.client.config.hospital.clock)
            same = (row for row in request.appointments if row.id not in changed and row.id not in loaded.misfits)
            loaded.already_there += sum(1 for _ in same)
        return loaded


def _rings(moves: list[Move]) -> tuple[Move, ...]:
    """Those of the moves that fill only slots which others of them leave."""
    while True:
        left, kept = Counter(move.old for move in moves), []
        for move in moves:
            if left[move.new] > 0:
                left[move.new] -= 1
                kept.append(move)
        if len(kept) == len(moves):
            return tuple(kept)
        moves = kept


def _patiently(client: Client, asked: Sequence[tuple[str, Body]], expected: type[R]) -> Task[list[R]]:
    """Repeat the requests until each has its answer, for as long as any of them get through."""
    answers: dict[int, R] = {}
    stalls = 0
    while waiting := [index for index in range(len(asked)) if index not in answers]:
        if stalls == _STALLS:
            recipient, body = asked[waiting[0]]
            unsettled = isinstance(body, requests.Load)
            raise _broken_off("A patient's rows could not be settled." if unsettled else silence_of(recipient))
        # After a round that settled nothing, fewer at once give a busy machine room to catch up.
        some = waiting[: max(len(waiting) >> 2 * stalls, 1)]
        replies = yield from client.retry([asked[index] for index in some], tries=1)
        heard = {index: reply for index, reply in zip(some, replies, strict=True) if isinstance(reply, expected)}
        answers |= heard
        stalls = 0 if heard else stalls + 1
    return [answers[index] for index in range(len(asked))]


def _clash_text(row: Appointment, clash: requests.Clash, clock: Clock) -> str:
    other, slot = clash.appointment, clash.appointment.slot
    named = f"{other.id} ({slot.resource} {clock.show(slot.start, timed=slot.timed)})"
    if clash.why == "cancelled":
        return f"{named} was cancelled on this site. Remove the row, or give it a new id to book it again"
    if clash.why == "booked":
        return f"it is cancelled in the book, and still booked on this site as {named}. Add --sync to cancel it"
    if clash.why == "differs" and has_moved(row, other):
        return f"it is on this site as {named}, and differs in {listed(differences(row, other))}. Add --sync to move it"
    if clash.why == "differs":
        return (
            f"it is on this site as {named}, and differs in {listed(differences(row, other))}. A load changes no "
            "such column: use `sooner pin`, or cancel it and load the row under a new id"
        )
    return (
        f"it has no id, and may be the same as {named}, which this book no longer lists. If it replaces that one, "
        "cancel that and load again. If it is a further one, give it an id in an `appointment` column"
    )


def _broken_off(cause: str) -> OutcomeUnknownError:
    return OutcomeUnknownError(
        f"The load broke off. {cause}\n  Once `sooner status` shows every part up, load the same book again: "
        "it carries on, and adds nothing twice."
    )
