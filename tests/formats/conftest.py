import json
import textwrap

import pytest

import sooner
from sooner.checking import breaches_of
from sooner.formats.book.output import write_book
from sooner.formats.book.reading import read_book
from sooner.formats.inputs import load_later_book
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


@pytest.fixture
def moves(file, tmp_path):
    """Improve a book as a user would, and give each appointment's new start. What is written must pass the check."""

    def improve(content, name="book.csv", *, hospital=None, patients=None, **options):
        options = {"today": "2027-03-01", "max_delay_days": 365} | options
        if hospital:
            options["hospital"] = file('timezone = "UTC"\n' + textwrap.dedent(hospital), "hospital.toml")
        if patients:
            options["patients"] = file(patients, "patients.csv")
        before = sooner.read_book(file(content, name), **options)
        result = sooner.improve(before)
        loaded = result._loaded
        for written in "out.csv", "out.json":
            write_book(tmp_path / written, result._run.appointments, loaded.book.hospital, loaded.source)
            assert breaches_of(load_later_book(tmp_path / written, loaded), loaded) == []
        improve.notes = "\n".join(before.notes)
        improve.lines = (tmp_path / "out.csv").read_text().splitlines()
        improve.resources = [entry["resource"] for entry in json.loads((tmp_path / "out.json").read_text())["entry"]]
        return {change["appointment"]: change["new_start"][5:16].replace("T", " ") for change in result.changes}

    return improve
