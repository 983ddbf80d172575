"""The `sooner` command: parse, call, print."""

__all__: list[str] = []
