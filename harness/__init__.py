"""The local cluster, the simulator, instance generators, central baselines and benchmarks."""

__all__: list[str] = []
