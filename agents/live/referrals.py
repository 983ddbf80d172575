"""What a referral must be like to be booked. The client says so in words, and the patient agent checks again."""

from collections.abc import Iterator
from dataclasses import replace

from sooner.agents.live import limits
from sooner.protocols.message import department_of, role_of
from sooner.protocols.requests import Change, Referral, Step
from sooner.protocols.roles import key_of, may_see
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import DAY_MINUTES, DAY_SECONDS
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.hospital import Hospital, Resource, Visit
from sooner.schedule.spans import Week


def visit_of(step: Step, hospital: Hospital) -> Visit:
    """What the step needs. The name of a resource or a kind wins over that of a type of visit."""
    visit = None if _is_known(step.resource, hospital) else hospital.visits.get(step.resource)
    visit = visit or Visit(needs_in(step.resource, hospital))
    return visit if step.minutes is None else replace(visit, minutes=step.minutes)


def needs_in(text: str, hospital: Hospital) -> tuple[str, ...]:
    """The names that + joins. A name that has a + of its own stays whole."""
    words, needs = text.split("+"), []
    while words:
        runs = ((n, "+".join(words[:n])) for n in range(min(len(words), 8), 0, -1))
        known = ((n, name) for n, run in runs for name in (run, run.strip()) if _is_known(name, hospital))
        count, name = next(known, (1, words[0].strip()))
        needs.append(name)
        del words[:count]
    return tuple(needs)


def _is_known(name: str, hospital: Hospital) -> bool:
    return name in hospital.resources or any(resource.kind == name for resource in hospital.resources.values())


def names_one(need: str, hospital: Hospital) -> bool:
    """Whether it names one resource, and not a kind. A kind's name wins over that of one of its resources."""
    return need in hospital.resources and hospital.resources[need].kind != need


def resources_for(need: str, client: str, hospital: Hospital) -> list[Resource]:
    """The resources that would do, of those that this client may book."""
    if names_one(need, hospital):
        found = [hospital.resources[need]]
    else:
        found = [resource for resource in hospital.resources.values() if resource.kind == need]
    return [resource for resource in found if may_see(client, resource.name, hospital)]


def candidates_for(step: Step, client: str, hospital: Hospital) -> list[list[Resource]]:
    """For each of the step's needs, the resources that would do. A chosen slot leaves only its own."""
    found = [resources_for(need, client, hospital) for need in visit_of(step, hospital).needs]
    for position, name in enumerate(step.slot.resources[: len(found)] if step.slot else ()):
        found[position] = [resource for resource in found[position] if resource.name == name]
    return found


def seconds_of(step: Step, resource: Resource, hospital: Hospital) -> int:
    minutes = visit_of(step, hospital).minutes
    if step.slot:
        return step.slot.seconds
    if resource.slots:
        start, end = resource.slots[0]
        return minutes * 60 if minutes and end > start else end - start
    return 0 if resource.slot_minutes is None else (minutes or resource.slot_minutes) * 60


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
    elif (visits := sum(step.times for step in referral.steps)) > limits.MOST_STEPS:
        yield Fault("the plan", f"it has {visits:,} appointments.", f"Book at most {limits.MOST_STEPS} at once.")
    if sum(given is not None for given in (referral.plan, referral.before, referral.after)) > 1:
        yield Fault("the plan", "it is given in more than one way.", "Give only one of --plan, --before and --after.")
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


def need_faults(text: str, client: str, hospital: Hospital) -> Iterator[Fault]:
    for need in needs_in(text, hospital)[: limits.MOST_NEEDS + 1]:
        if not resources_for(need, client, hospital):
            yield _unknown(need, client, hospital)


def time_faults(at: int | None, on: int | None, hospital: Hospital, now: float) -> Iterator[Fault]:
    if at is not None and on is not None:
        yield Fault("the chosen time", "it is given both as an instant and as a day.", "Give one of them.")
    today, reach = hospital.clock.day(int(now)), limits.FUTURE_DAYS // 2
    if (at is not None and abs(at - now) > reach * DAY_SECONDS) or (on is not None and abs(on - today) > reach):
        yield Fault("the chosen time", "it is out of range.", "Give a date at most two and a half years ahead.")


def _unknown(need: str, client: str, hospital: Hospital) -> Fault:
    mine = (r for r in hospital.resources.values() if may_see(client, r.name, hospital))
    known = ", ".join(sorted({*hospital.visits, *(name for r in mine for name in (r.name, r.kind))}))
    cause = "there is no such resource or kind that can be booked from here."
    return Fault(f"resource {need[:60]!r}", cause, f"Use one of: {known}.")


def _team_faults(place: str, candidates: list[list[Resource]]) -> Iterator[Fault]:
    names = [{resource.name for resource in resources} for resources in candidates]
    if len(candidates) > limits.MOST_NEEDS:
        yield Fault(place, f"it needs {len(candidates)} resources at once.", f"Name at most {limits.MOST_NEEDS}.")
    elif any(sum(other <= these for other in names) > len(these) for these in names):
        yield Fault(place, "it needs one resource twice over.", "Name each resource once.")
    elif len({r.slot_minutes is None for resources in candidates for r in resources[:1] if r.slots is None}) > 1:
        yield Fault(place, "it joins a timed resource to one that is booked by the day.", "Book them as two steps.")


def _step_faults(step: Step, urgency: str | None, client: str, hospital: Hospital, now: float) -> Iterator[Fault]:
    place, candidates = f"resource {step.resource[:60]!r}", candidates_for(step, client, hospital)
    needs = zip(visit_of(step, hospital).needs[: limits.MOST_NEEDS], candidates, strict=False)
    unknown = [_unknown(need, client, hospital) for need, resources in needs if not resources]
    yield from unknown or (_team_faults(place, candidates) if len(candidates) > 1 else ())
    yield from time_faults(step.at, step.on, hospital, now)
    if step.times < 1 or not 0 <= step.every_days * (step.times - 1) <= limits.SERIES_DAYS or step.every_days < 0:
        yield Fault("the series", "it has no visits, or lasts too long.", "Give 1 or more, within two years.")
    if step.minutes is not None and not 0 < step.minutes * 60 <= limits.LONGEST_SECONDS:
        yield Fault(place, f"{step.minutes} minutes is no length for an appointment.", "Give 1 minute to 14 days.")
    if not 0 <= step.days <= 366:
        yield Fault(place, f"{step.days} days is no length for a treatment.", "Give 0 to 366 days.")
    if step.slot and not plausible(step.slot, hospital, now):
        yield Fault(place, "the chosen slot is out of range.", "Choose one of the slots on offer.")
    for resource in candidates[0]:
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
