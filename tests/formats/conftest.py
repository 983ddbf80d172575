import textwrap

import pytest

from sooner.formats.book.reading import read_book
from sooner.formats.tables.table import ReadOptions
from sooner.schedule.clock import Clock
from sooner.schedule.errors import InputError
from sooner.schedule.hospital import Hospital


@pytest.fixture
def file(tmp_path):
    """Write text (dedented) or bytes to a scratch file."""

    def write(content, name="book.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).lstrip("\n").encode())
        return path

    return write


@pytest.fixture
def book(file):
    """Read a book from its content."""

    def read(content, hospital=None, name="book.csv", **options):
        hospital = Hospital(Clock(hospital)) if isinstance(hospital, str) else hospital
        return read_book(file(content, name), hospital, ReadOptions(**options))

    return read


@pytest.fixture
def refusal():
    """The whole message with which a call is refused."""

    def message(call, *arguments, **options):
        with pytest.raises(InputError) as caught:
            call(*arguments, **options)
        return str(caught.value)

    return message


@pytest.fixture
def times():
    """Each appointment's local start and end, as text."""

    def show(read):
        clock = read.hospital.clock
        return [
            f"{clock.show(a.slot.start)} to {clock.show(a.slot.end)}"
            if a.slot.timed
            else f"{clock.show(a.slot.start, timed=False)} +{a.days}"
            for a in read.appointments
        ]

    return show
