"""One HL7 v2 message: its bytes, its fields by name, and its acknowledgement.

python-hl7 splits it. Character sets, damaged headers and escapes are dealt with here, because real messages break the
library's assumptions, and its own unescaping logs the patient's text and can be made to fill the memory.
"""

import re
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from functools import cache
from typing import Any, NamedTuple

import hl7

from sooner.schedule.clock import Clock

_CHARSETS = {
    **{f"8859/{part}": f"iso8859-{part}" for part in (*range(1, 10), 15)},
    "UNICODE UTF-8": "utf-8",
    "UTF-8": "utf-8",
    "UNICODE": "utf-8",
    "WINDOWS-1252": "cp1252",
    "ISO-8859-1": "iso8859-1",
}
_PLACE = re.compile(r"([A-Z][A-Z0-9]{2})[-.]([1-9]\d{0,2})(?:\.([1-9]\d?))?(?:\.([1-9]\d?))?")
_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(?:(\d\d)(?:(\d\d)(\.\d{1,6})?)?)?)?([+-]\d{4})?", re.ASCII)
_ERRORS = {
    100: "Segment sequence error",
    101: "Required field missing",
    102: "Data type error",
    103: "Table value not found",
    200: "Unsupported message type",
    201: "Unsupported event code",
    203: "Unsupported version id",
    207: "Application internal error",
}


class UnusableError(Exception):
    """Why a message cannot be used. The text goes back to the sender and to a person, but into no log."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code
        """From HL7 table 0357."""


class Place(NamedTuple):
    """Such as SCH-11.4."""

    segment: str
    field: int
    component: int = 1
    part: int = 1

    def __str__(self) -> str:
        return f"{self.segment}-{self.field}" + f".{self.component}" * (self.component > 1)


@cache
def place(text: str) -> Place:
    if (found := _PLACE.fullmatch(text.strip().upper())) is None:
        raise ValueError(f"{text!r} does not name a field, as SCH-11.4 does")
    return Place(found[1], *(int(number or 1) for number in found.groups()[1:]))


@dataclass(frozen=True, slots=True)
class Segment:
    fields: Any
    """An `hl7.Segment`."""
    message: "Message"

    @property
    def name(self) -> str:
        return str(self.fields[0]).strip()

    def raw(self, field: int) -> str:
        return str(self.fields[field]) if field < len(self.fields) else ""

    def repeats(self, field: int) -> int:
        return len(self.fields[field]) if field < len(self.fields) else 0

    def text(self, field: int, component: int = 1, part: int = 1, repeat: int = 0) -> str:
        """Empty where the message has nothing. `""`, HL7's word for "delete this", is given as it is."""
        node = self.fields
        for index in field, repeat, component - 1, part - 1:
            parts = [node] if isinstance(node, str) else node  # the library leaves out levels with no separator
            node = parts[index] if index < len(parts) else ""
        return self.message.unescape(str(node)).strip()

    def put(self, field: int, raw: str, component: int | None = None) -> None:
        """Replace a field, or one component of it."""
        if component is not None:
            first, repeat, rest = self.raw(field).partition(self.message.marks[2])
            parts = first.split(self.message.marks[1])
            parts += [""] * (component - len(parts))
            parts[component - 1] = raw
            raw = self.message.marks[1].join(parts) + repeat + rest
        self.fields.extend([""] * (field + 1 - len(self.fields)))
        self.fields[field] = self.message.split("ZZZ", raw, "")[1]


class Message:
    def __init__(self, text: str, encoding: str = "utf-8") -> None:
        self.encoding = encoding
        # Many senders end a segment with LF. Others have it within a text, where no segment's name follows.
        parts = re.split(r"\r|\n(?=[A-Z][A-Z0-9]{2}[^\w\s])", text)
        lines = [part.strip().replace("\n", " ") for part in parts if part.strip()]
        if not lines or not lines[0].startswith("MSH") or len(lines[0]) < 8:
            raise UnusableError(100, "It does not begin with an MSH segment.")
        bar = lines[0][3]
        marks, _, rest = lines[0][4:].partition(bar)
        # Where a backslash was lost on the way, the third mark is the one for subcomponents.
        self.marks = bar + ("^~\\&" if marks == "^~&" else marks[:4])
        """The separators of fields, components and repeats, the escape, and the separator of subcomponents."""
        if len(set(self.marks)) < 5 or any(mark.isalnum() or not "!" <= mark <= "~" for mark in self.marks):
            raise UnusableError(102, "MSH-2 does not hold four different separators.")
        body = [line for line in lines[1:] if line[3:4] == bar and line[:3] not in ("FHS", "BHS")]
        if any(line.startswith("MSH") for line in body):
            raise UnusableError(100, "It has more than one MSH segment. Send each message in a frame of its own.")
        self._parsed = hl7.parse("\r".join([f"MSH{self.marks}{bar}{rest or bar}", *body]))
        self.segments = [Segment(fields, self) for fields in self._parsed]
        self.header = self.segments[0]

    @classmethod
    def decode(cls, data: bytes, encoding: str | None = None) -> "Message":
        """By MSH-18, unless an encoding is given. With neither, bytes that are not UTF-8 are taken as Latin-1."""
        data = data.removeprefix(b"\xef\xbb\xbf").lstrip()
        fields = re.split(rb"[\r\n]", data[:4_000], maxsplit=1)[0].split(data[3:4] or b"|")
        declared = fields[17].partition(b"~")[0].decode("latin-1").strip().upper() if len(fields) > 17 else ""
        if not encoding and declared not in ("", "ASCII", *_CHARSETS) and not data.isascii():
            raise UnusableError(103, "MSH-18 names an unknown character set. Give `encoding` in the mapping file.")
        chosen = encoding or _CHARSETS.get(declared)
        try:
            return cls(data.decode(chosen or "utf-8"), chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen:
                raise UnusableError(102, f"It is not valid {chosen}. Give `encoding` in the mapping file.") from None
            return cls(data.decode("latin-1"), "latin-1")

    def __str__(self) -> str:
        return "".join(f"{segment.fields}\r" for segment in self.segments)

    def encode(self) -> bytes:
        return str(self).encode(self.encoding, "replace")

    @property
    def kind(self) -> tuple[str, str]:
        """Such as ("SIU", "S12"). Old versions give the event in EVN-1 alone."""
        return self.header.text(9).upper(), (self.header.text(9, 2) or self.text("EVN-1")).upper()

    @property
    def control_id(self) -> str:
        return self.header.text(10)

    def all(self, *names: str) -> Iterator[Segment]:
        return (segment for name in names for segment in self.segments if segment.name == name)

    def text(self, *places: str) -> str:
        """The first of these fields that has a value."""
        return self.found(*places)[1]

    def found(self, *places: str) -> tuple[str, str]:
        """The same, with the name of the field."""
        for name in places:
            where = place(name)
            for segment in self.all(where.segment):
                if (text := segment.text(*where[1:])) not in ("", '""'):
                    return name, text
        return "", ""

    def escape(self, text: str) -> str:
        escape = self.marks[3]
        codes = {ord(mark): f"{escape}{code}{escape}" for mark, code in zip(self.marks, "FSRET", strict=True)}
        return "".join(letter if letter.isprintable() else " " for letter in text).translate(codes)

    def unescape(self, text: str) -> str:
        if self.marks[3] not in text:
            return text
        plain = dict(zip("FSRET", self.marks, strict=True))

        def meaning(found: re.Match[str]) -> str:
            if found[2]:
                return bytes.fromhex(found[2]).decode(self.encoding, "replace")
            return plain.get(found[1], " " if found[1].startswith(".") else "")

        escape = re.escape(self.marks[3])
        return re.sub(rf"{escape}([FSRETHN]|\.br|X((?:[0-9A-Fa-f]{{2}})+)){escape}", meaning, text)

    def answer(self, kind: tuple[str, ...], now: float, clock: Clock) -> "Message":
        """A message with only a header, addressed to this one's sender."""
        header, bar = self.header, self.marks[0]
        version = header.raw(12) or "2.5.1"
        fields = [
            header.raw(5) or "sooner",
            header.raw(6),
            header.raw(3),
            header.raw(4),
            time_text(now, clock, True),
            "",
        ]
        fields += [self.marks[1].join(kind[: 2 if version == "2.3" else 3]), secrets.token_hex(10)]
        fields += [header.raw(11) or "P", version, *([""] * 5 + [header.raw(18)] if header.raw(18) else ())]
        return Message(f"MSH{self.marks}{bar}{bar.join(fields)}", self.encoding)

    def add(self, *fields: str) -> None:
        self.segments.append(Segment(self.split(*fields), self))

    def split(self, *fields: str) -> Any:
        """An `hl7.Segment` with this message's separators."""
        return hl7.parse(f"MSH{self.marks}{self.marks[0] * 2}\r{self.marks[0].join(fields)}")[1]


def acknowledgement(
    data: bytes, message: Message | None, error: UnusableError | None, now: float, clock: Clock
) -> bytes:
    """AA once it is stored. AR is for a kind of message that we never take, and AE for a fault in its content."""
    message = message or _header_of(data)
    ack = message.answer(("ACK", message.escape(message.kind[1]), "ACK"), now, clock)
    if error is None:
        ack.add("MSA", "AA", message.header.raw(10))
        return ack.encode()
    text, code = ack.escape(str(error)), (str(error.code), _ERRORS[error.code], "HL70357")
    ack.add("MSA", "AR" if error.code >= 200 else "AE", message.header.raw(10), text)
    if message.header.text(12) < "2.5":
        ack.add("ERR", ack.marks[1] * 3 + ack.marks[4].join(code))
    else:
        ack.add("ERR", "", "", ack.marks[1].join(code), "E", "", "", "", text)
    return ack.encode()


def _header_of(data: bytes) -> Message:
    """As much of an unreadable message as shows its sender which one is meant."""
    line = re.split(rb"[\r\n]", data[:4_000].lstrip(), maxsplit=1)[0].decode("latin-1")
    try:
        return Message(line, "latin-1")
    except UnusableError:
        return Message("MSH|^~\\&|" + (line.split("|", 2)[-1] if line.startswith("MSH|") else "|"), "latin-1")


def parse_time(text: str) -> tuple[datetime, bool]:
    """The time, with its offset if it has one, and whether it has an hour. Raises ValueError."""
    if (found := _TIME.fullmatch(text)) is None:
        raise ValueError(text)
    year, month, day, hour, minute, second = (int(number or 0) for number in found.groups()[:6])
    if not 1900 <= year <= 2200:
        raise ValueError(text)
    zone = None
    if offset := found[8]:
        zone = timezone(timedelta(hours=int(offset[1:3]), minutes=int(offset[3:])) * (-1 if offset[0] == "-" else 1))
    return datetime(year, month, day, hour, minute, second, int(float(found[7] or 0) * 1e6), zone), found[4] is not None


def time_text(instant: float, clock: Clock, offset: bool) -> str:
    """A time that the clocks repeat always has its offset."""
    local = clock.local(int(instant))
    repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    return local.strftime("%Y%m%d%H%M%S%z" if offset or repeated else "%Y%m%d%H%M%S")
