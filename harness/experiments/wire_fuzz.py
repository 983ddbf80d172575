"""Feeds the wire codec damaged frames of every kind. Each must give a message or a `WireError`, and nothing else.

Random bytes seldom get past msgpack. So most frames are well-formed msgpack, built from each kind's own schema, in
which some values are of the wrong type or at the edge of theirs.
"""

from collections import Counter
from collections.abc import Sequence
from random import Random
from typing import Any

import msgpack

from sooner.agents.live.validation import makes_sense
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.protocols import wire
from sooner.protocols.message import KINDS
from sooner.schedule.hospital import Hospital, Resource

_NOW = 1_800_000_000
_HOSPITAL = Hospital(resources={"CT": Resource("CT", "CT")})
_BATCH = 100_000
_PLAIN: dict[str, Sequence[object]] = {
    "string": ("CT", "ana", "", "\0", "é" * 300),
    "integer": (0, 1, -1, _NOW, _NOW + 600, 2**63, -(2**63)),
    "number": (0.0, 1.5, float(_NOW), 1e308, float("inf"), float("nan")),
    "boolean": (False, True),
    "null": (None,),
}
_ODD: Sequence[object] = (
    *(value for values in _PLAIN.values() for value in values),
    *(b"\xff", "9" * 30, [], {}, [[]], {"": {}}, {b"": 1}, {1: 2}, {(1,): 2}, 2**64 - 1),
    *(msgpack.ExtType(5, b"x"), msgpack.Timestamp(2**40)),
)


def fuzz(frames: int, seed: int) -> Counter[str]:
    """How many frames had each outcome."""
    wire.load_kinds()
    random, outcomes = Random(seed), Counter[str]()
    schemas = [(kind, KINDS[kind].model_json_schema()) for kind in sorted(KINDS)]
    for _ in range(frames):
        data = _frame(*random.choice(schemas), random)
        try:
            outcomes[_outcome(data)] += 1
        except Exception as error:
            outcomes[f"{type(error).__name__} on {data.hex()}"] += 1
    return outcomes


def _outcome(data: bytes) -> str:
    """All that the broker and an agent do to a frame before any handler sees it."""
    try:
        wire.unpack(data)
        assert wire.version_of(data) in (1, 2)
        wire.as_version_1(data)
        message = wire.decode(data)
    except wire.WireError:
        return "refused"
    makes_sense(message.body, _HOSPITAL, _NOW)
    wire.decode(wire.encode(message))
    return "messages"


def _frame(kind: str, schema: dict[str, Any], random: Random) -> bytes:
    body = _value(schema, schema.get("$defs", {}), random, random.choice((0, 0.02, 0.2)))
    deal = body.get("deal") if isinstance(body, dict) else None
    fields = [
        random.choice((1, 2)),
        "id",
        "from",
        "to",
        "talk",
        None,
        kind,
        deal,
        _damaged(msgpack.packb(body), random),
    ]
    if random.random() < 0.1:
        fields[random.randrange(len(fields))] = random.choice(_ODD)
    return _damaged(msgpack.packb([*fields, *random.sample(_ODD, random.random() < 0.05)]), random)


def _value(schema: dict[str, Any], definitions: dict[str, Any], random: Random, oddness: float) -> Any:
    def part(inner: dict[str, Any]) -> Any:
        return _value(inner, definitions, random, oddness)

    if random.random() < oddness:
        return random.choice(_ODD)
    if "$ref" in schema:
        return part(definitions[schema["$ref"].rpartition("/")[2]])
    if "anyOf" in schema:
        return part(random.choice(schema["anyOf"]))
    if "enum" in schema or "const" in schema:
        return random.choice(schema.get("enum") or [schema["const"]])
    if "properties" in schema:
        given = (name for name in schema["properties"] if name in schema.get("required", ()) or random.random() < 0.5)
        return {name: part(schema["properties"][name]) for name in given}
    if schema.get("type") == "array":
        return list(map(part, schema.get("prefixItems") or [schema.get("items", {})] * random.randrange(3)))
    if isinstance(values := schema.get("additionalProperties"), dict):
        return {random.choice(_PLAIN["string"]): part(values)}
    return random.choice(_PLAIN.get(schema.get("type", ""), _ODD))


def _damaged(data: bytes, random: Random) -> bytes:
    if random.random() > 0.1:
        return data
    at = random.randrange(len(data))
    noise = random.choice((random.randbytes(random.randrange(4)), b"\x91" * 2_000, b"\xdd\x7f\xff\xff\xff"))
    return data[:at] + noise + data[at + random.randrange(3) :]


def jobs(settings: Settings) -> list[Job]:
    frames = settings.count(1_000_000, quick=500)
    return [{"batch": n, "frames": min(_BATCH, frames - n)} for n in range(0, frames, _BATCH)]


def run(job: Job, settings: Settings) -> list[Row]:
    outcomes = fuzz(int(job["frames"] or 0), settings.seed_for(int(job["batch"] or 0)))
    return [{"outcome": outcome, "count": count} for outcome, count in outcomes.items()]


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    totals = Counter[str]()
    for row in rows:
        totals[str(row["outcome"])] += int(row["count"] or 0)
    return [Table("outcomes", "Frames", [{"outcome": outcome, "count": count} for outcome, count in totals.items()])]


EXPERIMENT = Experiment(jobs, run, report)
