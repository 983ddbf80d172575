"""Pieces of the sentences that users read."""

import difflib
from collections.abc import Iterable, Sequence


def quoted(text: object, width: int = 60) -> str:
    """A user's text as a message shows it: short, on one line, and with nothing that a terminal would obey."""
    text = str(text)
    shown = text if len(text) <= width else text[: width - 3] + "..."
    return f'"{printable(shown)}"'


def listed(items: Sequence[object], last: str = "and", most: int = 8) -> str:
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        return f"{', '.join(words)} {last} {len(items) - most:,} more"
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `word` is most likely a slip for."""
    by_folded = {choice.casefold(): choice for choice in choices}
    found = difflib.get_close_matches(word[:100].casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[found[0]] if found else None


def printable(text: str) -> str:
    """With nothing that a terminal would obey, and on one line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def span_of_days(days: float) -> str:
    if 0 < days < 1 / 24:
        return counted(max(round(days * 24 * 60), 1), "minute")
    amount, unit = (days * 24, "hour") if 0 < days < 1 else (days, "day")
    number = f"{amount:,.1f}".removesuffix(".0")
    return f"{number} {unit}{'' if number == '1' else 's'}"
