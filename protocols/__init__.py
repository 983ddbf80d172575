"""Typed messages, one module per protocol, and the wire codec."""

__all__: list[str] = []
