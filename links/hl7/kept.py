"""Messages that could not be used. They wait for a person, and are tried again whenever the link starts."""

from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path

from sooner.agents.live import limits
from sooner.agents.table import adapter_for
from sooner.links.hl7.message import Message
from sooner.links.hl7.reading import Reader
from sooner.links.store import FILE, Store
from sooner.links.system import News
from sooner.runtime.site.store import read_whole
from sooner.schedule.wording import quoted

_TABLE = "kept"
_MOST = 1_000
_MOST_BYTES = 65_536


@dataclass(frozen=True, slots=True)
class Kept:
    at: float
    why: str
    data: str
    """Its bytes, as Latin-1."""
    whole: bool = True
    patient: str = ""
    appointment: str = ""

    def lines(self) -> list[str]:
        return [line.decode(errors="backslashreplace") for line in self.data.encode("latin-1").splitlines()]


def kept_in(folder: Path) -> dict[str, Kept]:
    """It can be read while the link runs."""
    rows = read_whole(folder / FILE).get(_TABLE, {}) if (folder / FILE).exists() else {}
    return {id: adapter_for(Kept).validate_python(row) for id, row in rows.items()}


class KeptMessages:
    def __init__(self, store: Store, news: News, reader: Reader) -> None:
        self.rows = store.table(_TABLE, Kept)
        self._news, self._reader = news, reader

    def add(self, data: bytes, message: Message | None, why: str, now: float) -> None:
        key = blake2b(data, digest_size=5).hexdigest()
        if key in self.rows and self.rows[key].why == why:
            return
        patient = self._reader.patient(message) if message else ""
        id = message.text(*self._reader.fields.appointment)[: limits.MOST_CHARACTERS] if message else ""
        self.rows[key] = Kept(now, why, data[:_MOST_BYTES].decode("latin-1"), len(data) <= _MOST_BYTES, patient, id)
        named = f"HL7 message {quoted(message.control_id)}" if message else "An HL7 message"
        text = f"{named} was refused. {why} `sooner link kept SITE {key}` shows it."
        self._news.flag(f"kept {key}", text, id if id.isprintable() and id else None)
        while len(self.rows) > _MOST:
            self.remove(next(iter(self.rows)))

    def remove(self, key: str) -> None:
        del self.rows[key]
        self._news.flag(f"kept {key}", None)

    def settle(self, appointment: str) -> None:
        """A newer message about this appointment has been read."""
        for key in [key for key, kept in self.rows.items() if kept.appointment == appointment]:
            self.remove(key)

    def forget(self, now: float) -> None:
        """The conflict stays until a person dismisses it."""
        for key in [key for key, kept in self.rows.items() if kept.at < now - limits.FEED_SECONDS]:
            del self.rows[key]
