"""Appointments that need several resources, in each way that a table can say so."""

import pytest

VISITS = [("1", "p", "Theatre 1", "Dr B", "2027-05-03"), ("2", "q", "Theatre 2", "Dr B", "2027-04-05")]
FREE = [("", "", "Theatre 1", "", "2027-04-05"), ("", "", "Theatre 1", "Dr B", "2027-04-12")]
TWO_THEATRES = """
    [departments.d.resources]
    "Theatre 1" = { kind = "theatre", slot_minutes = 60, hours = { mon = ["09:00-10:00"] } }
    "Theatre 2" = { kind = "theatre", slot_minutes = 60, hours = { mon = ["09:00-10:00"] } }
    """


def spelled(headers, cells):
    rows = [
        f"{id},{patient},{where},{day} 09:00,60,{'' if patient else 'free'}\n"
        for id, patient, room, doctor, day in VISITS + FREE
        for where in cells(room, doctor)
    ]
    return f"Appt ID,MRN,{headers},Start,Minutes,Status\n" + "".join(rows)


def in_columns(room, doctor):
    return [f"{room},{doctor}"]


@pytest.mark.parametrize(
    ("headers", "cells", "options"),
    [
        ("Room,Surgeon", in_columns, {}),
        ("Saal,Operateur", in_columns, {}),
        ("Room,Provider", in_columns, {}),
        ("resource,Who", in_columns, {}),
        ("Resource,Resource", in_columns, {}),
        ("a,b", in_columns, {"column": ["resource=a", "resource=b"]}),
        ("Resource", lambda *names: [" + ".join(filter(None, names))], {}),
        ("Resource", lambda *names: ["; ".join(filter(None, names))], {}),
        ("Resource", lambda *names: filter(None, names), {}),
    ],
)
def test_the_surgeon_is_kept_free_too(moves, headers, cells, options):
    assert moves(spelled(headers, cells), **options) == {"1": "04-12 09:00"}
    assert sum(line.startswith("1,") and "2027-04-12" in line for line in moves.lines) == len([*cells("a", "b")])


def test_a_name_with_a_mark_in_it_stays_whole(book):
    read = book('patient,resource,start\np,A+E,2027-04-05\nq,Ear & Nose,2027-04-05\nr,"Oak, Ida",2027-04-05\n')
    assert [a.slot.resources for a in read.appointments] == [("A+E",), ("Ear & Nose",), ("Oak, Ida",)]


def test_staff_whom_the_hospital_file_lacks_stay_where_they_could_clash(moves):
    text = spelled("Room,Surgeon", in_columns)
    assert moves(text, hospital=TWO_THEATRES) == {}
    assert "--column resource=Room --column resource=Surgeon" in moves.notes
    assert len(moves(text, hospital=TWO_THEATRES, column="ignore=Surgeon")) == 2


def test_a_rooms_name_follows_a_move_but_its_surgeon_does_not(moves):
    text = """
        patient,resource,Room name,Surgeon,start,earliest,pinned
        p,Theatre 1,Blue,Dr A,2027-05-03 09:00,2027-04-05,
        q,Theatre 1,Blue,,2027-04-05 09:00,,yes
        r,Theatre 2,Red,Dr B,2027-06-07 09:00,,yes
        """
    assert moves(text, hospital=TWO_THEATRES) == {"row-2": "04-05 09:00"}
    assert moves.lines[1].startswith("p,Theatre 2,Red,Dr A,")


def test_a_patient_keeps_to_the_site_at_which_they_were_to_see_the_doctor(moves):
    text = """
        patient,Doctor,Location,start,minutes,status
        p,Oak,North,2027-05-03 09:00,20,
        ,Oak,South,2027-04-05 09:00,20,free
        ,Oak,North,2027-04-06 09:00,20,free
        q,Elm,North,2027-04-06 09:10,30,
        """
    assert moves(text) == {"row-2": "04-06 09:00"}


def test_rows_of_one_appointment_join_their_terms(book, refusal):
    text = "appointment,patient,resource,start,minutes,pinned\n1,p,Room,2027-04-05 09:00,30,\n1,{},Dr,{},30,{}\n"
    (joined,) = book(text.format("", "2027-04-05 09:00", "yes")).appointments
    assert (joined.slot.resources, joined.pinned) == (("Room", "Dr"), True)
    (uneven,) = book(text.format("p", "2027-04-05 09:10", "")).appointments
    assert (uneven.slot.seconds, uneven.pinned) == (40 * 60, True)
    assert '"1" is also used' in refusal(book, text.format("p", "2027-04-06 09:00", ""))
    assert '"1" is also used' in refusal(book, text.format("q", "2027-04-05 09:00", ""))


def test_without_ids_two_rows_at_one_moment_are_not_parted(book):
    read = book("patient,resource,start,minutes\np,Room,2027-04-05 09:00,30\np,Dr,2027-04-05 09:00,30\n")
    assert [a.pinned for a in read.appointments] == [True, True]
