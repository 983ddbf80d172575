"""What a referral must be like to be booked. The client says so in words, and the patient agent checks again."""

from collections.abc import Iterator

from sooner.agents.live import limits
from sooner.protocols.message import department_of, role_of
from sooner.protocols.requests import Change, Referral, Step
from sooner.protocols.roles import key_of, may_see
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_MINUTES
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital, Resource
from sooner.schedule.spans import Week


def resources_for(step: Step, client: str, hospital: Hospital) -> list[Resource]:
    """The resources that would do. A kind's name wins over that of one of its resources."""
    named = [resource for resource in hospital.resources.values() if resource.kind == step.resource]
    if step.resource in hospital.resources and hospital.resources[step.resource] not in named:
        named = [hospital.resources[step.resource]]
    chosen = [resource for resource in named if step.slot is None or resource.name == step.slot.resource]
    return [resource for resource in chosen if may_see(client, resource.name, hospital)]


def seconds_of(step: Step, resource: Resource) -> int:
    if step.slot:
        return step.slot.seconds
    if resource.slots:
        start, end = resource.slots[0]
        return step.minutes * 60 if step.minutes and end > start else end - start
    return 0 if resource.slot_minutes is None else (step.minutes or resource.slot_minutes) * 60


def plausible(slot: Slot, hospital: Hospital, now: float) -> bool:
    """Whether a calendar can be asked about this slot at all."""
    in_range = now - limits.FUTURE_SECONDS <= slot.start <= now + limits.FUTURE_SECONDS
    known = slot.resource in hospital.resources and (not slot.also or _distinct_and_known(slot.resources, hospital))
    return known and in_range and 0 <= slot.seconds <= slot.taken_seconds <= limits.LONGEST_SECONDS


def _distinct_and_known(names: tuple[str, ...], hospital: Hospital) -> bool:
    return len(hospital.resources.keys() & names) == len(names)


def sees(client: str, slot: Slot, hospital: Hospital) -> bool:
    """Each department that takes part in an appointment sees it."""
    return any(may_see(client, name, hospital) for name in slot.resources)


def is_week(week: Week) -> bool:
    return len(week) == 7 and all(0 <= start < end <= 2 * DAY_MINUTES for day in week for start, end in day)


def identifier_faults(what: str, text: str) -> Iterator[Fault]:
    if not text.strip() or len(text) > limits.MOST_CHARACTERS or not text.isprintable():
        cause = (
            f"it is blank, longer than {limits.MOST_CHARACTERS} characters, or has a character that cannot be shown."
        )
        yield Fault(f"{what} {text[:40]!r}", cause, "Give a short, plain identifier.")


def faults_of(referral: Referral, client: str, hospital: Hospital, now: float) -> Iterator[Fault]:
    yield from identifier_faults("patient", referral.patient)
    for what, text in ("plan", referral.plan), ("urgency", referral.urgency):
        yield from identifier_faults(what, text) if text is not None else ()
    if not 0 < len(referral.steps) <= limits.MOST_STEPS:
        yield Fault("the plan", f"it has {len(referral.steps)} steps.", f"Name 1 to {limits.MOST_STEPS} resources.")
    if not 0 <= referral.min_gap_days <= 366:
        yield Fault("the gap between steps", f"it is {referral.min_gap_days} days.", "Give 0 to 366 days.")
    if referral.prefers is not None and not is_week(referral.prefers):
        yield Fault("the preferred times", "they are not hours of a week.", "Write them like: mon-fri 13:00-17:00.")
    today = hospital.clock.day(int(now))
    if referral.earliest is not None and not 0 <= referral.earliest <= now + limits.FUTURE_SECONDS // 2:
        yield Fault("the earliest date", "it is out of range.", "Give a date at most two and a half years ahead.")
    if referral.due is not None and abs(referral.due - today) > limits.FUTURE_DAYS:
        yield Fault("the due date", "it is out of range.", "Give a date within five years of today.")
    for step in referral.steps[: limits.MOST_STEPS]:
        yield from _step_faults(step, referral.urgency, client, hospital, now)


def _step_faults(step: Step, urgency: str | None, client: str, hospital: Hospital, now: float) -> Iterator[Fault]:
    place, resources = f"resource {step.resource[:60]!r}", resources_for(step, client, hospital)
    if not resources:
        mine = (r for r in hospital.resources.values() if may_see(client, r.name, hospital))
        known = ", ".join(sorted({name for resource in mine for name in (resource.name, resource.kind)}))
        yield Fault(place, "there is no such resource or kind that can be booked from here.", f"Use one of: {known}.")
    if step.minutes is not None and not 0 < step.minutes * 60 <= limits.LONGEST_SECONDS:
        yield Fault(place, f"{step.minutes} minutes is no length for an appointment.", "Give 1 minute to 14 days.")
    if not 0 <= step.days <= 366:
        yield Fault(place, f"{step.days} days is no length for a treatment.", "Give 0 to 366 days.")
    if step.slot and not plausible(step.slot, hospital, now):
        yield Fault(place, "the chosen slot is out of range.", "Choose one of the slots on offer.")
    for resource in resources:
        if urgency is not None and (policy := hospital.policies.get(resource.name)):
            try:
                policy.rank(urgency)
            except InputError as error:
                yield from error.faults
                return


def author_of(client: str, change: Change) -> str:
    """The key's name, for which the broker vouches, after the login that its holder gives, if any."""
    key = key_of(client) or department_of(client) or role_of(client)
    return f"{change.by[: limits.MOST_CHARACTERS]} ({key})" if change.by else key
