"""Between a process and the broker."""

from sooner.protocols.message import Body


class Hello(Body, kind="link.hello"):
    """The first frame on a connection: the agents that live behind it."""

    addresses: tuple[str, ...]
