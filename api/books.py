"""`sooner.read_book`, and the book that it returns."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from sooner.formats.book.output import book_row
from sooner.formats.inputs import Loaded, Records, RuleChoices, RuleOptions, load_book, with_choices
from sooner.keywords import checked
from sooner.schedule.wording import counted

Record = dict[str, str | int | float | bool | None]


class Book:
    """An appointment book with its hospital, its patients' wishes and its rules. `read_book` makes one."""

    def __init__(self, loaded: Loaded, choices: RuleChoices | None = None) -> None:
        self._loaded = loaded
        self._choices = choices or {}
        """In an improved book, the rules that were given to `improve`, by which `check` then judges it."""

    @property
    def appointments(self) -> list[Record]:
        """Flat records, under sooner's column names."""
        book = self._loaded.book
        return [{**book_row(appointment, book.hospital.clock)} for appointment in book.appointments]

    @property
    def notes(self) -> list[str]:
        """How the files were understood, and what is doubtful in them: what the commands print to stderr."""
        return list(dict.fromkeys(self._loaded.notes))

    def __len__(self) -> int:
        return len(self._loaded.book.appointments)

    def __repr__(self) -> str:
        return f"<sooner.Book of {counted(len(self), 'appointment')}, with {counted(len(self.notes), 'note')}>"


def read_book(source: str | PathLike[str] | Records | Any, /, **options: Unpack[RuleOptions]) -> Book:
    """Read a book from a file, a FHIR folder, a data frame, or records: one mapping for each row.

    The keywords are the flags that `sooner improve --help` lists under "Rules" and "Reading files", such as
    `hospital="hospital.toml"`, `patients="patients.csv"`, `today="2027-03-01"` and `column={"patient": "MRN"}`.
    Raises `InputError`, with every fault that was found.
    """
    given = Path(source) if isinstance(source, str | PathLike) else source
    return Book(load_book(given, checked("read_book", RuleOptions, options)))


def loaded_of(book: Book, choices: RuleChoices) -> Loaded:
    """What a book holds, under further choices of rules."""
    if not isinstance(book, Book):
        raise TypeError(f"A {type(book).__name__} is not a book. Read it with sooner.read_book first.")
    return replace(book._loaded, book=with_choices(book._loaded.book, choices))
