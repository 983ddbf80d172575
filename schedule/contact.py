"""Who a patient is and how to reach them.

No rule of the schedule depends on these details, so they are kept apart from `Patient`, which travels in traced
messages. An error here never quotes the value, since it may end up in a log.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

Channel = Literal["email", "sms"]
CHANNELS: tuple[Channel, ...] = ("email", "sms")
DETAILS = ("name", "born", "email", "phone", "language")

_MOST_CHARACTERS = 200
# Narrower than the standard: no quoted part, and nothing that a mailer could read as a second recipient.
_EMAIL = re.compile(r"[A-Za-z0-9_'+&=#-]+(\.[A-Za-z0-9_'+&=#-]+)*@([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)+[a-z0-9-]{2,}")
_LANGUAGE = re.compile(r"([a-z]{2,3})((-[a-z0-9]{2,8}){0,2})")


@dataclass(frozen=True, slots=True)
class Contact:
    """An empty text is a detail that is not known."""

    name: str = field(default="", repr=False)
    born: str = field(default="", repr=False)
    """As in 1960-12-31."""
    email: str = field(default="", repr=False)
    phone: str = field(default="", repr=False)
    """Digits, after a + if the number is international."""
    language: str = ""
    """A tag such as `nl` or `pt-BR`, or a name such as `Dutch`."""

    def address(self, channel: Channel) -> str:
        return self.email if channel == "email" else self.phone


class DetailError(ValueError):
    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy


def tidy_detail(detail: str, text: str, today: date) -> str:
    """The form in which one of `DETAILS` is stored."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    if len(text) > _MOST_CHARACTERS or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        cause = f"it is longer than {_MOST_CHARACTERS} characters, or has a character that cannot be shown."
        raise DetailError(cause, "Type it again.")
    if not text:
        return ""
    if detail == "born":
        return _birth_date(text, today)
    readers: dict[str, Callable[[str], str]] = {"name": str, "email": _email, "phone": _phone, "language": _language}
    return readers[detail](text)


def is_email_address(text: str) -> bool:
    return _EMAIL.fullmatch(text) is not None


def _birth_date(text: str, today: date) -> str:
    try:
        born = date.fromisoformat(text)
    except ValueError:
        raise DetailError("this is not a date.", "Write it as 1960-12-31.") from None
    if born > today or born.year < 1880:
        raise DetailError("this date of birth is in the future, or before 1880.", "Write the year in full.")
    return born.isoformat()


def _email(text: str) -> str:
    local, _, domain = text.removeprefix("mailto:").rpartition("@")
    try:
        address = f"{local}@{domain.encode('idna').decode().lower()}"
    except UnicodeError:
        address = ""
    if not is_email_address(address):
        raise DetailError("this is not one e-mail address.", "Write a single one, such as ana@example.org.")
    return address


def _phone(text: str) -> str:
    plain = re.sub(r"^(\+|00)(\d{1,3}) ?\(0\)", r"+\2", text.removeprefix("tel:"))
    number = re.sub(r"^00", "+", re.sub(r"[ ().\u2010-\u2015/-]", "", plain))
    if not re.fullmatch(r"\+?[0-9]{6,15}", number):
        raise DetailError("this is not one phone number.", "Write a single one, such as +31 6 12345678.")
    return number


def _language(text: str) -> str:
    if tag := _LANGUAGE.fullmatch(text.lower().replace("_", "-")):
        return "-".join([tag[1], *(part.title() if len(part) == 4 else part.upper() for part in tag[2].split("-")[1:])])
    if not all(unicodedata.category(letter)[0] in "LM" or letter in " ()-" for letter in text):
        raise DetailError("this is not a language's code or name.", "Write it as en, pt-BR or Dutch.")
    return text
