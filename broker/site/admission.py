"""Whether a daemon may act: its clock must be in step, and its folder must be the true copy.

An agent cannot tell either by itself, and a mistake in either loses bookings. So the broker judges both, at each
heartbeat. These rules do no I/O, and the fault simulator runs them too.
"""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from sooner.protocols.link import CLOCK_SECONDS, LONGEST_PAUSE_DAYS, PATIENTS, Place, in_step
from sooner.schedule.clock import DAY_SECONDS
from sooner.schedule.wording import counted

_HEARING_SECONDS = 3.0
"""After a gap in time, how long the departments have to object before the hub goes on without their word."""
_MOST_CLAIMS = 100


class Clocks:
    """No host is the authority on the time. The broker's clock counts for as long as others bear it out."""

    def __init__(self, agreed: float | None) -> None:
        self.agreed = agreed
        """The last time on which the broker and a department agreed."""
        self._dissent_at = float("-inf")
        self._gap_at: float | None = None

    def doubt(self, now: float) -> str | None:
        """What is wrong with the broker's own clock, going by when the site last ran."""
        if self.agreed is None or follows(self.agreed, now):
            return None
        return (
            f"the broker's clock shows {shown_time(now)}, but the site last ran at {shown_time(self.agreed)}, so it is "
            "paused. Set that clock right. If it is right, run `sooner resolve SITE --clock`."
        )

    def outvoted(self, now: float, ticks: float) -> str | None:
        """What is wrong with the broker's own clock, going by the departments."""
        if self.agreed is None or in_step(self.agreed, now) or ticks - self._dissent_at > 2 * _HEARING_SECONDS:
            return None
        return f"the broker's clock shows {shown_time(now)}, and no department's agrees, so the site is paused."

    def objection(self, part: str, clock: float, now: float, ticks: float) -> str | None:
        """`clock` is the part's and `now` the broker's. `ticks` are seconds that never jump. "" means not yet."""
        if doubt := self.doubt(now):
            return doubt
        if not in_step(clock, now):
            if part != PATIENTS:
                self._dissent_at = ticks
            return f"{skew(clock, now)} It is paused until then."
        if part != PATIENTS:
            self.agreed = now
        if self.agreed is None or in_step(self.agreed, now):
            self._gap_at = None
            return None
        # The patient agents usually share the broker's clock, so that they agree with it shows nothing.
        if outvoted := self.outvoted(now, ticks):
            return outvoted
        self._gap_at = ticks if self._gap_at is None else self._gap_at
        return "" if ticks - self._gap_at < _HEARING_SECONDS else None


def follows(agreed: float, now: float) -> bool:
    """Whether a clock can be believed that shows `now`, when the time was last known to be `agreed`."""
    return agreed - CLOCK_SECONDS <= now <= agreed + LONGEST_PAUSE_DAYS * DAY_SECONDS


@dataclass
class Copies:
    """Copies of a folder hold the same key, so they are told apart by where they are."""

    homes: dict[str, Place] = field(default_factory=dict)
    """By part: the first folder to have been let in, or the last that an operator chose."""
    spent: list[str] = field(default_factory=list)
    """The claims that have been used or turned down."""

    def __post_init__(self) -> None:
        self._waiting: dict[str, str] = {}

    def objection(self, part: str, place: Place, occupied: bool) -> str | None:
        """`occupied` says that another folder of this part is connected."""
        home = self.homes.get(part, place)
        if place.epoch < home.epoch:
            return f"{place} has lost its place to {home}."
        if place.epoch or place.is_same(home):
            # A copy that was started beside a running part, as in a trial of a backup, must not wait for its chance.
            self._spend(self._waiting.pop(part, ""))
        elif not place.claim or place.claim in self.spent or occupied:
            self._waiting[part] = place.claim
            return (
                f"{place} is a rival copy of {home}, and is kept out. Stop it. If it is to take over, stop both, and "
                "run `sooner resolve FOLDER --take-over` on it."
            )
        self._spend(place.claim)
        self.homes[part] = replace(place, claim="")
        return None

    def _spend(self, claim: str) -> None:
        if claim and claim not in self.spent:
            self.spent = [*self.spent[-_MOST_CLAIMS:], claim]


def skew(clock: float, now: float) -> str:
    return f"its clock shows {shown_time(clock)}, which is {_apart(clock - now)} the broker's. Set the wrong one right."


def shown_time(instant: float) -> str:
    return f"{datetime.fromtimestamp(min(max(instant, 0), 1e11), UTC):%Y-%m-%d %H:%M} UTC"


def _apart(seconds: float) -> str:
    size, unit = next(
        pair for pair in ((DAY_SECONDS, "day"), (3_600, "hour"), (60, "minute")) if abs(seconds) > pair[0]
    )
    return f"{counted(round(abs(seconds) / size), unit)} {'ahead of' if seconds > 0 else 'behind'}"
