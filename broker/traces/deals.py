"""One deal, put together from its messages.

The audit and the explanations both read deals through this, so they agree on how each one ended.
"""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby

from sooner.broker.traces.storing.reader import Filter, Row, Trace
from sooner.protocols.ledger import Enter, Entered
from sooner.protocols.message import name_of
from sooner.protocols.office import Resolved
from sooner.protocols.settlement import Ack, Decision, Move, Prepare, Settled, Vote
from sooner.schedule.rules import Reason

_REMEMBERED = 10_000
"""A deal's prepares are sent together, so this many deals later none can still come."""


@dataclass
class Deal:
    """Messages may be sent more than once, so each mapping keeps a party's first."""

    id: str
    rows: list[Row] = field(default_factory=list)
    coordinator: str | None = None
    purpose: str = "deal"
    prepares: dict[str, tuple[Row, Prepare]] = field(default_factory=dict)
    yes: dict[str, Row] = field(default_factory=dict)
    no: dict[str, Reason | None] = field(default_factory=dict)
    decisions: list[tuple[Row, bool]] = field(default_factory=list)
    """The coordinator's, and on a site the office's."""
    entry: Row | None = None
    """On a site, the coordinator's request that the office enter it."""
    ruling: Entered | None = None
    acks: dict[str, Row] = field(default_factory=dict)
    reports: list[tuple[Row, Settled]] = field(default_factory=list)
    """What the asker was told."""

    @property
    def moves(self) -> list[Move]:
        return list(dict.fromkeys(move for _, prepare in self.prepares.values() for move in prepare.moves))

    @property
    def parties(self) -> list[str]:
        return list(dict.fromkeys([*self.prepares, *(party for move in self.moves for party in move.parties())]))

    @property
    def commit(self) -> Row | None:
        """The first decision to commit."""
        return next((row for row, committed in self.decisions if committed), None)

    @property
    def outcome(self) -> str:
        if self.commit or self.acks or any(report.committed for _, report in self.reports):
            return "committed"
        if self.ruling and self.ruling.reason is Reason.CONSENT:
            return "offered"
        return "aborted" if self.decisions or self.reports else "open"

    @property
    def gainer(self) -> str | None:
        """The patient who had to finish sooner."""
        return next((name_of(party) for party, (_, prepare) in self.prepares.items() if prepare.must_gain), None)

    @property
    def reason(self) -> Reason | None:
        """Why it was aborted."""
        refusals = (reason for reason in self.no.values() if reason is not Reason.CONSENT)
        reported = (report.reason for _, report in self.reports)
        return next(filter(None, [*refusals, self.ruling.reason if self.ruling else None, *reported]), None)

    def of(self, rows: Iterable[Row]) -> "Deal":
        for row in rows:
            self._add(row)
        return self

    def _add(self, row: Row) -> None:
        self.rows.append(row)
        if prepare := row.body(Prepare):
            self.prepares.setdefault(row.recipient, (row, prepare))
            if self.coordinator is None:
                self.coordinator, self.purpose = row.sender, prepare.purpose
        elif vote := row.body(Vote):
            if vote.yes:
                self.yes.setdefault(row.sender, row)
            else:
                self.no.setdefault(row.sender, vote.reason)
        elif decision := row.body(Decision) or row.body(Resolved):
            self.decisions.append((row, decision.committed))
        elif ruling := row.body(Entered):
            self.decisions.append((row, ruling.committed))
            self.ruling = self.ruling or ruling
        elif row.kind == Enter.kind:
            self.entry = self.entry or row
        elif row.kind == Ack.kind:
            self.acks.setdefault(row.sender, row)
        elif report := row.body(Settled):
            self.reports.append((row, report))


def deal_of(trace: Trace, id: str) -> Deal:
    return Deal(id).of(trace.select("deal = ? ORDER BY seq", id))


def every_deal(trace: Trace) -> Iterator[Deal]:
    """In no useful order, and with only one in memory."""
    for id, rows in groupby(trace.select("deal IS NOT NULL ORDER BY deal, seq"), key=lambda row: row.deal):
        yield Deal(id or "").of(rows)


def deals(
    trace: Trace, wanted: Filter, after: int = 0, before: int | None = None, backwards: bool = False
) -> Iterator[Deal]:
    """The deals with a prepare that passes the filter, each once."""
    prepares = replace(wanted, kinds=(Prepare.kind,))
    recent: OrderedDict[str, None] = OrderedDict()
    for row in trace.rows(prepares, after, before, backwards):
        if row.deal and row.deal not in recent:
            recent[row.deal] = None
            if len(recent) > _REMEMBERED:
                recent.popitem(last=False)
            yield deal_of(trace, row.deal)
