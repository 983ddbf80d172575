"""A client's tasks for looking after a site."""

from sooner.agents.live.client.agent import Client, refuse, silence_of
from sooner.agents.live.referrals import identifier_faults
from sooner.agents.tasks import Task, sleep
from sooner.protocols.conflicts import AskConflicts, Conflict, ConflictList, Dismiss
from sooner.protocols.erasing import AskErasures, Erase, Erased, Erasures, Forget
from sooner.protocols.message import OFFICE, Body, patient_address
from sooner.protocols.requests import Done, NotFound
from sooner.schedule.errors import OutcomeUnknownError, SoonerError
from sooner.schedule.wording import counted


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


def erase(client: Client, patient: str) -> Task[Erased]:
    """Erase the patient from the office and from their own agent. The resources follow as they check in."""
    refuse(*identifier_faults("patient", patient))
    check, office = ((OFFICE, Erase(patient=patient, check_only=only)) for only in (True, False))
    agent, answers = (patient_address(patient), Forget()), []
    # The agent goes first, or it would tell the resources of the patient again. It goes last too, in case somebody has
    # meanwhile looked the patient up, which refills it from the ledger.
    for recipient, request in check, agent, office, agent:
        answers.append(answer := (yield from _insist(client, recipient, request)))
        if answer.to_come:
            raise SoonerError(
                f"Not erased: the patient has {counted(answer.to_come, 'appointment')} still to come.\n"
                "  Cancel them, or wait until they are over."
            )
    return answers[2].model_copy(update={"known": any(answer.known for answer in answers)})


def _insist(client: Client, recipient: str, request: Body) -> Task[Erased]:
    """The office starts again after erasing, and so may miss the patient agent's first question."""
    for _ in range(3):
        [reply] = yield from client.retry([(recipient, request)], tries=1)
        if isinstance(reply, Erased):
            return reply
        yield from sleep(0.5)
    raise OutcomeUnknownError(
        "The patient may not have been erased: the patient agents did not answer, or wait for a department after a "
        "restore.\n  See `sooner status`, and repeat the command."
    )


def awaited_erasures(client: Client) -> Task[tuple[str, ...]]:
    """The departments that have yet to erase someone."""
    return (yield from client.read(OFFICE, AskErasures(), Erasures)).awaited
