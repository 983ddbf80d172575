"""Sets of positions on an axis, as the bits of an integer."""

_DIGITS = bytes.maketrans(b"\0\1", b"01")


def lowest(bits: int) -> int:
    """The position of the lowest set bit."""
    return (bits & -bits).bit_length() - 1


def reaching(reach: list[int], frontier: int, among: int) -> int:
    """The positions whose reach meets the frontier. This is the inner loop of a run, so it stays inside built-ins."""
    if not frontier or not among:
        return 0
    first = lowest(among)
    meets = bytes(map(bool, map(frontier.__and__, reach[first : among.bit_length()])))
    return int(meets.translate(_DIGITS)[::-1], 2) << first


class ReachIndex:
    """Each position's reach, kept so that those which reach one given position are found without a scan.

    It is a Fenwick tree under exclusive or: a position's bit is flipped wherever its reach begins or ends.
    """

    def __init__(self, size: int) -> None:
        self.reach: dict[int, int] = {}
        self._tree = [0] * (size + 1)

    def set(self, position: int, reach: int | None) -> None:
        changed = self.reach.pop(position, 0) ^ (reach or 0)
        if reach is not None:
            self.reach[position] = reach
        edges, bit = changed ^ changed << 1, 1 << position
        while edges:
            node = lowest(edges) + 1
            edges &= edges - 1
            while node < len(self._tree):
                self._tree[node] ^= bit
                node += node & -node

    def reaching(self, position: int) -> int:
        found, node = 0, position + 1
        while node:
            found ^= self._tree[node]
            node &= node - 1
        return found
