"""Traces of small books, and forgeries of them whose digests are in order."""

import textwrap
from contextlib import closing

import msgpack

from sooner.broker.traces.explaining.printing import story_lines
from sooner.broker.traces.explaining.story import Narrator
from sooner.broker.traces.storing.reader import Filter, open_trace
from sooner.broker.traces.storing.writer import LiveTraceWriter, TraceWriter
from sooner.formats.inputs import RuleOptions, load_book
from sooner.protocols.wire import Frame
from sooner.runtime.local.improve import improve
from sooner.schedule.hospital import Exchange

# Ana waits for her scan alone. Ben's can wait, since his MRI is later. Cho has nobody left to swap with.
SWAP = """
    appointment,patient,resource,start,step,referred
    ben-ct,ben,CT,2020-03-02,1,2020-03-01
    ben-mri,ben,MRI,2020-03-09,2,2020-03-01
    ana-ct,ana,CT,2020-03-05,1,2020-03-01
    cho-ct,cho,CT,2020-03-12,1,2020-03-01
"""
MARKUP = "<img src=x onerror=alert(1)>[red];#1%%\x1b[2J"


def traced(folder, rows=SWAP, protocol="best", exchange=None, **rules):
    """Improve the book in the simulator, and return the path of its trace."""
    book, path = folder / "book.csv", folder / "trace.db"
    book.write_text(textwrap.dedent(rows).lstrip())
    path.unlink(missing_ok=True)
    improve(load_book(book, RuleOptions(**rules)).book, exchange or Exchange(protocol), trace=path)
    return path


def why(path, appointment):
    with open_trace(path) as trace:
        return "\n".join(story_lines(Narrator(trace).story(appointment)))


def rows_of(path):
    with open_trace(path) as trace:
        return list(trace.rows(Filter()))


def write(writer, rows):
    for row in rows:
        writer.record(row.time, Frame(*row[2:]))
    writer.flush()


def forged(path, rows):
    writer = TraceWriter(path)
    write(writer, rows)
    writer.close()
    return path


def crashed(path, before, after, megabytes=1):
    """A site's trace whose broker died between the two lists of rows."""
    writer = LiveTraceWriter(path, megabytes)
    write(writer, before)
    writer._db.close()
    with closing(LiveTraceWriter(path, megabytes)) as writer:
        write(writer, after)
    return path


def with_fields(row, **fields):
    return row._replace(packed=msgpack.packb(row.fields() | fields))


def renamed(rows, old, new):
    """A name that no book would be let in with, as a peer on a site could send it."""

    def swap(value):
        if isinstance(value, dict):
            return {key: swap(item) for key, item in value.items()}
        if isinstance(value, list):
            return [swap(item) for item in value]
        return new if value == old else value

    def address(text):
        return text.replace(f":{old}", f":{new}")

    return [
        row._replace(
            sender=address(row.sender), recipient=address(row.recipient), packed=msgpack.packb(swap(row.fields()))
        )
        for row in rows
    ]
