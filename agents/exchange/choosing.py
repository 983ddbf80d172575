"""The chair's part in a run for independent groups: of the groups that resources propose, pick some that fit together.

Those who can give way are scarce, and resources compete for them. The chair settles that as it does the order of turns:
by numbers that others give it. It is told each group's gain and whom it needs, and no slot or date.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from operator import itemgetter

from sooner.protocols.prices import Proposal

_ROUNDS = 30


def choose(proposals: Sequence[Proposal], room: Mapping[str, int]) -> list[int]:
    """The numbers of proposals that can all be had, with a large gain in all. Whatever `room` omits can be used once.

    It picks greedily, several times. In between, whoever several gainers want becomes dearer to use.
    """
    supply = {key: room.get(key, 1) for proposal in proposals for key in proposal.uses}
    tolls = dict.fromkeys(supply, 0.0)
    typical = sum(proposal.gain for proposal in proposals) / max(len(proposals), 1)
    best, best_gain = [], 0
    for attempt in range(_ROUNDS):
        nets = [proposal.gain - sum(map(tolls.__getitem__, proposal.uses)) for proposal in proposals]
        left, picked, favourites = dict(supply), [], dict[str, tuple[str, ...]]()
        for number, net in sorted(enumerate(nets), key=itemgetter(1), reverse=True):
            uses = proposals[number].uses
            if net > 0:
                favourites.setdefault(uses[0], uses)
            if all(map(left.__getitem__, uses)):
                picked.append(number)
                for key in uses:
                    left[key] -= 1
        if (gain := sum(proposals[number].gain for number in picked)) > best_gain:
            best, best_gain = picked, gain
        wanted, step = Counter(key for uses in favourites.values() for key in uses), typical / (4 + 2 * attempt)
        tolls = {key: max(toll + step * (wanted[key] - supply[key]), 0) for key, toll in tolls.items()}
    return best
