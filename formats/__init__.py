"""Users' files to and from schedule objects."""

__all__: list[str] = []
