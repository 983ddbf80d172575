"""Counts and times over a whole trace."""

import math
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from sooner.broker.traces.deals import every_deal
from sooner.broker.traces.explaining.searches import body_in, kinds_in
from sooner.broker.traces.storing.reader import Filter, Row, Trace
from sooner.broker.traces.words import Dates, reason_text
from sooner.protocols.message import Body, department_of, role_of
from sooner.protocols.settlement import Settled
from sooner.schedule.rules import Reason


def statistics(trace: Trace) -> dict[str, Any]:
    """What `sooner trace stats --json` prints."""
    trace.db.execute("BEGIN")  # one view of a trace that is still written
    kinds, sent, received = (_tally(trace, column) for column in ("kind", "sender", "recipient"))
    dates, ends = Dates(trace.clock), trace.chain_ends
    first, last = (trace.first(f"1 ORDER BY seq {order}") for order in ("", "DESC"))
    refusals = Counter(_refusals(trace))
    found = {
        "version": 1,
        "messages": kinds.total(),
        "trimmed": ends.trimmed,
        "first": first and dates.iso(first.time, "milliseconds"),
        "last": last and dates.iso(last.time, "milliseconds"),
        "virtual_time": bool(ends.simulated),
        "kinds": dict(kinds.most_common()),
        "agents": {
            agent: {"sent": sent[agent], "received": received[agent]} for agent, _ in (sent + received).most_common()
        },
        "refusals": [
            {"reason": reason, "kind": kind, "count": count, "text": reason_text(reason)}
            for (reason, kind), count in refusals.most_common()
        ],
        **_deals(trace),
    }
    trace.db.execute("COMMIT")
    return found


def _tally(trace: Trace, column: str) -> Counter[str]:
    """Each client has an address of its own, so the operator's are counted together, and so are each desk's."""
    tally = Counter[str]()
    for value, count in trace.db.execute(f"SELECT {column}, count(*) FROM messages GROUP BY 1"):
        role = role_of(name := str(value))
        tally[role if role == "operator" else f"desk:{department_of(name)}" if role == "desk" else name] += count
    return tally


def _refusals(trace: Trace) -> Iterator[tuple[str, str]]:
    kinds = [
        kind
        for kind, body in kinds_in(trace, Body).items()
        if "reason" in body.model_fields or body.refused_for is not Body.refused_for
    ]
    for row in trace.rows(Filter(kinds=kinds)) if kinds else ():
        reason = refusal(row)
        # A patient who must be asked has not refused, and a coordinator mostly passes on a vote already counted.
        if reason and reason != Reason.CONSENT and (row.kind != Settled.kind or reason == Reason.NO_ANSWER):
            yield reason, row.kind


def refusal(row: Row) -> str | None:
    """The reason in a message that says no, even one that only a newer version knows."""
    reason = body.refused_for() if (body := body_in(row)) else row.fields().get("reason")
    return str(reason) if isinstance(reason, str) else None


def _deals(trace: Trace) -> dict[str, Any]:
    outcomes: dict[str, Counter[str]] = {}
    decided, stored = array("d"), array("d")
    for deal in every_deal(trace):
        if not deal.prepares:
            continue
        outcomes.setdefault(deal.purpose, Counter(committed=0, aborted=0, offered=0, open=0))[deal.outcome] += 1
        if deal.decisions:
            decided.append(deal.decisions[0][0].time - deal.rows[0].time)
        if deal.acks.keys() >= deal.prepares.keys():
            stored.append(max(row.time for row in deal.acks.values()) - deal.rows[0].time)
    latency = {"to_decision": _spread(decided), "to_last_ack": _spread(stored)}
    return {"deals": {purpose: dict(counts) for purpose, counts in outcomes.items()}, "latency_ms": latency}


def _spread(seconds: Sequence[float]) -> dict[str, float] | None:
    """Percentiles by nearest rank."""
    if not (ranked := sorted(filter(math.isfinite, seconds))):
        return None
    shares = {"median": 0.5, "p95": 0.95, "max": 1}
    spread = {name: round(ranked[math.ceil(share * len(ranked)) - 1] * 1000, 3) for name, share in shares.items()}
    return {"deals": len(ranked), **spread}
