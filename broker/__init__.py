"""Routes, authenticates and records messages. It decides nothing."""

__all__: list[str] = []
