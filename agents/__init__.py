"""Patient and resource state machines, and the runtime that carries out their effects."""

__all__: list[str] = []
