"""What one cell's text means: an identifier, a number, a length of time, yes or no."""

import math
import re
import unicodedata

from sooner.schedule.wording import quoted


class CellError(ValueError):
    """A text cannot be read. Whoever knows its place turns this into a Fault."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}"


class NumberText(str):
    """The text of a cell that a workbook stored as a number."""

    __slots__ = ()


class DateText(str):
    """The ISO 8601 text of a cell that a workbook stored as a date, where midnight and no time are the same."""

    __slots__ = ()


# What databases and people put in a cell that has no value. An identifier is never tested against these.
NO_VALUE = frozenset({"", "-", "--", "\u2013", "\u2014", "na", "n/a", "null", "none", "nan", "nat", "\\n"})

_YES = frozenset({"yes", "y", "true", "t", "1", "1.0", "x", "on", "ja", "j", "oui", "si", "sí", "waar", "wahr", "vrai"})
_NO = frozenset({"no", "n", "false", "f", "0", "0.0", "off", "nee", "nein", "non", "onwaar", "falsch", "faux"})
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\u202a\u202c\u2060\ufeff\x1a"))
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|#+)")
_ROUNDED_IDENTIFIER = re.compile(r"\d[.,]\d+E\+\d\d", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_COMMA_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_POINT_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
_CLOCK_LENGTH = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?")
_WORDED_LENGTH = re.compile(
    r"(?:pt)?(?:([\d.,]{1,30}) ?(?:h|hrs?|hours?) ?)?(?:([\d.,]{1,30}) ?(?:m|mins?\.?|minutes?|')?)?"
)


def tidy(text: str) -> str:
    """Without stray spaces and invisible marks, and with accents in one form."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def folded(text: str) -> str:
    """The same for all spellings of a name that differ only in letter case and spacing."""
    return " ".join(tidy(text).casefold().split())


def parse_identifier(text: str) -> str:
    """The text as it is, unless a spreadsheet has destroyed it."""
    if text[0] == "#" and _SPREADSHEET_ERROR.fullmatch(text):
        raise CellError(f"{quoted(text)} is a spreadsheet error.", "Mend the formula, or type the value.")
    if "+" in text and _ROUNDED_IDENTIFIER.fullmatch(text):
        raise CellError(
            f"{quoted(text)} is a long number that a spreadsheet has rounded, so two of them may now look alike.",
            "Export the file again, with this column as text.",
        )
    if not text.isascii() and re.search("[\ud800-\udfff]", text):
        raise CellError(f"{quoted(text)} holds half of a character.", "Export the file again.")
    return text


def parse_yes_no(text: str) -> bool:
    word = folded(text)
    if word in _YES or word in _NO:
        return word in _YES
    raise CellError(f"{quoted(text)} is neither yes nor no.", "Write yes or no, or leave it blank.")


def parse_number(text: str) -> float:
    """A finite number, with a decimal point or comma. `1,234` could be either, and is refused."""
    digits = re.sub(r"(?<=\d)[ '](?=\d{3}(\D|$))", "", unicodedata.normalize("NFKC", text).replace("\u2212", "-"))
    if _COMMA_THOUSANDS.fullmatch(digits):
        if digits.count(",") == 1 and "." not in digits:
            plain, decimal = digits.replace(",", ""), digits.replace(",", ".")
            raise CellError(f"{quoted(text)} could be {plain} or {decimal}.", "Write the one that you mean.")
        digits = digits.replace(",", "")
    elif _POINT_THOUSANDS.fullmatch(digits) and not _PLAIN_NUMBER.fullmatch(digits):
        digits = digits.replace(".", "")
    digits = digits.replace(",", ".")
    if not _PLAIN_NUMBER.fullmatch(digits) or not math.isfinite(number := float(digits)):
        raise CellError(f"{quoted(text)} is not a number.", "Write a number such as 20.")
    return number


def parse_whole_number(text: str) -> int:
    number = parse_number(text)
    if not number.is_integer():
        raise CellError(f"{quoted(text)} is not a whole number.", "Write a whole number such as 2.")
    return int(number)


def parse_days(text: str) -> int:
    """A count of days: `3`, `3 days` or `6 weeks`."""
    number, unit = re.findall(r"^(.*?) ?(d|days?|w|wks?|weeks?)?$", folded(text))[0]
    try:
        days = parse_whole_number(number) * (7 if unit.startswith("w") else 1)
    except CellError:
        raise CellError(f"{quoted(text)} is not a whole number of days.", "Write a number such as 3.") from None
    if not 0 <= days <= 36_500:
        raise CellError(f"{quoted(text)} is not between 0 and 36,500 days.", "Correct it, or leave it blank.")
    return days


def parse_minutes(text: str) -> float:
    """A length of time in minutes: `20`, `20 min`, `1h30`, `1:30` (hours and minutes) or `PT1H30M`."""
    words = folded(text)
    clock = _CLOCK_LENGTH.fullmatch(words)
    if clock and not clock[3] and int(clock[1]) >= 10:
        raise CellError(f"{quoted(text)} could be hours or minutes.", "Write the number of minutes, such as 20.")
    try:
        if clock:
            minutes = int(clock[1]) * 60 + int(clock[2]) + int(clock[3] or 0) / 60
        elif (worded := _WORDED_LENGTH.fullmatch(words)) and any(worded.groups()):
            minutes = parse_number(worded[1] or "0") * 60 + parse_number(worded[2] or "0")
        else:
            minutes = parse_number(words)
    except CellError:
        raise CellError(f"{quoted(text)} is not a number of minutes.", "Write a number such as 20.") from None
    if not 0 <= minutes <= 36_500 * 1440:
        raise CellError(f"{quoted(text)} cannot be a length in minutes.", "Write a number such as 20.")
    return minutes
