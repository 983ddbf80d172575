"""Conversations written as straight-line code.

A task is a generator that yields requests and is resumed with their replies. It does no I/O and is lost in a restart,
so tasks only look for deals: what must not be forgotten belongs to the settlement.
"""

from collections.abc import Generator, Sequence
from typing import TypeVar

from sooner.protocols.message import Body, Reply

T = TypeVar("T")
R = TypeVar("R", bound=Reply)

Request = tuple[str, Body]
Task = Generator[Sequence[Request] | float, list[Reply | None], T]
"""It yields requests, or seconds to sleep. A reply is None if none came in time."""


class NoAnswerError(Exception):
    """A peer refused a request, or did not answer in time."""


def ask(recipient: str, body: Body, expected: type[R]) -> Task[R]:
    [reply] = yield [(recipient, body)]
    if not isinstance(reply, expected):
        raise NoAnswerError
    return reply


def sleep(seconds: float) -> Task[None]:
    yield float(seconds)


def ask_all(requests: Sequence[Request], expected: type[R]) -> Task[list[R | None]]:
    """Send the requests together. None stands for each one that got no fitting answer."""
    replies = (yield requests) if requests else []
    return [reply if isinstance(reply, expected) else None for reply in replies]
