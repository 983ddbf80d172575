"""Sets of positions on an axis, as the bits of an integer.

The search for chains joins thousands of such sets, and Python does that at the speed of C only for integers.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import compress, count
from operator import or_

_BLOCK = 16
_WHOLE = (1 << _BLOCK) - 1


def lowest(bits: int) -> int:
    """The position of the lowest set bit."""
    return (bits & -bits).bit_length() - 1


def lowest_few(bits: int, most: int) -> int:
    rest = bits
    for _ in range(most):
        rest &= rest - 1
    return bits ^ rest


def positions(bits: int) -> Iterator[int]:
    """From the highest down."""
    while bits:
        position = bits.bit_length() - 1
        yield position
        bits ^= 1 << position


class ReachIndex:
    """A set of positions for each position, its reach, kept so that `reaching` need not look at every one.

    The axis is cut into blocks, and each block groups the positions by how much of it they reach. Reaches are mostly
    long runs, so most take a block whole or not at all, and the rest make few groups.
    """

    def __init__(self, size: int) -> None:
        blocks = -(-size // _BLOCK)
        self._bytes = blocks * _BLOCK // 8
        self._reach = [0] * size
        self._wholly = [0] * blocks
        self._partly = [0] * blocks
        self._groups: list[dict[int, int]] = [{} for _ in range(blocks)]
        """For each block, the positions in `_partly` by the part that they reach."""

    def set(self, position: int, reach: int) -> None:
        before, self._reach[position] = self._reach[position], reach
        if before == reach:
            return
        bit, old, new = 1 << position, self._by_block(before), self._by_block(reach)
        for block in compress(count(), self._by_block(before ^ reach)):
            for part in old[block], new[block]:
                if part == _WHOLE:
                    self._wholly[block] ^= bit
                elif part:
                    self._partly[block] ^= bit
                    if group := self._groups[block].pop(part, 0) ^ bit:
                        self._groups[block][part] = group

    def reaching(self, targets: int, among: int) -> int:
        """The positions, of those `among`, whose reach meets the targets."""
        blocks = self._by_block(targets)
        found = reduce(or_, compress(self._wholly, blocks), 0)
        rest = among & ~found & (1 << len(self._reach)) - 1
        for block in compress(count(), blocks):
            if self._partly[block] & rest:
                there = blocks[block]
                for part, group in self._groups[block].items():
                    if part & there:
                        found |= group
                rest &= ~found
        return found & among

    def _by_block(self, bits: int) -> memoryview:
        """Each block's bits as a number. Their order within it is the machine's, which `&` does not mind."""
        return memoryview(bits.to_bytes(self._bytes, "little")).cast("H")
