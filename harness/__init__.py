"""Experiments with their generators and central baselines, the demo, and the fault simulator."""

__all__: list[str] = []
