"""Patients' ids that are easily typed for one another, such as MRN1005, mrn-1005 and MRN1O05.

Ids look alike if they are equal apart from case, spaces, punctuation, leading zeros, O/0 and I/l/1.
"""

import re
import unicodedata

_AS_DIGITS = str.maketrans("oil", "011")
_PUNCTUATION = re.compile(r"[\W_]+")
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")


class LookAlikes:
    """An index of ids, so that a booking need not compare its own with each of them."""

    def __init__(self) -> None:
        self._ids: dict[str, list[str]] = {}

    def add(self, id: str) -> None:
        for shape in _shapes(id):
            if id not in self._ids.setdefault(shape, []):
                self._ids[shape].append(id)

    def like(self, id: str) -> list[str]:
        """It includes the id itself, if that was added."""
        return sorted({other for shape in _shapes(id) for other in self._ids.get(shape, ())})


def _shapes(id: str) -> set[str]:
    """Which zeros lead depends on where a number begins: 12-03 is like 12-3, and also like 1203."""
    text = unicodedata.normalize("NFKC", id).casefold()
    spellings = text, text.translate(_AS_DIGITS), _PUNCTUATION.sub("", text).translate(_AS_DIGITS)
    return {_PUNCTUATION.sub("", _LEADING_ZEROS.sub("", spelling)).translate(_AS_DIGITS) for spelling in spellings}
