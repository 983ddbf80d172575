"""Which small groups a resource proposes in a run for independent groups.

A patient's turn sees only its own gain. A resource that has everyone's prices also sees the groups in which two gain,
and several groups for each gainer, so that the chair has some to choose from.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from heapq import nlargest
from random import Random

_HOLDERS_A_PLACE = 3
_STEPS_A_GAINER = 600
_GROUPS_A_GAINER = 24


@dataclass(frozen=True, slots=True, eq=False)
class Member:
    """An appointment that could be in a group."""

    id: str
    tangle: str
    """No two that share this may move, in one group or in two."""
    home: int
    gains: dict[int, int]
    """For each other place that it could take, the best first, what it would gain there. Giving way costs a little."""
    worthwhile: frozenset[int]
    """Those at which it gains enough for a group of its own."""


@dataclass(frozen=True, slots=True)
class Group:
    gain: int
    moves: tuple[tuple[Member, int], ...]
    """Each takes the place of the next. The last takes the first one's, or a free one."""

    @property
    def fills(self) -> int | None:
        """The free place that it takes, if any."""
        return None if self.moves[-1][1] == self.moves[0][0].home else self.moves[-1][1]


def small_groups(members: Sequence[Member], spare: Mapping[int, int], size: int, random: Random) -> Iterator[Group]:
    """For each member who could gain, its best few groups of at most `size`."""
    holders: dict[int, list[Member]] = {}
    for member in members:
        holders.setdefault(member.home, []).append(member)
    for gainer in members:
        if gainer.worthwhile:
            found = _Search(gainer, holders, spare, random).groups(size)
            yield from nlargest(_GROUPS_A_GAINER, found, key=lambda group: group.gain)


class _Search:
    """The groups that begin with one gainer. It stops after a fixed number of steps, however busy the resource is."""

    def __init__(
        self, gainer: Member, holders: Mapping[int, list[Member]], spare: Mapping[int, int], random: Random
    ) -> None:
        self.gainer, self.holders, self.spare, self.random = gainer, holders, spare, random
        self._steps = _STEPS_A_GAINER

    def groups(self, size: int) -> Iterator[Group]:
        """The smallest first."""
        for others in range(size):
            if self._steps <= 0:
                return
            yield from self._extend(Group(0, ()), self.gainer, others)

    def _extend(self, group: Group, mover: Member, more: int) -> Iterator[Group]:
        self._steps -= 1
        home, gains = self.gainer.home, mover.gains
        places = gains if group.moves else [place for place in gains if place in mover.worthwhile]
        if not more:
            free = next((place for place in places if self.spare.get(place)), None) if self.spare else None
            for place in dict.fromkeys([home, free]):
                if place is not None and place in gains:
                    yield Group(group.gain + gains[place], (*group.moves, (mover, place)))
            return
        for place in places:
            if place != home and not self.spare.get(place) and (holders := self.holders.get(place)):
                longer = Group(group.gain + gains[place], (*group.moves, (mover, place)))
                few = len(holders) <= _HOLDERS_A_PLACE
                for holder in holders if few else self.random.sample(holders, _HOLDERS_A_PLACE):
                    if self._steps <= 0:
                        return
                    if all(holder.tangle != member.tangle for member, _ in longer.moves):
                        yield from self._extend(longer, holder, more - 1)
