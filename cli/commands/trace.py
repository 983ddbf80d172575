"""`sooner trace`: read, explain, audit and draw the messages of a run or a site."""

import json
import sys
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sooner.cli.stdout import reader_gone
from sooner.schedule.errors import Fault, InputError

if TYPE_CHECKING:
    from sooner.broker.traces.storing.reader import Filter, Row, Trace

TraceArgument = Annotated[Path, typer.Argument(metavar="TRACE", help="A trace.db, a result folder or a site.")]
Agents = Annotated[
    list[str] | None, typer.Option("--agent", help="Sent or received by it: CT1 or resource:CT1. Can be repeated.")
]
Kinds = Annotated[
    list[str] | None, typer.Option("--kind", help="A kind (deal.vote) or a family (deal). Can be repeated.")
]
DealId = Annotated[str | None, typer.Option("--deal", help="Only this deal.")]
Conversation = Annotated[str | None, typer.Option("--conversation", help="Only this conversation.")]
Since = Annotated[str | None, typer.Option(metavar="TIME", help="From this date or time, in the hospital's zone.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Before this time, or to the end of this date.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]

_MOST_DRAWN = 200
"""Mermaid refuses a diagram of more than 50,000 characters."""


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="See what the agents said, and why an appointment moved.")
    for command in show, why, stats, check, diagram, view:
        group.command()(command)
    app.add_typer(group, name="trace", rich_help_panel="Traces")


def show(
    place: TraceArgument,
    agent: Agents = None,
    kind: Kinds = None,
    deal: DealId = None,
    conversation: Conversation = None,
    since: Since = None,
    until: Until = None,
    last: Annotated[int | None, typer.Option(min=0, metavar="N", help="Only the last N that match.")] = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on printing a site's new messages.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line, with the body.")] = False,
) -> None:
    """Print messages, one a line."""
    from sooner.broker.traces.storing import reader

    with reader.open_trace(place) as trace:
        wanted = _filter(trace, agent, kind, deal, conversation, since, until)
        end = trace.ends[1]
        rows = trace.rows(wanted, before=end + 1) if last is None else trace.last_rows(wanted, last, end + 1)
        if not _print_rows(trace, rows, as_json) and last != 0 and not follow:
            print(f"No message {_unmatched(trace, wanted)}", file=sys.stderr)
    if follow and not reader_gone():
        with suppress(KeyboardInterrupt):
            for trace, rows in reader.follow(place, wanted, end):
                _print_rows(trace, rows, as_json)
                if reader_gone():
                    return


def why(
    place: TraceArgument,
    appointment: Annotated[str, typer.Argument(metavar="APPOINTMENT", help="Its id in the book.")],
    as_json: AsJson = False,
) -> None:
    """Tell why an appointment moved, or what stood in its way."""
    from dataclasses import asdict

    from sooner.broker.traces.explaining.printing import story_lines
    from sooner.broker.traces.explaining.story import Narrator
    from sooner.broker.traces.storing.reader import open_trace

    with open_trace(place) as trace:
        story = Narrator(trace).story(_text("APPOINTMENT", appointment))
    print(json.dumps({"version": 1, **asdict(story)}, indent=2) if as_json else "\n".join(story_lines(story)))


def stats(place: TraceArgument, as_json: AsJson = False) -> None:
    """Count messages by kind and agent and refusals by reason, and time the deals."""
    from sooner.broker.traces.explaining.printing import statistics_lines
    from sooner.broker.traces.explaining.stats import statistics
    from sooner.broker.traces.storing.reader import open_trace

    with open_trace(place) as trace:
        found = statistics(trace)
    print(json.dumps(found, indent=2) if as_json else "\n".join(statistics_lines(found)))


def check(
    place: TraceArgument,
    fingerprint: Annotated[
        str | None, typer.Option(help="One that an earlier check printed: the trace must be the same up to that row.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Audit a trace: rows unaltered, every commit voted for, every deal ended, no slot given twice."""
    from sooner.broker.traces.auditing.audit import audit_file
    from sooner.broker.traces.explaining.printing import audit_lines

    found = audit_file(place, fingerprint)
    print(json.dumps(found.as_json(), indent=2) if as_json else "\n".join(audit_lines(found)))
    if found.failed:
        raise typer.Exit(1)


def diagram(
    place: TraceArgument,
    deal: DealId = None,
    conversation: Conversation = None,
    agent: Agents = None,
    kind: Kinds = None,
    since: Since = None,
    until: Until = None,
) -> None:
    """Print a Mermaid sequence diagram: by default, of the conversation that led to the first deal."""
    from sooner.broker.traces.explaining.diagram import mermaid
    from sooner.broker.traces.storing.reader import Filter, open_trace
    from sooner.broker.traces.words import Dates
    from sooner.schedule.wording import printable

    with open_trace(place) as trace:
        wanted = _filter(trace, agent, kind, deal, conversation, since, until)
        if wanted == Filter() and (row := trace.first("kind = 'deal.prepare' ORDER BY seq")):
            # A long search can come before a deal, and the deal is what must not be cut off.
            wanted = Filter(conversation=row.conversation)
            if len(trace.last_rows(wanted, _MOST_DRAWN + 1)) > _MOST_DRAWN:
                wanted = Filter(deal=row.deal)
            shown = f"deal {wanted.deal}" if wanted.deal else f"conversation {row.conversation}"
            print(f"This is {printable(shown)}. Choose another with --deal or --conversation.", file=sys.stderr)
        rows = list(islice(trace.rows(wanted), _MOST_DRAWN + 1))
        if not rows:
            cause = f"no message {_unmatched(trace, wanted)}"
            raise InputError(Fault(str(place), cause, "`sooner trace show` lists what there is."))
        if cut := len(rows) > _MOST_DRAWN:
            print(f"Only the first {_MOST_DRAWN} messages are drawn. Narrow the filter for more.", file=sys.stderr)
        print("\n".join(mermaid(rows[:_MOST_DRAWN], Dates(trace.clock), cut)))


def view(
    place: TraceArgument,
    port: Annotated[int, typer.Option(min=0, max=65_535, help="0 takes any free port.")] = 0,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    browser: Annotated[bool, typer.Option(help="Open it in a browser, where there is a screen.")] = True,
) -> None:
    """Open a sequence diagram in the browser: filter, read a message, jump to its cause, follow live."""
    from sooner.web.guard import serve
    from sooner.web.viewer.app import viewer

    serve(viewer(place), "The trace viewer", host=host, port=port, browser=browser)


def _filter(
    trace: "Trace",
    agents: list[str] | None,
    kinds: list[str] | None,
    deal: str | None,
    conversation: str | None,
    since: str | None,
    until: str | None,
) -> "Filter":
    from sooner.broker.traces.storing.reader import Filter
    from sooner.broker.traces.words import Dates

    dates = Dates(trace.clock)
    return Filter(
        tuple(_text("--agent", agent) for agent in agents or ()),
        tuple(_text("--kind", kind) for kind in kinds or ()),
        deal and _text("--deal", deal),
        conversation and _text("--conversation", conversation),
        dates.parse("--since", since),
        dates.parse("--until", until, end=True),
    )


def _text(place: str, text: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InputError(Fault(place, "this is not UTF-8 text.", "Set the terminal's encoding to UTF-8.")) from None
    return text


def _print_rows(trace: "Trace", rows: Iterable["Row"], as_json: bool) -> int:
    from sooner.broker.traces.explaining.captions import line
    from sooner.broker.traces.storing.bodies import as_json as row_as_json
    from sooner.broker.traces.words import Dates

    dates, count = Dates(trace.clock), 0
    for row in rows:
        print(json.dumps(row_as_json(row, dates)) if as_json else line(row, dates))
        count += 1
        if reader_gone():
            break
    sys.stdout.flush()
    return count


def _unmatched(trace: "Trace", wanted: "Filter") -> str:
    """What follows "no message": the part of the filter that nothing meets, and what might have been meant."""
    from sooner.broker.traces.storing.reader import Filter
    from sooner.broker.traces.words import Dates
    from sooner.schedule.wording import nearest, quoted

    def lacks(part: Filter) -> bool:
        return next(trace.rows(part), None) is None

    for relation, word, alone, known in (
        *(("from or to", agent, Filter(agents=[agent]), trace.agents) for agent in wanted.agents),
        *(("of the kind", k, Filter(kinds=[k]), lambda: list(trace.distinct("kind"))) for k in wanted.kinds),
    ):
        if lacks(alone):
            names = {name.replace(":", ".", 1).partition(".")[2]: name for name in known()}
            names |= {name: name for name in names.values()}
            near = nearest(word, names)
            return f"is {relation} {quoted(word)}." + (f" Did you mean {quoted(names[near])}?" if near else "")
    for noun, id, alone in (
        ("deal", wanted.deal, Filter(deal=wanted.deal)),
        ("conversation", wanted.conversation, Filter(conversation=wanted.conversation)),
    ):
        if id is not None and lacks(alone):
            return f"belongs to a {noun} {quoted(id)}. A message's line ends with its deal or conversation."
    first, last = (trace.first("seq = ?", seq) for seq in trace.ends)
    if first and last and lacks(Filter(since=wanted.since, until=wanted.until)):
        times = (Dates(trace.clock).iso(row.time, "milliseconds") for row in (first, last))
        return f"was sent in that time. The trace runs from {' to '.join(times)}."
    return "matches."
