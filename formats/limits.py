"""How much input is taken. Each limit lies well above a large hospital's year."""

from pathlib import Path

from sooner.schedule.errors import Fault, InputError

MEGABYTE = 1_000_000

TABLE_BYTES = 2_000 * MEGABYTE
UNPACKED_WORKBOOK_BYTES = 2_000 * MEGABYTE
CALENDAR_BYTES = 20 * MEGABYTE
TOML_BYTES = 5 * MEGABYTE
ROWS = 5_000_000
COLUMNS = 1_000
CELL_CHARACTERS = 131_072
VALUE_CHARACTERS = 1_000
NESTING = 64
OCCURRENCES = 100_000
FAULTS = 1_000


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content. One that is too large is refused unread."""
    too_large = Fault(
        str(path), f"the file is larger than the limit of {limit // MEGABYTE:,} MB.", "Export a shorter period."
    )
    try:
        if path.stat().st_size > limit:
            raise InputError(too_large)
        with path.open("rb") as file:
            # A pipe has no size, so the limit is also kept while reading.
            data = file.read() if path.is_file() else file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(Fault(str(path), "there is no such file.", "Check the name and the folder.")) from None
    except IsADirectoryError:
        raise InputError(Fault(str(path), "this is a folder.", "Name a file in it.")) from None
    except OSError as error:
        raise InputError(Fault(str(path), f"{error.strerror}.", "Check the path and its permissions.")) from None
    except ValueError:
        raise InputError(Fault(repr(str(path)), "this cannot be a file's name.", "Check the path.")) from None
    if len(data) > limit:
        raise InputError(too_large)
    return data


def too_many_rows(path: Path) -> InputError:
    return InputError(Fault(str(path), f"there are more rows than the limit of {ROWS:,}.", "Export a shorter period."))
