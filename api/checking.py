"""`sooner.check`."""

from typing import TypedDict, Unpack

from sooner.books import Book, loaded_of
from sooner.formats.inputs import Loaded, RuleChoices
from sooner.keywords import checked
from sooner.schedule.diary import Breach


class Finding(TypedDict):
    appointment: str
    rule: str
    other: str | None
    """The other appointment that the rule concerns."""
    text: str


def check(book: Book, before: Book | None = None, **rules: Unpack[RuleChoices]) -> list[Finding]:
    """The rules that a book breaks, or with `before`, every way in which it is worse than that. Empty if all is well.

    The rules are those with which the earlier book was read, then any that were given to `improve`, then these.
    """
    choices = checked("check", RuleChoices, rules)
    after = loaded_of(book, choices)
    earlier = None if before is None else loaded_of(before, {**book._choices, **choices})
    return [finding_of(breach) for breach in breaches_of(after, earlier)]


def breaches_of(book: Loaded, before: Loaded | None) -> list[Breach]:
    if before is None:
        return book.book.breaches()
    return before.book.objections(book.source.comparable_to(before.source, book.book.appointments))


def finding_of(breach: Breach) -> Finding:
    return Finding(
        appointment=breach.appointment, rule=breach.reason.value, other=breach.other, text=breach.reason.text
    )
