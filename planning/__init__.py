"""Numeric planning for one department: urgency policies and clinic days."""

__all__: list[str] = []
