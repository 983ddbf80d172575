"""Rows that are not plain appointments: other statuses, blocked time, free time, and rows with no length."""

import pandas
import pytest

import sooner
from sooner.formats.book.reading import read_records
from sooner.formats.rows.statuses import parse_status

HEAD = "patient,resource,start,minutes,status\n"
MONDAYS = '[departments.d.resources.CT]\nslot_minutes = 30\nhours = { mon = ["09:00-11:00"] }'


@pytest.mark.parametrize(
    ("meaning", "words"),
    [
        (
            "cancelled",
            ["x Canceled", "% Canceled < 24h", "3 - CANCELLED", "Annulé", "Cancelled (patient ill)", "storniert"],
        ),
        ("booked", ["- None", "* Reminder done", "Confirmé", "gebucht"]),
        ("no-show", ["? No show", "DNA", "noshow"]),
        (
            "unknown",
            ["x", "Rescheduled", "Not cancelled", "Cancellation requested", "cancelled?", "Cancelled - reinstated"],
        ),
    ],
)
def test_what_a_status_means(meaning, words):
    assert {parse_status(word).value for word in words} == {meaning}


def test_an_unknown_status_neither_moves_nor_frees_a_slot_until_it_is_explained(moves):
    text = HEAD + "p,CT,2027-04-12 09:00,30,Z9\n,CT,2027-04-05 09:00,30,Z9\nq,CT,2027-05-10 09:00,30,\n"
    assert moves(text, use_cancelled=True) == {}
    assert '--status "Z9=booked"' in moves.notes
    assert moves(text, status="z9=cancelled", use_cancelled=True) == {"row-4": "04-05 09:00"}
    assert moves(text, status={"Z9": "free"}) == {"row-4": "04-05 09:00"}


def test_an_unknown_status_does_not_lengthen_a_plan(moves):
    text = HEAD + "p,CT,2027-04-05 09:00,30,\np,MRI,2027-05-15 09:00,30,Bumped\nq,CT,2027-05-10 09:00,30,\n"
    assert moves(text, min_gap_days=1) == {}
    assert len(moves(text, min_gap_days=1, status="bumped=booked")) == 2


def test_a_meaning_that_does_not_exist_is_refused(book, refusal):
    assert '"gone" is not something' in refusal(book, HEAD + "p,CT,2027-04-05,,x\n", statuses={"x": "gone"})


@pytest.mark.parametrize("header", ["Outcome", "Statut", "x"])
def test_statuses_are_found_under_any_header(book, header):
    read = book(f"patient,resource,start,{header}\np,CT,2027-04-05,Cancelled\nq,CT,2027-04-06,Booked\n")
    assert ([a.patient for a in read.appointments], [a.patient for a in read.cancelled]) == (["q"], ["p"])
    assert read.place(read.cancelled[0].id).endswith("row 2")


def test_a_cancelled_slot_is_free_only_on_request_once_and_if_nobody_took_it(moves):
    text = HEAD + (
        "a,CT,2027-04-05 09:00,30,cancelled\nb,CT,2027-04-05 09:00,30,cancelled\nc,CT,never,,cancelled\n"
        "d,CT,2027-03-22 09:00,30,cancelled\ne,CT,2027-03-22 09:15,30,arrived\n"
        "p,CT,2027-05-03 09:00,30,\nq,CT,2027-05-03 10:00,30,\n"
    )
    assert moves(text) == {}
    assert [start for start in moves(text, use_cancelled=True).values() if start < "05"] == ["04-05 09:00"]


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (",CT,2027-03-08 09:00,60,", "03-08 10:00"),
        ("Lunch,CT,2027-03-08 09:15,20,booked", "03-08 10:00"),
        ("NULL,CT,2027-03-08 09:00,,blocked", "03-08 09:30"),
        (",CT,2027-03-08,,Leave", "03-15 09:00"),
        (",,2027-03-08,,Holiday", "03-15 09:00"),
    ],
)
def test_a_row_with_no_patient_blocks_its_time(moves, block, expected):
    assert moves(f"{HEAD}{block}\np,CT,2027-05-03 09:00,30,\n", hospital=MONDAYS) == {"row-3": expected}


def test_a_block_covers_free_rows_and_nobody_inherits_a_slot_in_it(moves):
    text = HEAD + (
        ",CT,2027-04-05 09:00,90,free\n,CT,2027-04-05 08:00,120,\np,CT,2027-05-03 09:00,30,\n"
        ",CT,2027-04-26,,\nq,CT,2027-04-26 09:00,30,\n"
    )
    assert moves(text) == {"row-4": "04-05 10:00"}
    assert "row 6: this is booked in time that is blocked" in moves.notes


def test_visits_share_a_long_free_slot_and_the_rest_stays_free(moves, book):
    text = HEAD + ",CT,2027-04-05 09:00,120,free\np,CT,2027-05-03 09:00,30,\nq,CT,2027-05-04 09:00,45,\n"
    assert {start[:5] for start in moves(text).values()} == {"04-05"}
    assert moves.lines[1] == ",CT,2027-04-05T10:15,45,free"
    assert moves.lines[4:] == [",CT,2027-05-03T09:00,30,free", ",CT,2027-05-04T09:00,45,free"]


def test_a_free_session_is_not_free_where_someone_is_booked_in_it(moves):
    text = HEAD + ",CT,2027-04-05 09:00,60,free\np,CT,2027-04-05 09:00,40,arrived\nq,CT,2027-05-04 09:00,20,\n"
    assert moves(text) == {"row-4": "04-05 09:40"}


def test_a_long_visit_takes_short_free_slots_in_a_row(moves):
    free = "".join(f",CT,2027-04-05 09:{minute},15,free\n" for minute in ("00", "15", "30"))
    assert moves(HEAD + free + "p,CT,2027-05-03 09:00,30,\n") == {"row-5": "04-05 09:00"}
    assert [line.split(",", 2)[2] for line in moves.lines[1:4]] == [
        "2027-05-03T09:00,30,free",
        "2027-04-05T09:15,15,void",
        "2027-04-05T09:30,15,free",
    ]


@pytest.mark.parametrize("length", ["", "0"])
def test_a_row_with_no_length_stays_unless_one_is_given(moves, length):
    text = HEAD + f",CT,2027-04-05 09:00,20,free\np,CT,2027-05-03 09:00,{length},\n"
    assert moves(text) == {}
    assert "Pass --minutes N" in moves.notes and moves.lines[2] == f"p,CT,2027-05-03T09:00,{length},"
    assert moves(text, minutes=20) == {"row-3": "04-05 09:00"}


def test_nothing_moves_in_behind_a_row_with_no_length(moves):
    text = HEAD + ",CT,2027-04-05 09:00,120,free\np,CT,2027-04-05 09:00,,\nq,CT,2027-05-03 09:00,20,\n"
    assert moves(text) == {}


def test_hours_are_not_judged_by_the_clock_of_another_zone(moves):
    text = HEAD + "p,West,2027-05-03T10:00-05:00,30,\n,West,2027-04-05T08:00-05:00,30,free\n"
    assert moves(text, patients="patient,available\np,09:00-15:00\n", timezone="America/New_York") == {}
    assert "differ from the zone America/New_York" in moves.notes
    assert len(moves(text, timezone="America/New_York")) == 1


def test_contact_details_come_from_the_book(book):
    notes = []
    read = book(
        "MRN,First name,Surname,DOB,Home phone,Mobile,E-mail,Language,GP phone,resource,start\n"
        "1,Ana,Ek,24/03/61,020,06,a@example.org,nl,999,CT,2027-04-05\n2,Bo,,soon,020,,,,999,CT,2027-04-05\n"
    )
    assert read.contacts(notes) == {
        "1": {"name": "Ana Ek", "born": "1961-03-24", "email": "a@example.org", "phone": "06", "language": "nl"},
        "2": {"name": "Bo", "phone": "020"},
    }
    assert "row 3: 1 birth date" in notes[0]


def test_a_data_frame_reads_as_its_file_does(file, book, refusal):
    text = (
        "MRN,Room,start,minutes,step,due\n7,CT,2027-04-05 09:00,20,1,2027-05-01\n12345678901234560,Ward,2027-04-06,,,\n"
    )
    frame = pandas.read_csv(file(text), parse_dates=["start", "due"], date_format="ISO8601")
    for given in frame, frame.set_index("MRN"), frame.to_dict("records"), frame.to_dict("list"), frame.convert_dtypes():
        assert read_records(given).appointments == book(text).appointments
    assert len(sooner.read_book(frame)) == 2
    assert 'records, row 2, column "start": "soon"' in refusal(
        read_records, [{"patient": 1, "resource": 2, "start": "soon"}]
    )
    assert "not a list of records" in refusal(read_records, 7)
