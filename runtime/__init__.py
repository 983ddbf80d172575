"""Gives agents what they lack on purpose: sockets, stores, clocks and processes."""

__all__: list[str] = []
