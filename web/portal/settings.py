"""What the operator tells the portal when starting it."""

from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

from sooner.schedule.clock import DAY_MINUTES, Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.spans import Span


@dataclass(frozen=True, slots=True)
class Settings:
    public_url: str
    """Where patients reach it, without a final slash."""
    hospital_name: str = ""
    hospital_phone: str = ""
    language: str = "en"
    """For a patient whose own is unknown, or has no translation."""
    translations: Path | None = None
    link_days: float = 30
    quiet_hours: tuple[Span, ...] = ((21 * 60, 32 * 60),)
    """In minutes after midnight. One that runs overnight ends after `DAY_MINUTES`."""
    calling_code: str = ""

    def is_quiet(self, instant: float, clock: Clock) -> bool:
        local = clock.local(int(instant))
        minute = local.hour * 60 + local.minute
        return any(first <= m < stop for first, stop in self.quiet_hours for m in (minute, minute + DAY_MINUTES))


def checked_public_url(text: str) -> str:
    """A link is as good as a password, so it may travel unencrypted only within this machine."""
    remedy = "Give the address at which patients reach the portal, such as https://appointments.example.org."
    try:
        url = urlsplit(text)
        plain = text.isascii() and text.isprintable() and not set(text) & set(' ?#@"<>\\%') and url.port != 0
    except ValueError:
        plain = False
    if not plain or url.scheme not in ("http", "https") or not url.hostname:
        raise InputError(Fault("--public-url", "this is not a plain web address.", remedy))
    if url.scheme == "http" and not _is_loopback(url.hostname):
        remedy = "Put a TLS proxy before the portal, and give its https address."
        raise InputError(Fault("--public-url", "http is allowed on loopback only, since links are secret.", remedy))
    return url.geturl().rstrip("/")


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
