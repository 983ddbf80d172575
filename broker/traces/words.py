"""Agents and plans as people read them. Dates and reasons are worded beside the messages, for their captions."""

from sooner.protocols.message import department_of, name_of, role_of
from sooner.protocols.words import Dates as Dates
from sooner.protocols.words import reason_text as reason_text
from sooner.schedule.appointment import Appointment


def sentence(text: str) -> str:
    """For text that begins with a word of ours, never with a user's name."""
    return f"{text[:1].upper()}{text[1:]}."


def who(address: str) -> str:
    role, name = role_of(address), name_of(address)
    if role in ("operator", "desk"):
        return "the operator" if role == "operator" else f"the {department_of(address)} desk"
    return name if role == "resource" else f"{role} {name}" if name else f"the {role}"


def plan_name(appointment: Appointment) -> str:
    return f'their plan "{appointment.plan}"' if appointment.plan else "their plan"
