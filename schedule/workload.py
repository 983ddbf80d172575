"""How unevenly work is spread over resources."""

import math
from collections.abc import Sequence


def theil_index(workloads: Sequence[float]) -> float:
    """0 if all workloads are equal, and the logarithm of their number if one resource has all the work."""
    mean = sum(workloads) / len(workloads)
    return sum(load / mean * math.log(load / mean) for load in workloads if load) / len(workloads)
