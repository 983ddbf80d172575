"""Whether patients' ids may be slips for others. These are tasks of a `Client`."""

from collections.abc import Iterable

from sooner.agents.live.client.agent import Client
from sooner.agents.live.look_alikes import LookAlikes
from sooner.agents.tasks import Task
from sooner.protocols.message import OFFICE
from sooner.protocols.office import AskStrangers, Strangers

_AT_ONCE = 2_000


def look_alikes(client: Client, patients: Iterable[str]) -> Task[dict[str, list[str]]]:
    """For each id that is new to the site: the known ones, and the earlier ones of these, that it looks like.

    It serves only to warn, so a silent office is no failure.
    """
    ids, earlier, found = list(dict.fromkeys(patients)), LookAlikes(), {}
    for first in range(0, len(ids), _AT_ONCE):
        [reply] = yield from client.retry([(OFFICE, AskStrangers(patients=tuple(ids[first : first + _AT_ONCE])))])
        for id, known in reply.alike.items() if isinstance(reply, Strangers) else ():
            if alike := [*known, *earlier.like(id)]:
                found[id] = alike
            earlier.add(id)
    return found


def meant(client: Client, patient: str) -> Task[list[str]]:
    """The patients for whom this id may be a slip. None, if the site knows it."""
    return (yield from look_alikes(client, [patient])).get(patient, [])
