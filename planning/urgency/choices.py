"""The names of the methods and searches, apart from the numerics so that `--help` needs none."""

from enum import StrEnum


class Method(StrEnum):
    BACKLOG = "backlog"
    FCFSBU_DYNAMIC = "fcfsbu-dynamic"
    FCFS_DYNAMIC = "fcfs-dynamic"
    FCFS_NESTED = "fcfs-nested"
    FCFS_STATIC = "fcfs-static"


class Search(StrEnum):
    CMA = "cma"
    EDA = "eda"


EVALUATIONS = {Search.CMA: 12_000, Search.EDA: 15_000}
"""The simulated runs that each search spends by default."""
