"""Sets of positions on an axis, as the bits of an integer."""

from collections.abc import Iterator
from functools import reduce
from itertools import compress
from operator import or_

_BLOCK = 16


def lowest(bits: int) -> int:
    """The position of the lowest set bit."""
    return (bits & -bits).bit_length() - 1


def positions(bits: int) -> Iterator[int]:
    """From the highest down."""
    while bits:
        position = bits.bit_length() - 1
        yield position
        bits ^= 1 << position


class ReachIndex:
    """A set of positions for each position, its reach, kept so that `reaching` need not look at every one.

    The axis is cut into blocks. A reach that covers a whole block meets whatever lies in it, and one that misses the
    block meets nothing there. Reaches are mostly long runs, so few are left in doubt.
    """

    def __init__(self, size: int) -> None:
        blocks = -(-size // _BLOCK)
        self._bytes = blocks * _BLOCK // 8
        self._block_starts = ((1 << blocks * _BLOCK) - 1) // ((1 << _BLOCK) - 1)
        self._reach = [0] * size
        self._covering = [0] * blocks
        self._touching = [0] * blocks

    def set(self, position: int, reach: int) -> None:
        before, self._reach[position] = self._reach[position], reach
        if before != reach:
            bit = 1 << position
            covered = self._whole_blocks(before) ^ self._whole_blocks(reach)
            missed = self._whole_blocks(~before) ^ self._whole_blocks(~reach)
            for table, changed in (self._covering, covered), (self._touching, missed):
                for block in compress(range(len(table)), self._by_block(changed)):
                    table[block] ^= bit

    def reaching(self, targets: int, among: int) -> int:
        """The positions, of those `among`, whose reach meets the targets."""
        blocks, reach = self._by_block(targets), self._reach
        possible = reduce(or_, compress(self._touching, blocks), 0) & among
        found = possible and reduce(or_, compress(self._covering, blocks), 0) & among
        for position in positions(possible ^ found):
            if reach[position] & targets:
                found |= 1 << position
        return found

    def _whole_blocks(self, bits: int) -> int:
        """The first bit of each block in which every bit is set."""
        for shift in 1, 2, 4, 8:
            bits &= bits >> shift
        return bits & self._block_starts

    def _by_block(self, bits: int) -> memoryview:
        """Non-zero for each block with any bit set, whatever the machine's byte order."""
        return memoryview(bits.to_bytes(self._bytes, "little")).cast("H")
