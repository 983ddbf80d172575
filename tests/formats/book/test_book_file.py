import csv
from dataclasses import replace
from datetime import date

import openpyxl
import pytest

from sooner.formats.book.output import write_book
from sooner.formats.book.reading import read_book
from sooner.formats.settings.hospital import read_hospital
from sooner.schedule.appointment import Slot

DAY = 86_400


@pytest.fixture(scope="module")
def hospital(examples):
    return read_hospital(examples / "books" / "hospital.toml")


def rewritten(read, tmp_path, moves):
    """The lines of the output, after moving appointments (by index) by so many seconds, or to a slot."""
    after = list(read.appointments)
    for index, move in moves.items():
        slot = after[index].slot
        after[index] = after[index].moved_to(move if isinstance(move, Slot) else slot.at(slot.start + move))
    write_book(tmp_path / "out.csv", after, read.hospital, read)
    again = read_book(tmp_path / "out.csv", read.hospital)
    assert [(a.id, a.slot, a.days) for a in again.appointments] == [(a.id, a.slot, a.days) for a in after]
    return (tmp_path / "out.csv").read_text().splitlines()


def test_every_column(book):
    read = book(
        """
        patient,resource,start,days,appointment,plan,step,min_gap_days,max_gap_days,referred,earliest,due,pinned
        p,Ward,2027-03-04,3,a,x,2,1,9,2027-02-01,2027-02-02 12:00,2027-04-01,yes
        p,Ward,2027-03-04,,,,,,NULL,1900-01-01,-,9999-12-31,
        """
    )
    full, bare = read.appointments
    clock = read.hospital.clock
    assert (full.id, full.plan, full.days, full.step, full.min_gap_days, full.max_gap_days) == ("a", "x", 3, 2, 1, 9)
    assert (clock.show(full.referred), clock.show(full.earliest)) == ("2027-02-01 00:00", "2027-02-02 12:00")
    assert (date.fromordinal(full.due), full.pinned) == (date(2027, 4, 1), True)
    assert bare == type(bare)("row-3", "p", full.slot)
    assert read.hospital.resources["Ward"].slots == ((full.slot.start, full.slot.end),) * 2


def test_all_faults_come_at_once_with_row_and_column(book, refusal):
    message = refusal(
        book,
        """
        Bookings

        Appt ID,MRN,resource,start,end,pinned
        a,p,,2027-03-04 09:00,2027-03-04 09:20,no
        b,p,CT,tomorrow,,maybe
        b,p,CT,2027-03-04 09:00,2027-03-04 08:00,
        d,p,CT,2027-03-28 02:30,2027-03-28 03:30,
        e,p,CT,2027-03-04 09:00,,
        """,
        "Europe/Amsterdam",
    )
    for part in (
        'row 4, column "resource": the resource is missing',
        'row 5, column "start": "tomorrow" is not a date',
        'row 5, column "pinned": "maybe" is neither yes nor no',
        'row 6, column "end": it ends before it starts',
        'row 6, column "Appt ID": "b" is also used',
        'row 7, column "start": 2027-03-28 02:30 does not exist in Europe/Amsterdam',
    ):
        assert part in message
    assert message.count("book.csv, row") == 7


def test_two_candidates_are_a_question_and_column_answers_it(book, refusal):
    text = "MRN,Patient ID,Room,Provider,Date\n1,2,r,dr,2027-03-04\n"
    message = refusal(book, text)
    assert 'Pass --column patient=MRN or --column patient="Patient ID".' in message
    read = book(text, columns={"patient": "patient id", "resource": "Provider"})
    assert (read.appointments[0].patient, read.appointments[0].slot.resource) == ("2", "dr")
    assert 'patient = "Patient ID", resource = "Provider", start = "Date"' in read.notes[0]
    assert 'Did you mean "Provider"?' in refusal(book, text, columns={"patient": "MRN", "resource": "Provder"})


def test_our_own_name_wins_unless_it_merges_patients(book, refusal):
    text = "patient,mrn,resource,room,start\nAna,1,CT,x,2027-03-04\n{},2,CT,y,2027-03-05\n"
    assert [a.patient for a in book(text.format("Ben")).appointments] == ["Ana", "Ben"]
    assert '"patient" and "mrn" could each be the patient column' in refusal(book, text.format("Ana"))


def test_a_mistyped_optional_header_is_pointed_out(book):
    read = book("patient,resource,start,pined\np,CT,2027-03-04,yes\nq,CT,2027-03-05,no\n")
    assert [a.pinned for a in read.appointments] == [True, False]
    assert "pass --column pinned=pined" in read.restrictions[0].remedy


@pytest.mark.parametrize(
    ("columns", "cells", "expected"),
    [
        ("Appt Date,Appt Time,Duration", "2027-03-04,9:00 PM,20", "2027-03-04 21:00 to 2027-03-04 21:20"),
        ("date,start,end", "2027-03-04,23:30,00:15", "2027-03-04 23:30 to 2027-03-05 00:15"),
        ("start,end", "2027-03-04 09:00,09:20", "2027-03-04 09:00 to 2027-03-04 09:20"),
        ("start,end", "2027-03-04 23:00,24:00", "2027-03-04 23:00 to 2027-03-05 00:00"),
        (
            "Start Date,Start Time,End Date,End Time",
            "2027-03-04,0900,2027-03-05,1000",
            "2027-03-04 09:00 to 2027-03-05 10:00",
        ),
        ("date,time,minutes", "2027-03-04 00:00:00,1899-12-30 09:00:00,20", "2027-03-04 09:00 to 2027-03-04 09:20"),
        ("date,start,minutes", "2027-03-04,2027-03-04 09:00,20", "2027-03-04 09:00 to 2027-03-04 09:20"),
        ("start,date,time,minutes", "2027-03-04 09:00,2020-01-01,11:11,20", "2027-03-04 09:00 to 2027-03-04 09:20"),
        ("start,minutes", "46450.375,20", "2027-03-04 09:00 to 2027-03-04 09:20"),
        ("start,minutes", "2027-03-04 00:00,20", "2027-03-04 00:00 to 2027-03-04 00:20"),
        ("start,end", "2027-03-04 00:00:00,", "2027-03-04 +0"),
        ("start,end", "2027-03-04,2027-03-07", "2027-03-04 +3"),
        ("date,time", "2027-03-04,", "2027-03-04 +0"),
        ("start,time,date", "2027-03-04,morning,soon", "2027-03-04 +0"),
    ],
)
def test_layouts_of_start_and_end_are_read_and_kept(book, times, tmp_path, columns, cells, expected):
    read = book(f"patient,resource,{columns}\np,CT,{cells}\n")
    assert times(read) == [expected]
    assert rewritten(read, tmp_path, {0: -DAY})[0] == f"patient,resource,{columns}"


@pytest.mark.parametrize(
    ("columns", "cells", "cause"),
    [
        ("date,start,end", "2027-03-04,11:30,1:00", "add AM or PM"),
        ("date,time,minutes", "2027-03-04,soon,20", '"soon" is not a time of day'),
        ("start,end,minutes", "2027-03-04 09:00,09:20,30", "it says 30 minutes, but from start to end is 20"),
        ("start,minutes,days", "2027-03-04 09:00,20,2", "cannot last whole days"),
        ("start,end,days", "2027-03-04,2027-03-05,2", "it says 2, but the end is 1"),
        ("Start Date,Appt Date", "2027-03-04,2027-03-09", "could each be"),
        ("start,Duration", "2027-03-04 09:00,0.5", "does not look like minutes"),
        ("start,Duration", "2027-03-04 09:00,1200", "does not look like minutes"),
        ("start,minutes", "2027-03-04 09:00,15:00", "could be hours or minutes"),
        ("date,time,minutes", "2027-03-04,0.25,20", "or a part of a day"),
        ("start,Deadline", "2027-03-04,strict", "pass --column due= to leave it unread"),
        ("start", "2027-03-04\nConfidential", 'row 3: this row holds only "Confidential"'),
        ("date,time,minutes", "2027-03-04,NULL,20\nq,CT,2027-03-04,09:00,20", "there is no time"),
        ("time,minutes", "09:00,20", "there is no start column"),
        ("start,min_gap_days,max_gap_days", "2027-03-04,5,2", "less than the fewest"),
    ],
)
def test_a_row_that_contradicts_itself_is_refused(book, refusal, columns, cells, cause):
    assert cause in refusal(book, f"patient,resource,{columns}\np,CT,{cells}\n")


def test_a_column_that_repeats_the_date_follows_a_move(book, tmp_path):
    read = book("patient,resource,date,start,minutes\np,CT,2027-03-04,2027-03-04 09:00,20\n")
    assert rewritten(read, tmp_path, {0: -DAY})[1] == "p,CT,2027-03-03,2027-03-03T09:00,20"


def test_a_column_that_only_looks_like_ours_passes_through(book, tmp_path):
    read = book("ID,patient,resource,start,date,time\n1,p,CT,2027-03-04,n.v.t.,morning\n1,p,CT,2027-03-05,,\n")
    assert rewritten(read, tmp_path, {0: -DAY})[1] == "1,p,CT,2027-03-03,n.v.t.,morning"


def test_a_plan_number_is_one_plan_however_it_is_spelled(book):
    read = book(
        "patient,resource,start,plan\n" + "".join(f"p,CT,2027-03-04,{plan}\n" for plan in ("1", "1.0", "1.1", "01"))
    )
    assert [a.plan for a in read.appointments] == ["1", "1", "1.1", "01"]


def test_the_hospital_gives_spelling_length_and_kind_of_slot(book, refusal, times, hospital):
    read = book(
        "patient,resource,start\np,ct1,2027-03-04 09:00\np,CHEMO,2027-03-05 08:30\np,Chemmo,2027-03-05\n", hospital
    )
    assert [a.slot.resource for a in read.appointments] == ["CT1", "Chemo", "Chemmo"]
    assert times(read)[:2] == ["2027-03-04 09:00 to 2027-03-04 09:20", "2027-03-05 +0"]
    assert '"Chemmo" (is it "Chemo"?)' in "".join(read.notes)
    assert "there is no time" in refusal(book, "patient,resource,start\np,CT1,2027-03-04\n", hospital)


def test_a_length_is_written_down_when_the_new_resource_has_another(book, hospital, tmp_path):
    read = book("patient,resource,start\np,CT1,2027-03-04 09:00\n", hospital)
    slot = read.appointments[0].slot
    assert rewritten(read, tmp_path, {0: slot.at(slot.start, "CT2")}) == [
        "patient,resource,start",
        "p,CT2,2027-03-04T09:00",
    ]
    assert rewritten(read, tmp_path, {0: slot.at(slot.start, "MRI")})[1] == "p,MRI,2027-03-04T09:00,20"


def test_cancelled_rows_hold_no_slot_and_are_kept(book, tmp_path):
    read = book(
        """
        patient,resource,start,Status
        a,CT,2027-03-04,CANCELLED
        b,CT,never,Canceled by patient
        c,CT,2027-03-05,Cancellation requested
        d,CT,,waitlist
        e,CT,2027-03-06,booked
        ,CT,2027-03-01,Free
        """
    )
    assert [(a.id, a.patient) for a in read.appointments] == [("row-4", "c"), ("row-6", "e")]
    assert len(read.hospital.resources["CT"].slots) == 3
    assert 'what the status "Cancellation requested" means' in "".join(read.notes)
    lines = rewritten(read, tmp_path, {1: -5 * DAY})
    assert lines[1:3] + lines[5:] == [
        "a,CT,2027-03-04,CANCELLED",
        "b,CT,never,Canceled by patient",
        "e,CT,2027-03-01,booked",
        ",CT,2027-03-06,Free",
    ]


def test_a_cancelled_column(book):
    read = book("patient,resource,start,Canceled\na,CT,2027-03-04,Y\nb,CT,2027-03-04,2027-02-01\nc,CT,2027-03-04,N\n")
    assert [a.patient for a in read.appointments] == ["c"]


def test_offsets_settle_the_zone_when_nothing_else_does(book, times):
    text = "patient,resource,start,minutes\np,CT,2027-01-04T23:00-05:00,20\np,CT,2027-07-04T23:00-04:00,20\n"
    assert book(text).hospital.clock.zone == "America/New_York"
    assert times(book(text, "Europe/London"))[0] == "2027-01-05 04:00 to 2027-01-05 04:20"


def test_a_move_into_a_repeated_hour_is_written_with_its_offset(book, tmp_path):
    read = book("patient,resource,start,end\np,CT,2027-11-01 02:10,2027-11-01 02:30\n", "Europe/Amsterdam")
    assert rewritten(read, tmp_path, {0: -DAY})[1] == "p,CT,2027-10-31T02:10:00+01:00,2027-10-31T02:30:00+01:00"


def test_formulas_stay_text(book, tmp_path):
    notes = ["=1+1", "@SUM(A1)", "+cmd|' /C calc'!A0", "-2+3", " =A1", "-5", "#N/A"]
    read = book("patient,resource,start,=head\n" + "".join(f"=p,CT,2027-03-04,{note}\n" for note in notes))
    for name in ("out.csv", "out.xlsx"):
        write_book(tmp_path / name, read.appointments, read.hospital, read)
        again = read_book(tmp_path / name)
        assert (again.table.headers, again.table.rows) == (read.table.headers, read.table.rows)
    cells = [cell for row in csv.reader((tmp_path / "out.csv").open()) for cell in row]
    assert [cell for cell in cells if cell.strip()[0] in "=+-@"] == ["-5"]
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "d"}


def test_a_failed_write_leaves_the_old_file(book, refusal, tmp_path):
    read = book("patient,resource,start\np,CT,2027-03-04\n")
    (tmp_path / "out.xlsx").write_text("old")
    long = [replace(read.appointments[0], patient="x" * 40_000)]
    assert "longer than the 32,767" in refusal(write_book, tmp_path / "out.xlsx", long, read.hospital)
    assert "not a kind of book" in refusal(write_book, tmp_path / "out.doc", [], read.hospital)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book.csv", "out.xlsx"]
    assert (tmp_path / "out.xlsx").read_text() == "old"


def test_the_example_export_is_the_example_book(examples, hospital):
    clean, messy = (read_book(examples / "books" / name, hospital) for name in ("book.csv", "export.csv"))
    assert [(a.id, a.patient, a.slot, a.referred) for a in messy.appointments] == [
        (a.id, a.patient, a.slot, a.referred) for a in clean.appointments
    ]
    assert messy.place("A5").endswith("export.csv, row 10")


def test_synthea_reads_unedited_and_is_given_back_as_it_was(shared_data, tmp_path):
    path = shared_data / "synthea" / "encounters.csv"
    read = read_book(path)
    assert (len(read.appointments), len({a.patient for a in read.appointments})) == (2294, 26)
    write_book(tmp_path / "out.csv", read.appointments, read.hospital, read)
    assert list(csv.reader((tmp_path / "out.csv").open())) == list(csv.reader(path.open()))
