"""The operator's tasks that concern links to record systems."""

from collections.abc import Container, Sequence

from sooner.agents.live.client.agent import Client
from sooner.agents.tasks import Task
from sooner.protocols import links
from sooner.protocols.message import OFFICE
from sooner.protocols.requests import Done, NotFound
from sooner.schedule.appointment import Appointment
from sooner.schedule.errors import OutcomeUnknownError, SoonerError


def note_loaded(client: Client, rows: Sequence[Appointment], left_out: Container[str] = ()) -> Task[None]:
    """A book is taken to be whole from the day of its first row to that of its last, at the resources that it names.

    The times of the rows that were `left_out` are taken, though the site's calendars do not show it.
    """
    if rows:
        clock = client.config.hospital.clock
        days = [clock.day(row.slot.start) for row in rows]
        loaded = links.Loaded(
            appointments=tuple(row.id for row in rows if row.id not in left_out),
            resources=tuple(dict.fromkeys(name for row in rows for name in row.slot.resources)),
            period=(clock.midnight(min(days)), clock.midnight(max(days) + 1)),
            unknown=tuple(row.slot for row in rows if row.id in left_out),
        )
        yield from client.change(OFFICE, loaded, Done)


def link_states(client: Client, vacancies: bool = False) -> Task[links.LinkStates]:
    return client.read(OFFICE, links.AskLinks(vacancies=vacancies), links.LinkStates)


def unlink(client: Client, name: str) -> Task[None]:
    [reply] = yield from client.retry([(OFFICE, links.Unlink(link=name))], tries=1)
    if isinstance(reply, NotFound):
        raise SoonerError(f"There is no link {name[:60]!r} here.\n  `sooner status` names the links.")
    if not isinstance(reply, Done):
        raise OutcomeUnknownError("It is not known yet whether the link was removed.\n  See `sooner status`.")
