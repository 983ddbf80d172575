"""Gets hospital patients seen sooner without making anyone worse off.

    book = sooner.read_book("export.csv", hospital="hospital.toml")
    result = sooner.improve(book, run="sim")
    result.write("out")

The names in `__all__` stay compatible from release to release. docs/python.md describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sooner.books import Book, read_book
    from sooner.checking import check
    from sooner.improving import improve
    from sooner.results import Result
    from sooner.schedule.errors import InputError, SoonerError

__all__ = ["Book", "InputError", "Result", "SoonerError", "check", "improve", "read_book"]

# Every agent's process runs this file, so a name's module is imported only when the name is first used.
_MODULES = {
    "Book": "books",
    "InputError": "schedule.errors",
    "Result": "results",
    "SoonerError": "schedule.errors",
    "check": "checking",
    "improve": "improving",
    "read_book": "books",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'sooner' has no attribute {name!r}")
        return getattr(import_module(f"sooner.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
