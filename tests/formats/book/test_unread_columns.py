"""A column that no header of ours claims is read if it is clear, and otherwise holds back the rows it could affect."""

import pytest

# With nothing in the way, p gives up 9 March for 1 April, since p waits for 15 April anyway.
GIVE_WAY = """
    patient,resource,start,minutes,{}
    p,US,2027-03-09 09:00,30,{}
    p,Eyes,2027-04-15 09:00,20,{}
    q,US,2027-04-01 09:00,30,{}
    """
SWAPPED = {"row-2": "04-01 09:00", "row-4": "03-09 09:00"}


@pytest.mark.parametrize(
    ("headers", "cells", "expected"),
    [
        ("Date,From,To", "2027-04-05,09:00,09:10", "09:00 to 2027-04-05 09:10"),
        ("Datum,Bis,Von", "5. April 2027,0910,0900", "09:00 to 2027-04-05 09:10"),
        ("Date,a,b", "2027-04-05,2:30 PM,2:00 PM", "14:00 to 2027-04-05 14:30"),
        ("App_date,App_time,Dur", "2027-04-05,09:00,20", "09:00 to 2027-04-05 09:20"),
        ("VisitDt,Slot", "2027-04-05,09:00-09:30", "09:00 to 2027-04-05 09:30"),
        ("Date,Time", "2027-04-05,1:00 - 1:30 PM", "13:00 to 2027-04-05 13:30"),
        ("Fecha,Hora,Duración", "2027-04-05,9.15,0:45", "09:15 to 2027-04-05 10:00"),
        ("Début,Fin,Créé le", "2027-04-05 09:00,2027-04-05 09:20,2027-01-04 10:00", "09:00 to 2027-04-05 09:20"),
        ("Date,Moment,minutes", "2027-04-05,2027-04-05 09:00,20", "09:00 to 2027-04-05 09:20"),
        ("Date,Created time,x,minutes", "2027-04-05,16:41,0900,20", "09:00 to 2027-04-05 09:20"),
    ],
)
def test_times_are_found_by_their_values(book, times, headers, cells, expected):
    read = book(f"PatientKey,doctor_id,{headers}\np,d,{cells}\n")
    assert (times(read), read.restrictions) == ([f"2027-04-05 {expected}"], [])


def test_a_range_of_times_follows_a_move(moves):
    text = "patient,resource,Date,Slot,status\np,CT,2027-05-03,14:00-14:30,\n,CT,2027-04-05,09:00-09:30,free\n"
    assert moves(text) == {"row-2": "04-05 09:00"}
    assert moves.lines[1:] == ["p,CT,2027-04-05,09:00 - 09:30,", ",CT,2027-05-03,14:00 - 14:30,free"]


@pytest.mark.parametrize(
    ("headers", "cells", "flag"),
    [
        ("a,b,c", "09:00,07:00,23:00", "--column start_time=a"),
        ("Session", "AM", "--column ignore=Session"),
        ("Hour", "9", "--column ignore=Hour"),
        ("x", "14.30", "parts of the day"),
        ("x", "0.5833333333333334", "parts of the day"),
        ("Outcome", "Bumped", "looks like statuses"),
        ("Foo", "2027-06-01", "--column due=Foo"),
        ("Foo", "2027-04-20", "--column earliest=Foo"),
        ("Last possible", "2027-06-01", '--column due="Last possible"'),
        ("Remarks", "Please do not move: transport booked", "--column ignore=Remarks"),
        ("Deceased", "Y", "--column ignore=Deceased"),
        ("Date of death", "2027-02-01", "dates of death"),
        ("Cancel reason", "ill", "looks like cancellations"),
        ("Can move", "no", "movable"),
    ],
)
def test_an_unclear_column_leaves_its_rows_and_names_the_flag(moves, headers, cells, flag):
    blanks = "," * cells.count(",") if "," in headers else ""
    text = f"patient,resource,start,status,{headers}\np,CT,2027-05-03,,{cells}\n,CT,2027-04-25,free,{blanks}\n"
    assert moves(text) == {}
    assert flag in moves.notes and "row 2" in moves.notes
    assert moves(text, column={"ignore": headers.split(",")}) == {"row-2": "04-25"}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Priority", ("Urgent", "Routine", "Routine")),
        ("Prio", ("1", "3", "3")),
        ("Dringlichkeit", ("hoch", "normal", "normal")),
        ("Class", ("STAT", "routine", "")),
        ("Category", ("P1", "P4", "P4")),
        ("Notes", ("2WW referral", "", "not urgent")),
        ("urgent", ("yes", "no", "no")),
        ("urgent", ("very", "", "")),
        ("urgency", ("urgent", "", "")),
        ("status", ("Urgent", "Booked", "Booked")),
        ("Target Date", ("2027-03-14", "2027-12-01", "2027-09-01")),
        ("BreachDt", ("14/03/2027", "", "")),
        ("Frist", ("2027-03-14", "soon", "2027-12-01")),
        ("See by", ("2 weeks", "", "")),
        ("Max wait (weeks)", ("2", "", "")),
        ("x", ("within 2 weeks", "", "")),
        ("x", ("U", "R", "R")),
        ("x", ("Red", "Green", "Green")),
        ("x", ("Cancer", "Routine", "Routine")),
        ("x", ("!", "", "")),
        ("RTT class", ("A", "C", "C")),
        ("Fixed", ("Y", "N", "N")),
    ],
)
def test_what_is_urgent_or_due_is_not_delayed(moves, header, cells):
    assert moves(GIVE_WAY.format(header, *cells), min_gap_days=1) == {}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Priority", ("Routine", "Urgent", "Urgent")),
        ("Notes", ("non-urgent", "", "urgent")),
        ("Created on", ("2027-01-04", "2027-01-05", "2027-02-01")),
        ("DOB", ("1961-03-24", "1961-03-24", "1980-01-01")),
        ("Postcode", ("46482", "46482", "10115")),
        ("Fee", ("10.30", "12.15", "9.45")),
        ("State", ("NY", "NY", "OK")),
        ("Referring doctor", ("Dr A", "Dr A", "Dr A")),
        ("Interpreter", ("Yes", "Yes", "Yes")),
        ("Department", ("Oncology", "Eyes", "Surgery")),
        ("Arrival time", ("08:45", "08:45", "08:45")),
        ("Attendance", ("in person", "video", "video")),
        ("x", ("Annual Review", "Annual Review", "Annual Review")),
        ("Category", ("Adult", "Adult", "Child")),
    ],
)
def test_a_harmless_column_holds_nothing_back_and_is_named(moves, header, cells):
    assert moves(GIVE_WAY.format(header, *cells), min_gap_days=1) == SWAPPED
    assert f'"{header}"' in moves.notes


def test_every_column_is_accounted_for(book):
    read = book(
        "MRN,Clinic,Appt Date,Target Date,Referral Received Date,Mobile,Colour,Made on\n"
        "p,MRI,2027-03-10,2027-03-14,2027-02-28,0612,red,2027-03-01\n"
    )
    assert [use.read_as for use in read.columns] == [
        "patient",
        "resource",
        "start",
        "due",
        "referred",
        "phone",
        None,
        None,
    ]
    assert read.notes[1].endswith('not read: "Colour" and "Made on" (dates that limit no move).')
    assert book("patient,resource,start\np,CT,2027-03-10\n").notes == []


def test_leaving_a_column_unread_is_an_answer(book):
    read = book("patient,resource,start,Deadline\np,CT,2027-03-10,2027-03-14\n", columns={"due": ""})
    assert (read.appointments[0].due, read.restrictions) == (None, [])


@pytest.mark.parametrize(("header", "who"), [("x", "Bob van Dijk"), ("Performed by", "C2345678"), ("Team", "7")])
def test_whoever_takes_part_is_not_put_in_two_places(moves, header, who):
    text = f"""
        patient,resource,start,minutes,status,{header}
        ,Theatre 1,2027-04-05 09:00,60,free,
        p,Theatre 1,2027-04-12 09:00,60,,{who}
        q,Theatre 2,2027-04-05 09:00,60,,{who}
        """
    assert moves(text) == {}
    assert "looks like staff" in moves.notes
    assert moves(text, column={"ignore": header}) == {"row-3": "04-05 09:00"}


PHYSIO = '[departments.d.resources.Physio]\nslot_minutes = 30\nhours = { mon = ["09:00-09:30"] }'


@pytest.mark.parametrize(
    ("header", "rule", "expected"),
    [
        ("rrule", "FREQ=WEEKLY;COUNT=6", "05-17"),
        ("x", "RRULE:FREQ=WEEKLY;BYDAY=MO,TH;UNTIL=20270426T235959Z", "05-03"),
        ("x", "FREQ=WEEKLY;INTERVAL=2", "04-12"),
        ("Pattern", "weekly x3", "04-26"),
        ("Repeats", "every 7 days", None),
        ("Wiederholung", "jeden Montag", None),
        ("x", "6 weekly sessions", None),
        ("Recurring", "no", "04-12"),
    ],
)
def test_nobody_moves_onto_the_later_visits_of_a_row_that_repeats(moves, header, rule, expected):
    text = f"""
        patient,resource,start,earliest,{header}
        p,Physio,2027-04-05T09:00,2027-04-05,"{rule}"
        q,Physio,2027-05-24T09:00,2027-04-05,
        """
    assert moves(text, hospital=PHYSIO) == ({"row-3": f"{expected} 09:00"} if expected else {})


@pytest.mark.parametrize(
    ("header", "numbers"),
    [("ID", (1001, 1002, 1003)), ("Acct #", (7, 8, 9)), ("MRN", ("A1", "A2", "A3")), ("No", (5, 9, 2))],
)
def test_namesakes_are_a_question(book, refusal, header, numbers):
    text = f"Patient,Room,Date,{header}\n" + "".join(
        f'"{name}",r,2027-04-05,{number}\n'
        for name, number in zip(("Lee, Sam", "Lee, Sam", "Roe"), numbers, strict=True)
    )
    assert "--column patient=Patient" in refusal(book, text)
    read = book(text, columns={"patient": header})
    assert read.contacts() == {
        str(n): {"name": name} for n, name in zip(numbers, ("Lee, Sam", "Lee, Sam", "Roe"), strict=True)
    }


def test_namesakes_stay_where_a_column_of_long_numbers_tells_them_apart(moves):
    text = """
        Patient,resource,start,x
        Sam Lee,US,2027-03-09,943 476 5919
        Sam Lee,Eyes,2027-04-15,943 476 5870
        Kim Roe,US,2027-03-16,943 476 5900
        """
    assert moves(text, min_gap_days=1) == {}
    assert "may be several people" in moves.notes
    assert len(moves(text, min_gap_days=1, column={"patient": "Patient"})) == 2


def test_row_numbers_beside_names_are_no_question(book):
    read = book("ID,Patient,Room,Date\n1,Sam Lee,r,2027-04-05\n2,Sam Lee,r,2027-04-06\n")
    assert [a.id for a in read.appointments] == ["1", "2"]


def test_namesakes_with_two_birth_dates_stay(book):
    read = book("Patient,DOB,Room,Date\nLee,1950-01-01,r,2027-04-05\nLee,1990-01-01,r,2027-04-06\nRoe,,r,2027-04-07\n")
    assert [a.pinned for a in read.appointments] == [True, True, False]


def test_a_calendars_subject_is_a_question_but_a_trials_is_not(book, refusal):
    text = "Subject,Start Date,Location\nS1,2027-04-05,r\n{},2027-04-06,r\n"
    assert "--column patient=Subject" in refusal(book, text.format("Lunch"))
    assert len(book(text.format("S2")).appointments) == 2
    assert len(book(text.format("Lunch"), columns={"patient": "Subject"}).appointments) == 1
