"""The result report, the trace viewer and the desk page."""

__all__: list[str] = []
