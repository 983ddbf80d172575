"""The words with which people mark an appointment as urgent, or as not."""

import re

from sooner.formats.tables.headers import header_words

_URGENT = re.compile(
    r"(?<!\bnon )(?<!\bnot )(?<!\bno )(?<!\bniet )(?<!\bnicht )(?<!\bpas )(?<!\bgeen )(?<!\bkein )"
    r"\b(urgen(t|te|cia|ce|za)|urg|stat|asap|emergen(cy|t)|immediate|expedited?|2 ?ww|(two|2) week wait|fast track"
    r"|suspected cancer|red flag|high priority|spoed\w*|cito|dring(end|lich)|notfall|eilig|prioritaire|preferente)\b"
)
_HIGH = frozenset({"high", "very high", "critical", "acute", "hoog", "acuut", "hoch", "akut", "haute"})
_HINT = re.compile(r"urg|stat|asap|emerg|immed|exped|2 ?-?w|two|fast|susp|red|high|spoed|cito|dring|notf|eil|pr[ie]")
_ROUTINE = re.compile(
    r"(\w{1,2} )?(routine|routinier|normale?|normaal|standard|standaard|regular|regulier|elective|electief|elektiv|low"
    r"|laag|niedrig|basse|baja|planned|ordinari[ao]|rutina|(non|not|no|niet|nicht) ?(urgente?|dringend|spoed))"
    r"|r|no|n|false|0|nee|nein|non"
)


def says_urgent(text: str) -> bool:
    text = text.lower()
    return text in _HIGH or (_HINT.search(text) is not None and _URGENT.search(header_words(text)) is not None)


def says_routine(text: str) -> bool:
    return _ROUTINE.fullmatch(header_words(text.lower())) is not None
