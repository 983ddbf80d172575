"""What a book says of each resource's time: the slots that exist, the time that is free, and the time that is not.

A resource whose hours a hospital file gives needs only the last. Any other has nothing but what the book shows.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from sooner.schedule.appointment import Slot
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital, Resource
from sooner.schedule.spans import Span, Spans, merged, without


def with_capacity(
    hospital: Hospital,
    booked: Sequence[Slot],
    free: Iterable[Slot],
    given_up: Iterable[Slot],
    blocked: Mapping[str, Sequence[Span]],
) -> Hospital:
    """`given_up` are the slots of cancelled rows, which count only where nothing else has taken or offered them."""
    # A resource for which the hospital file gives only a kind or a site also takes its slots from the book.
    bare = {name: resource for name, resource in hospital.resources.items() if resource.slots == ()}
    rest = {name: resource for name, resource in hospital.resources.items() if name not in bare}
    offered, reopened = _by_resource(free), _by_resource(given_up)
    resources = dict(replace(hospital, resources=rest).with_slots(booked).resources)
    unbooked = [Slot(name, 0, 0) for name in (*offered, *reopened) if name not in resources]
    resources |= {n: replace(r, slots=()) for n, r in Hospital().with_slots(unbooked).resources.items()}
    resources |= {n: replace(r, slots=resources[n].slots) if n in resources else r for n, r in bare.items()}
    taken = _by_resource(booked) if blocked else {}
    lengths: dict[str, Counter[int]] = defaultdict(Counter)
    for resource in resources.values() if offered or reopened else ():
        lengths[resource.kind].update(end - start for start, end in resource.slots or () if end > start)
    for name, resource in resources.items():
        if name in rest and name in blocked:
            # What is booked in blocked time stays there, and is no breach for that.
            closed = without(merged(blocked[name]), merged(taken.get(name, ())))
            resources[name] = replace(resource, closures=merged([*resource.closures, *closed]))
        elif name not in rest and (name in offered or name in reopened):
            closed = merged([*resource.closures, *blocked.get(name, ())])
            resources[name] = _with_free_time(
                resource, offered[name], reopened[name], closed, lengths[resource.kind], hospital.clock
            )
    return replace(hospital, resources=resources)


def taken_by(slot: Slot, clock: Clock) -> Span:
    return slot.start, slot.until if slot.timed else clock.midnight(clock.day(slot.start) + 1)


def _by_resource(slots: Iterable[Slot]) -> dict[str, list[Span]]:
    spans = defaultdict(list)
    for slot in slots:
        for name in slot.resources:
            spans[name].append((slot.start, slot.until))
    return spans


def _with_free_time(
    resource: Resource, free: list[Span], given_up: list[Span], closed: Spans, lengths: Counter[int], clock: Clock
) -> Resource:
    """`lengths` are those of the visits that could come here."""
    booked = resource.slots or ()
    twins, busy = set(booked), merged(booked)
    lengths = lengths or Counter(end - start for start, end in free if end > start)
    listed = [
        (start, end)
        for start, end in (*free, *(set(given_up) - twins - set(free)))
        if start == end and _is_whole(taken_by(Slot("", start, end), clock), closed)
    ]
    timed = Counter(span for span in free if span[0] < span[1])
    stretches = list(without(merged(given_up), merged([*busy, *closed, *timed])))
    for span, count in timed.items():
        if count > 1 or span in twins:
            # Several at one time show that the resource takes several patients at once, which only a list can say.
            listed += [piece for piece in _cut(span, lengths) if _is_whole(piece, closed)] * count
        else:
            stretches += without(without([span], closed), busy)
    # Where every visit is as long as every free slot, there is nothing to share out, and a list is quicker to search.
    if len(lengths) == 1 and all(end - start in lengths for start, end in stretches) and _are_apart(stretches):
        listed, stretches = listed + stretches, []
    return replace(resource, slots=tuple(sorted([*booked, *listed])), stretches=merged(stretches))


def _cut(span: Span, lengths: Counter[int]) -> list[Span]:
    """As visits of the usual length, unless some visit is as long as the whole."""
    start, end = span
    if end - start in lengths or not lengths:
        return [span]
    usual = lengths.most_common(1)[0][0]
    return [(at, at + usual) for at in range(start, end - usual + 1, usual)]


def _is_whole(span: Span, closed: Spans) -> bool:
    return without([span], closed) == (span,)


def _are_apart(spans: list[Span]) -> bool:
    return sum(end - start for start, end in merged(spans)) == sum(end - start for start, end in spans)
