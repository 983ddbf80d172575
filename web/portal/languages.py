"""Pages and messages in the patient's language: gettext catalogues for the words, and Babel for dates and times.

A catalogue is read from its .po source, so a hospital adds a language, or changes a wording, with no compiler.
"""

import io
import re
from contextlib import suppress
from datetime import date
from gettext import GNUTranslations, NullTranslations
from pathlib import Path

from babel import Locale, UnknownLocaleError
from babel.core import get_global
from babel.dates import format_date, format_skeleton, format_time, get_day_names
from babel.messages.mofile import write_mo
from babel.messages.pofile import PoFileError, read_po
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from sooner.schedule.appointment import Slot
from sooner.schedule.clock import Clock
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import listed, quoted

_FOLDER = Path(__file__).parent
_PLACEHOLDER = re.compile(r"%\(\w+\)s|%.?")


class Language:
    def __init__(self, tag: str, words: NullTranslations) -> None:
        self.tag = tag
        self.gettext = words.gettext
        self._locale = _locale(tag)
        self.direction = self._locale.text_direction
        self.pages = Environment(
            loader=FileSystemLoader(_FOLDER / "templates"),
            autoescape=True,
            extensions=["jinja2.ext.i18n"],
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self.pages.policies["ext.i18n.trimmed"] = True
        self.pages.install_gettext_translations(words, newstyle=True)  # type: ignore[attr-defined]
        self.pages.globals["language"] = self

    def day(self, day: int) -> str:
        """Monday 8 March 2027."""
        return format_date(date.fromordinal(day), "full", self._locale)

    def month(self, day: int) -> str:
        return format_skeleton("yMMMM", date.fromordinal(day), locale=self._locale)

    def weekday(self, number: int) -> str:
        return str(get_day_names("wide", "stand-alone", self._locale)[number])

    def moment(self, instant: float, clock: Clock) -> str:
        time = format_time(clock.local(int(instant)).time(), "short", locale=self._locale)
        return self.gettext("%(day)s at %(time)s") % {"day": self.day(clock.day(int(instant))), "time": time}

    def when(self, slot: Slot, clock: Clock) -> str:
        return self.moment(slot.start, clock) if slot.timed else self.day(clock.day(slot.start))


class Languages:
    def __init__(self, default: str = "en", folder: Path | None = None) -> None:
        """A catalogue in `folder` goes before ours for the same language."""
        if folder is not None and not any(folder.glob("*.po")):
            raise InputError(Fault(str(folder), "there is no .po file here.", "Name a folder with one such as de.po."))
        self._words: dict[str, NullTranslations] = {"en": NullTranslations()}
        for path in [*(_FOLDER / "locales").glob("*.po"), *(folder.glob("*.po") if folder else ())]:
            words, tag = _read_catalogue(path), path.stem.replace("_", "-").lower()
            words.add_fallback(self._words.get(tag, NullTranslations()))
            self._words[tag] = words
        self._tags_by_name = {
            name.casefold(): tag
            for tag in sorted(self._words, reverse=True)
            for name in (_locale(tag).get_language_name(), _locale(tag).get_language_name("en"))
            if name and tag.partition("-")[0] == _locale(tag).language
        }
        self._made: dict[str, Language] = {}
        if (language := self._translated(default)) is None:
            remedy = f"Use {listed(sorted(self._words), 'or')}, or add a catalogue with --translations."
            raise InputError(Fault("--language", f"there is no translation for {quoted(default)}.", remedy))
        self.default = language

    def closest(self, tag: str) -> Language:
        return self._translated(tag) or self.default

    def _translated(self, tag: str) -> Language | None:
        """`nl-BE` takes the Dutch words, and Belgium's way of writing dates."""
        aliases = get_global("language_aliases")  # such as nld and dut, which record systems send
        tag = (self._tags_by_name.get(tag.casefold()) or aliases.get(tag, tag)).replace("_", "-")
        words = self._words.get(tag.lower()) or self._words.get(tag.lower().partition("-")[0])
        if words and tag not in self._made:
            self._made[tag] = Language(tag, words)
        return self._made.get(tag)


def _locale(tag: str) -> Locale:
    """Plain `en` puts the day before the month and uses the 24-hour clock. `en-US` does not."""
    for name in tag, tag.partition("-")[0]:
        with suppress(UnknownLocaleError, ValueError):
            return Locale.parse("en-GB" if name == "en" else name, sep="-")
    return Locale("en", "GB")


def _read_catalogue(path: Path) -> GNUTranslations:
    """A slip in a placeholder is refused now, since it would otherwise break a patient's page."""
    try:
        with path.open("rb") as file:
            catalogue = read_po(file, abort_invalid=True)
    except (PoFileError, ValueError, LookupError) as error:
        raise InputError(Fault(str(path), f"it is not a gettext catalogue ({error}).", "Save it as UTF-8.")) from None
    faults = []
    for message in catalogue:
        sources = [message.id] if isinstance(message.id, str) else list(message.id)
        texts = [message.string] if isinstance(message.string, str) else list(message.string or ())
        known = {"%%", *_PLACEHOLDER.findall(" ".join(sources))}
        if message.id and (strange := set(_PLACEHOLDER.findall(" ".join(texts))) - known):
            cause = f"the translation of {quoted(sources[0])} has {listed(sorted(strange))}, and the English does not."
            faults.append(Fault(f"{path}, line {message.lineno}", cause, "Copy each %(name)s exactly. Write % as %%."))
    if faults:
        raise InputError(*faults)
    write_mo(compiled := io.BytesIO(), catalogue)
    return GNUTranslations(io.BytesIO(compiled.getvalue()))
