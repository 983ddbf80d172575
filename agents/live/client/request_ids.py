"""The digests by which the office knows a request id and its arguments.

The office stores them, and a request may be repeated after an upgrade. So the text that is hashed is spelled out here,
where renaming a class or adding a field cannot change it. A later field joins the text only when it is set.
"""

import base64
from hashlib import blake2b

from sooner.protocols.moving import Rescheduling
from sooner.protocols.requests import Referral, Step
from sooner.schedule.appointment import Slot


def stem_of(request_id: str) -> str:
    """What the ids of the request's appointments begin with."""
    return _digest(request_id)


def stem_alone(stem: str, arguments: str, department: str) -> str:
    """A department that works alone cannot know whether a request id is taken, so its ids must be its own."""
    return f"{stem}-{_digest(f'{arguments} {department}')[:8]}"


def stem_in(appointment: str) -> str:
    """That of the request id under which it was booked, whether alone or not."""
    return appointment.partition("-")[0]


def was_booked_alone(appointment: str) -> bool:
    return appointment.count("-") == 2


def digest_of_referral(r: Referral) -> str:
    steps = ", ".join(map(_step, r.steps)) + "," * (len(r.steps) == 1)
    return _digest(
        f"Referral(patient={r.patient!r}, steps=({steps}), ordered={r.ordered}, urgency={r.urgency!r}, "
        f"min_gap_days={r.min_gap_days}, earliest={r.earliest}, due={r.due}, plan={r.plan!r}, prefers={r.prefers})"
        + _if_set(sooner=r.sooner or None, before=r.before, after=r.after)
    )


def digest_of_rescheduling(r: Rescheduling) -> str:
    flags = _if_set(with_later_steps=r.with_later_steps or None, sooner=r.sooner or None, short_gap=r.short_gap or None)
    return _digest(f"move {r.appointment!r}{_if_set(at=r.at, on=r.on, resource=r.resource)}{flags}")


def _step(step: Step) -> str:
    series = _if_set(times=step.times, every_days=step.every_days, any_time=step.any_time) if step.times > 1 else ""
    first = f"Step(resource={step.resource!r}, minutes={step.minutes}, days={step.days}, slot={_slot(step.slot)})"
    return first + _if_set(at=step.at, on=step.on) + series


def _slot(slot: Slot | None) -> str:
    if slot is None:
        return "None"
    further = _if_set(also="+".join(slot.also) or None, buffer=slot.buffer or None)
    return f"Slot(resource={slot.resource!r}, start={slot.start}, end={slot.end}){further}"


def _if_set(**values: int | str | None) -> str:
    return "".join(f" {name}={value!r}" for name, value in values.items() if value is not None)


def _digest(text: str) -> str:
    return base64.b32encode(blake2b(text.encode(), digest_size=10).digest()).decode().lower()[:12]
