"""A client's tasks for looking after a site."""

from sooner.agents.live.client.agent import Client, silence_of
from sooner.agents.tasks import Task
from sooner.protocols.conflicts import AskConflicts, Conflict, ConflictList, Dismiss
from sooner.protocols.message import OFFICE
from sooner.protocols.requests import Done, NotFound
from sooner.schedule.errors import OutcomeUnknownError, SoonerError


def conflicts(client: Client) -> Task[tuple[Conflict, ...]]:
    """What needs a person, the oldest first. A desk is told of its own department's."""
    return (yield from client.read(OFFICE, AskConflicts(), ConflictList)).conflicts


def dismiss(client: Client, conflict: str) -> Task[None]:
    """Take a conflict off the list. No appointment changes."""
    [reply] = yield from client.retry([(OFFICE, Dismiss(conflict=conflict))], tries=1)
    if isinstance(reply, NotFound):
        raise SoonerError(f"There is no conflict {conflict[:60]!r} here.\n  `sooner conflicts` lists them.")
    if not isinstance(reply, Done):
        raise OutcomeUnknownError(f"{silence_of(OFFICE)}\n  Look at the list again.")
