"""What the hospital file says: resources, their hours, and how exchange is run. It holds no bookings."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from sooner.schedule.appointment import Consent, Slot
from sooner.schedule.clock import Clock
from sooner.schedule.policy import Policy
from sooner.schedule.spans import ALWAYS, Span, Spans, Week

Order = Literal["lightest", "longest-waiting", "arrival"]


@dataclass(frozen=True, slots=True)
class Resource:
    """A scanner, room or clinic. Its slots come from `slots` if set, else from `starts` if set, else from `hours`."""

    name: str
    kind: str
    department: str = ""
    site: str = ""
    slot_minutes: int | None = None
    """None for a day-level resource, which is open on each weekday that has any `hours`."""
    capacity: int = 1
    """Patients at once; for a day-level resource, patients per day."""
    hours: Week = ALWAYS
    closed: frozenset[int] = frozenset()
    """Days, the hospital's holidays among them."""
    closures: Spans = ()
    """Breakdowns and leave."""
    starts: tuple[int, ...] = ()
    """A clinic's planned arrivals, in minutes after midnight on each open day, once for each patient."""
    slots: tuple[Span, ...] | None = None
    """The only slots that exist, once for each patient they take."""
    stretches: Spans = ()
    """Beside `slots`, free time that visits of any length can share, one at a time."""


@dataclass(frozen=True, slots=True)
class Visit:
    """A type of appointment that can be booked by name."""

    needs: tuple[str, ...]
    """Resources or kinds, all at once."""
    minutes: int | None = None
    """None for the first resource's slot length."""
    buffer_minutes: int = 0


@dataclass(frozen=True, slots=True)
class Exchange:
    """How agents look for deals."""

    protocol: str = "best"
    order: Order | None = None
    """Who goes first. None leaves it to the protocol."""
    max_chain: int = 8
    """`best`: the most patients who give way so that one appointment can move."""
    lead_days: int = 1
    """`bidding`: days of admission before a treatment."""
    coordinate: bool = True
    """`bidding`: discard a bid unless the next step can gain from it."""
    released_to_longest: bool = False
    """`bidding`: free slots go to the longest journeys first."""
    min_gain_days: float | None = None
    """The least by which a deal must bring some plan's end forward. None leaves it to `least_gain_days`."""
    max_questions: int = 2
    """On a live site, how often a patient may be asked about one plan."""
    independent: bool = False
    """Over a whole book, find only groups of changes that can each be applied alone, in any selection."""
    max_group: int = 3
    """The most patients in such a group."""

    @property
    def least_gain_days(self) -> float:
        """Someone must phone each independent group, which is not worth it for less than a day."""
        return float(self.independent) if self.min_gain_days is None else self.min_gain_days


@dataclass(frozen=True)
class Hospital:
    clock: Clock = field(default_factory=Clock)
    resources: Mapping[str, Resource] = field(default_factory=dict)
    notice_days: int = 7
    nearby: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """For each site, the others that count as near it."""
    policies: Mapping[str, Policy] = field(default_factory=dict)
    """The urgency policy of each resource that has one."""
    exchange: Exchange = field(default_factory=Exchange)
    max_moves: int | None = None
    broker_address: str = "tcp://127.0.0.1:5570"
    consent: Consent = "ask"
    offer_hours: float = 48
    trace_megabytes: int = 1024
    standby_addresses: tuple[str, ...] = ()
    """Where the broker is when a standby hub has taken over."""
    travel_minutes: int = 0
    """What a patient needs between appointments at different sites."""
    visits: Mapping[str, Visit] = field(default_factory=dict)

    def site_of(self, resource: str) -> str:
        return self.resources[resource].site if resource in self.resources else ""

    def alike(self, resource: str) -> tuple[Resource, ...]:
        """Every resource that is interchangeable with this one, itself included."""
        return self._alike[resource]

    @cached_property
    def _alike(self) -> dict[str, tuple[Resource, ...]]:
        kinds = defaultdict(list)
        for resource in self.resources.values():
            kinds[resource.kind].append(resource)
        return {
            name: tuple(other for other in kinds[resource.kind] if _count_alike(resource, other))
            for name, resource in self.resources.items()
        }

    def with_slots(self, slots: Iterable[Slot]) -> "Hospital":
        """Add each resource that these slots name and the hospital file does not, with those slots alone."""
        listed = defaultdict(list)
        for slot in slots:
            if slot.resource not in self.resources:
                listed[slot.resource].append((slot.start, slot.end + slot.buffer))
            for name in slot.also:
                if name not in self.resources:
                    listed[name].append((slot.start, slot.until))
        # A kind that no file can spell keeps such a resource from being taken for a described one.
        added = {name: Resource(name, f"\0{name}", slots=tuple(sorted(spans))) for name, spans in listed.items()}
        return replace(self, resources={**self.resources, **added})


def _count_alike(one: Resource, other: Resource) -> bool:
    """Both are timed or both day-level. One with listed slots may be either."""
    return (
        one.slots is not None or other.slots is not None or (one.slot_minutes is None) == (other.slot_minutes is None)
    )
