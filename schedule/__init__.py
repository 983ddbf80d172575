"""Calendars, plans, and the rules for "feasible" and "not worse"."""

__all__: list[str] = []
