"""Closures as people write them."""

from datetime import date

import pytest

from sooner.formats.settings.hospital import read_hospital

RESOURCES = """
[departments.oncology.resources.Chemo]
per_day = 1
days = "mon-fri"
site = "East"
[departments.radiology.resources."MRI 1"]
kind = "MRI"
slot_minutes = 30
days = "mon-fri"
"""
WEEK = [5, 6, 7, 8, 9]


@pytest.fixture
def closed(file):
    """For each resource, its closed days of April 2027 and its closed parts of days."""

    def read(table="", entry='"closed.csv"', notes=None, zone=None):
        file(table, "closed.csv")
        path = file(f'timezone = "Europe/Amsterdam"\nholidays = {entry}\n{RESOURCES}', "hospital.toml")
        hospital = read_hospital(path, notes, zone)
        show = hospital.clock.show
        return {
            name: [day - date(2027, 3, 31).toordinal() for day in sorted(resource.closed)]
            + [f"{show(start)[8:]} to {show(end)[8:]}" for start, end in resource.closures]
            for name, resource in hospital.resources.items()
        }

    return read


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("Start,End,Reason\n2027-04-05,2027-04-09,Works", WEEK),
        ("Reden;Van;Tot en met\nVerbouwing;05-04-2027;09-04-2027\nFeest;27-04-2027;", [*WEEK, 27]),
        ("Closed days 2027\n\nFrom\tUntil\n2027-04-05 00:00:00\t2027-04-09 00:00:00\nTotal: 1\t", WEEK),
        ("2027-04-05,2027-04-09", WEEK),
        ("Works,5-9 April 2027", WEEK),
        ("April 5-9, 2027", WEEK),
        ("5 April - 9 April 2027", WEEK),
        ("2027-04-05 to 2027-04-09", WEEK),
        ("Date,Days\n2027-04-05,5", WEEK),
        ("2027-04-05,Spring day\n2027-04-06,Second day", [5, 6]),
        ("Spring day,2027-04-05\n# moved\nSecond day,2027-04-06", [5, 6]),
        ("5 April 2027\n6. April 2027", [5, 6]),
        ("April 5, 2027\nTuesday, April 6, 2027", [5, 6]),
        ("2027-04-05,2027-04-07,2027-04-09", [5, 7, 9]),
        ("Order,Date,Created\n46500,2027-04-05,2027-01-01", [5]),
        ("Date,Observed\n2027-04-03,2027-04-05", [3, 5]),
        ("date\n46482", [5]),
        ("date", []),
        ("Date,From,To\n2027-04-12,09:00,10:00\n2027-04-13,,", [13, "12 09:00 to 12 10:00"]),
        ("2027-04-12,1:00-2:30 PM,Training", ["12 13:00 to 12 14:30"]),
        ("Start,End\n2027-04-12 22:00,2027-04-13 06:00", ["12 22:00 to 13 06:00"]),
        ("Start,End\n2027-04-12 09:00,10:00", ["12 09:00 to 12 10:00"]),
        ("Date,Time\n2027-04-12,13:00", [12]),
    ],
)
def test_any_layout_is_read_by_its_values(closed, table, expected):
    assert closed(table) == {"Chemo": expected, "MRI 1": expected}


@pytest.mark.parametrize(
    "entry",
    [
        '"2027-04-12T09:00..2027-04-12T10:00"',
        '"2027-04-12 09:00-10:00"',
        '"12 April 2027 9:00 to 10:00"',
        '"2027-04-12T07:00Z/2027-04-12T08:00Z"',
        "{ from = 2027-04-12T09:00:00, to = 2027-04-12T10:00:00 }",
    ],
)
def test_one_closed_hour_leaves_the_rest_of_the_day_open(closed, entry):
    assert closed(entry=entry)["MRI 1"] == ["12 09:00 to 12 10:00"]


def test_closed_hours_go_by_the_zone_that_overrides_the_file(closed):
    assert closed(entry='"2027-04-12 09:00-10:00"', zone="Asia/Tokyo")["MRI 1"] == ["12 09:00 to 12 10:00"]


@pytest.mark.parametrize(
    ("table", "chemo", "mri"),
    [
        ("Date,Resource\n2027-04-05,mri1\n2027-04-06,\n2027-04-07,All rooms", [6, 7], [5, 6, 7]),
        ("Date,Scanner\n2027-04-05,MRI", [], [5]),
        ("Date,Room\n2027-04-05,MRI 1; Chemo", [5], [5]),
        ("Datum,Locatie\n2027-04-05,east\n2027-04-06,Nederland", [5, 6], [6]),
        ("radiology,2027-04-05,Service", [], [5]),
    ],
)
def test_a_row_that_names_a_resource_closes_only_that(closed, table, chemo, mri):
    assert closed(table) == {"Chemo": chemo, "MRI 1": mri}


def test_a_resource_that_the_hospital_lacks_is_named(closed):
    notes = []
    assert closed("Date,Resource\n2027-04-05,Chemmo", notes=notes) == {"Chemo": [], "MRI 1": []}
    assert 'row 2: "Chemmo" is not in the hospital file, so this closes nothing. If it is "Chemo"' in notes[0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("2027-02-30\n2027-04-05", 'row 1: "2027-02-30" is not a day on the calendar'),
        ("date\n2027-04-05\nEaster", "row 3: this row has no date"),
        ("Start,End\n2027-04-09,2027-04-05", "ends before it starts"),
        ("05/04/2027", "Write the year first"),
        ("Easter\nChristmas", "there are no dates in it"),
    ],
)
def test_a_row_that_cannot_be_read_is_never_skipped(closed, refusal, table, cause):
    assert cause in refusal(closed, table)
