"""The name under which experiments import `improve`. The code is in runtime/local/."""

from sooner.runtime.local.improve import Result, book_first, improve

__all__ = ["Result", "book_first", "improve"]
