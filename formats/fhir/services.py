"""Which Slots an Appointment may take, where Slots are meant for a service, a specialty or a type of appointment.

Our slots are all alike, so those that do not suit an appointment become times that are ruled out for its patient.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from sooner.formats.fhir.containers import Json
from sooner.formats.fhir.elements import text
from sooner.schedule.spans import Span, Spans, merged

ELEMENTS = ("serviceCategory", "serviceType", "specialty", "appointmentType")

Codes = tuple[frozenset[str], ...]
"""For each of ELEMENTS, and then for the place. An empty set says nothing."""


class Need(NamedTuple):
    stated: Codes
    current: Codes
    """What the Slots that it is in are meant for, which is all that we know where it states nothing."""


def codes_in(*resources: Json) -> Codes:
    """For each element, the codes of the first resource that has it."""
    return tuple(next(filter(None, (_codes(r.get(name, ())) for r in resources)), frozenset()) for name in ELEMENTS)


def _codes(concepts: Json | Iterable[Json]) -> frozenset[str]:
    codes = set()
    for concept in [concepts] if isinstance(concepts, dict) else concepts:
        codes |= {coding.get("code") for coding in concept.get("coding", ())} - {None} or {concept.get("text")}
    return frozenset(text(code).casefold() for code in codes if code)


class Services:
    def __init__(self) -> None:
        self._meant: dict[str, dict[Codes, list[Span]]] = defaultdict(lambda: defaultdict(list))
        self.unsuitable = cache(self._unsuitable)

    def __bool__(self) -> bool:
        return bool(self._meant)

    def add_slot(self, resources: Iterable[str], span: Span, meant_for: Codes) -> None:
        for name in resources if any(meant_for) else ():
            self._meant[name][meant_for].append(span)

    def _unsuitable(self, resources: tuple[str, ...], need: Need) -> Spans:
        kinds = (kind for name in resources for kind in self._meant.get(name, {}).items())
        return merged(span for meant_for, spans in kinds if not _suits(meant_for, need) for span in spans)


def _suits(meant_for: Codes, need: Need) -> bool:
    for name, offered, stated, current in zip((*ELEMENTS, "place"), meant_for, *need, strict=True):
        if not offered or offered & stated or (current and current <= offered):
            continue
        if name != "appointmentType" or stated or "routine" not in offered:
            return False
    return True
