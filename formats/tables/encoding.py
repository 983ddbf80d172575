"""Bytes to text, in whatever encoding a user's system saved them."""

import codecs
import re
import unicodedata
from pathlib import Path

from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import listed, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {b"%PDF": "a PDF", b"\x1f\x8b": "a gzip archive", b"PK\x03\x04": "a zip archive", b"SQLite f": "a database"}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949", "cp850", "mac_roman", "big5", "cp1253", "cp1256")
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*+[\x80-\xff][A-Za-z\x80-\xff]*")
_WESTERN_SIGNS = "\u00a0\u00ad\u00b4\u2013\u2014\u2018\u2019\u201c\u201d\u201e\u2026\u2022€£§°µ®©™«»±½¼¾²·ºª\u00d7"
SAVE_AS_UTF8 = "Save the file as UTF-8."


def decode(data: bytes, path: Path, notes: list[str], code_page: str | None = None, *, can_ask: bool = False) -> str:
    """The text of a file. A guess is told in `notes`.

    `code_page` only counts for a file that is not Unicode, so that the flags that read an old export also read our
    output. `can_ask` says that the command has an --encoding option.
    """
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(Fault(str(path), f"this is {what}, not a text file.", "Unpack it or export it as text."))
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        return data.decode(marked or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        if marked and marked != "utf-8-sig":
            cause = f"the file starts as {marked.upper()}, but is damaged or cut short at byte {error.start:,}."
            raise InputError(Fault(str(path), cause, "Export it again.")) from None
        line = data.count(b"\n", 0, error.start) + 1
    data = data.removeprefix(codecs.BOM_UTF8)
    place = f"{path}, line {line}"
    if code_page:
        return _decode_as_told(data, path, code_page)
    if data.count(0, 0, 4096) > 8:
        raise InputError(Fault(str(path), "this is not a text file.", "Export it as CSV or xlsx."))
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(data[: _sample_end(data)])))[:2000]
    damaged = [word for word in words if _try(word, "utf-8") is None]
    mixed = bool(marked) or len(damaged) * 2 <= len(words)
    guess = "cp1252" if _looks_western(damaged) else None if mixed else _detected(words)
    text = guess and (_mend(data) if mixed else _try(data, guess))
    if not guess or not text:
        sample = max(damaged[:20], key=len, default=b"")
        pages: dict[str, str] = {}
        for page in _CODE_PAGES:
            pages.setdefault(_try(sample, page) or "", page)
        readings = [f"{quoted(word, 24)} ({page})" for word, page in pages.items() if word]
        remedy = "Pass --encoding with the right one, or save the file as UTF-8." if can_ask else SAVE_AS_UTF8
        raise InputError(Fault(place, f"this is not UTF-8, and could be {listed(readings[:8], 'or')}.", remedy))
    remedy = "pass --encoding" if can_ask else "save the file as UTF-8"
    example = quoted(damaged[0].decode(guess, "replace"))
    notes.append(f"{place}: this is not UTF-8, and was read as {guess}, giving {example}. If that is wrong, {remedy}.")
    return text


def _sample_end(data: bytes) -> int:
    """A megabyte past the first byte that is not UTF-8, at the end of a line."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        end = data.find(b"\n", error.start + 1_000_000)
        return end if end > 0 else len(data)
    return len(data)


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_as_told(data: bytes, path: Path, code_page: str) -> str:
    try:
        return data.decode(code_page)
    except LookupError:
        remedy = f"Name one such as {listed(_CODE_PAGES[:5], 'or')}."
        raise InputError(Fault("--encoding", f"{quoted(code_page)} is not an encoding.", remedy)) from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        cause = f"this is not {code_page} text."
        raise InputError(Fault(f"{path}, line {line}", cause, "Pass another --encoding.")) from None


def _try(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _mend(data: bytes) -> str:
    """UTF-8 in which another program left a few Windows letters."""
    text = data.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _looks_western(words: list[bytes]) -> bool:
    """Western languages put an accent on a letter here and there; other scripts fill whole words with high bytes."""

    def plausible(word: str | None) -> bool:
        if word is None or re.search(r"[^\x00-\x7f]{3}|[a-z][À-ÞŸŠŽŒ]|[£§±¼½¾][^\W\d]", word):
            return False
        foreign = [letter for letter in word if not letter.isascii() and letter not in _WESTERN_SIGNS]
        if len(foreign) > 1 and len(foreign) == len(word):
            return False
        return all(unicodedata.category(letter) in ("Ll", "Lu") and letter != "ƒ" for letter in foreign)

    return bool(words) and sum(plausible(_try(word, "cp1252")) for word in words) >= 0.95 * len(words)


def _detected(words: list[bytes]) -> str | None:
    """The code page, where there is enough text to tell and one reading stands out."""
    sample = b" ".join(words)
    if len(sample) < 100:
        return None
    from charset_normalizer import from_bytes

    matches = list(from_bytes(sample, cp_isolation=list(_CODE_PAGES)))
    if not matches or matches[0].coherence < 0.3:
        return None
    best = matches[0]
    rivals = [other for other in matches[1:] if other.chaos <= best.chaos and other.coherence > best.coherence - 0.15]
    return None if rivals else best.encoding
