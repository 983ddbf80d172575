import os
import time
from dataclasses import replace
from datetime import datetime
from itertools import permutations
from random import Random

import pytest
from hl7_messages import CLOCK, HOSPITAL, TODAY, Hl7Link, adt, header, siu, slot

from sooner.links.hl7.kept import kept_in
from sooner.links.hl7.mapping import Mapping, read_mapping
from sooner.links.hl7.message import Message, UnusableError, time_text
from sooner.links.hl7.reading import Reader
from sooner.links.system import misfit
from sooner.schedule.appointment import Slot
from sooner.schedule.calendar import Booking
from sooner.schedule.clock import Clock
from sooner.schedule.errors import InputError
from sooner.schedule.hospital import Hospital, Resource

SCOPE, COUNTER = "EVIS X12 Video Colonoscope", "123"
SAMPLES = {
    "datica-S12": ("860506", "38427039", "5497", "2017-11-01T10:00Z", 30, "booked"),
    "datica-S14": "no end and no length",
    "datica-S15": ("8872163", "cancelled"),
    "dcm4che-S12": "no appointment id",
    "ms-SIU-S12-01": ("36996", "PATID1234", SCOPE, "2021-09-24T09:30+02:15", 50, "booked"),
    "ms-SIU-S12-02": ("36996", "PATID1234", COUNTER, "2021-08-18T11:30+02:15", 60, "booked"),
    "ms-SIU-S12_1": ("36996", "PATID1234", COUNTER, "2020-10-04T11:26+02:15", 4 * 1_440, "booked"),
    "ms-SIU-S13-01": ("36996", "PATID1234", SCOPE, "2021-09-24T09:30+02:15", 50, "booked"),
    "ms-SIU-S13-02": ("36996", "PATID1234", COUNTER, "2021-08-20T11:30+02:15", 60, "booked"),
    "ms-SIU-S14-01": ("36996", "PATID1234", SCOPE, "2021-09-24T09:30+02:15", 50, "booked"),
    "ms-SIU-S14-02": ("36996", "PATID1234", COUNTER, "2021-08-18T11:30+02:15", 60, "booked"),
    **{f"ms-SIU-{event}-0{n}": ("36996", "cancelled") for event in ("S15", "S17") for n in (1, 2)},
    "ms-SIU-S26-01": ("36996", "PATID1234", SCOPE, "2021-09-24T09:30+02:15", 50, "no-show"),
    "ms-SIU-S26-02": ("36996", "PATID1234", COUNTER, "2021-08-18T11:30+02:15", 60, "no-show"),
}


@pytest.fixture
def link(tmp_path):
    return Hl7Link(tmp_path)


def test_every_public_sample_is_read_rightly_or_refused_for_a_true_reason(shared_data):
    names = (SCOPE, COUNTER, "5497", "22451", "UCI")
    reader = Reader(Hospital(Clock(), {name: Resource(name, name, slot_minutes=10) for name in names}), Mapping())
    files = {path.stem: path for path in (shared_data / "hl7-siu").glob("*.hl7")}
    assert files.keys() == SAMPLES.keys()
    for name, expected in SAMPLES.items():
        message = Message.decode(files[name].read_bytes())
        if isinstance(expected, str):
            with pytest.raises(UnusableError, match=expected):
                reader.appointment(message)
        elif len(expected) == 2:
            assert (reader.id(message), reader.status(message)) == expected, name
        else:
            id, patient, resource, start, minutes, status = expected
            row, first = reader.appointment(message), int(datetime.fromisoformat(start).timestamp())
            wanted = id, patient, Slot(resource, first, first + 60 * minutes), status
            assert (row.id, row.patient, row.slot, row.attendance or reader.status(message)) == wanted, name


def test_what_is_acknowledged_is_there_after_a_restart(link, tmp_path):
    assert link.hear(siu("S12", "a", 3), siu("S12", "b", 4), siu("S15", "b", minute=1)) == ("AA", "")
    again = Hl7Link(tmp_path)
    again.system.restate([Booking("b", "ana", slot(4))])
    assert (again.slots(), again.row("b")) == ({"a": slot(3)}, None)


def test_a_link_that_was_restored_from_a_backup_does_not_turn_the_site_back(link, tmp_path):
    link.hear(siu("S12", "moved", 3), siu("S12", "cancelled", 4))
    again = Hl7Link(tmp_path)
    again.hear(siu("S12", "new", 6))
    again.system.restate([Booking("moved", "ana", slot(5))], newer=True)
    assert list(again.news.changes) == ["new"]


def test_a_slot_is_known_to_be_free_once_a_message_has_vacated_it(link, tmp_path):
    link.hear(siu("S15", "older than the link", 2), siu("S15", "older than the link", 2, 1), siu("S15", "timeless"))
    link.hear(siu("S12", "a", 3), siu("S13", "a", 4, 1), siu("S13", "a", 5, 2), siu("S12", "b", 4))
    again = Hl7Link(tmp_path)
    again.system.restate([])
    assert again.news.vacancies["CT1"].places == tuple((slot(day).start, slot(day).end) for day in (2, 3))


def test_any_order_and_any_repeat_give_the_same_book(tmp_path):
    story = [siu("S12", "a", 3, 1), siu("S13", "a", 4, 2), siu("S12", "b", 5, 1), siu("S17", "b", 5, 3)]
    for number, order in enumerate(permutations(story)):
        (folder := tmp_path / str(number)).mkdir()
        link = Hl7Link(folder)
        assert link.hear(*order, *order[:2]) == ("AA", "")
        assert link.slots() == {"a": slot(4)}


def test_messages_of_one_minute_apply_as_they_arrive_but_a_repeat_does_not(link):
    first = siu("S12", "a", 3)
    link.hear(first, siu("S13", "a", 4), first, first.replace(b"202701011000", b"202701011059"))
    assert link.slots() == {"a": slot(4)}


@pytest.mark.parametrize(
    ("change", "code", "why"),
    [
        ((b"AIG|1||CT1", b"AIG|1||CT9"), "AE", 'no resource "CT9"'),
        ((b"SCH|p-a|a|", b"SCH|||"), "AE", "no appointment id"),
        ((b"ana^^^H^MR", b""), "AE", "no patient id"),
        ((b"|30|min|", b"|||"), "AE", "no end and no length"),
        ((b"|30|min|", b"|30|furlongs|"), "AE", "no unit"),
        ((b"^^^20", b"^^^19"), "AE", "three months back"),
        ((b"^^^20", b"^^^x"), "AE", "not a time"),
        ((b"090000", b""), "AE", "a day with no time"),
        ((b"SIU^S12", b"ORU^R01"), "AR", "Only SIU and ADT"),
        ((b"SIU^S12", b"SIU^S23"), "AR", "S23"),
        ((b"MSH|", b"XYZ|"), "AE", "MSH"),
        ((b"\rRGS", b"\rMSH|^~\\&|\rRGS"), "AE", "more than one"),
    ],
)
def test_an_unusable_message_gets_its_reason_and_is_kept(link, tmp_path, change, code, why):
    answer, text = link.hear(message := siu("S12", "a", 3).replace(*change), message)
    assert (answer, link.slots()) == (code, {})
    assert why in text and why in link.conflicts()[0]
    assert [kept.data.encode("latin-1") for kept in kept_in(tmp_path).values()] == [message]


def test_a_kept_message_is_tried_again_under_a_mapping_that_was_put_right(link, tmp_path):
    link.hear(siu("S12", "a", 3, resource="RAD-7"))
    again = Hl7Link(tmp_path, mapping={"resources": {"RAD-7": "CT2"}})
    again.system.retry_kept()
    assert (again.slots(), again.conflicts(), kept_in(tmp_path)) == ({"a": slot(3, "CT2")}, [], {})


def test_an_appointment_is_not_moved_while_the_news_of_it_cannot_be_read(link):
    link.hear(siu("S12", "a", 3), siu("S13", "a", None, 1))
    assert (link.row("a").slot, link.row("a").link_fixed, len(link.conflicts())) == (slot(3), True, 1)
    link.hear(siu("S13", "a", 5, 2))
    assert (link.row("a").slot, link.row("a").link_fixed, link.conflicts()) == (slot(5), False, [])


@pytest.mark.parametrize(
    ("charset", "encoding"), [("8859/1", "latin-1"), ("UNICODE UTF-8", "utf-8"), ("", "latin-1"), ("", "utf-8")]
)
@pytest.mark.parametrize("ending", ["\r", "\n", "\r\n"])
def test_character_sets_and_line_endings(link, charset, encoding, ending):
    assert link.hear(siu("S12", "a", 3, charset=charset).decode().replace("\r", ending).encode(encoding))[0] == "AA"
    assert [details.fields for details in link.news.details.values()] == [{"name": "Zoë Müller"}]


def test_mixed_line_endings_and_a_line_break_within_a_text(link):
    link.hear(siu("S12", "a", 3).replace(b"\rRGS", b"\nRGS").replace(b"|a|||||", b"|a|||||two\nlines"))
    assert link.slots() == {"a": slot(3)}


def test_resources_statuses_and_escapes(link):
    link.hear(siu("S12", r"a\F\1", 3, resource="99^ct1", more=["AIP|1||77^Ng^^^^Dr", "AIL|1||Elsewhere"]))
    link.hear(siu("S12", "b", 3, resource="Ward"), siu("S14", "c", 4, status="Pending"), siu("S26", "d", -1))
    link.hear(siu("S12", "e", 5), siu("S14", "e", 5, status="Cancelled"))
    assert link.row("a|1").slot == replace(slot(3), also=("Dr Ng",))
    assert link.row("b").slot == Slot("Ward", CLOCK.midnight(TODAY + 3), CLOCK.midnight(TODAY + 3))
    assert (link.row("c").link_fixed, link.row("d").attendance, link.row("e")) == (True, "no-show", None)


def test_a_mapping_file_names_a_hospitals_own_fields_and_codes(tmp_path):
    (path := tmp_path / "mapping.toml").write_text(
        'other_resources = "ignore"\n[fields]\nappointment = "SCH-1"\nresource = "ZRS-1"\n'
        'plan = "ZRS-2"\nstep = "ZRS-3"\n'
        '[resources]\nR7 = "CT2"\n[statuses]\nX = "cancelled"\n'
    )
    link = Hl7Link(tmp_path, mapping=read_mapping(path, HOSPITAL).model_dump())
    link.hear(siu("S12", "a", 3, more=["ZRS|R7|hip|2"]), siu("S12", "b", 3, status="X", more=["ZRS|R7"]))
    assert link.hear(siu("S12", "c", 3, more=["ZRS|R8"])) == ("AA", "")
    assert (link.slots(), link.row("p-a").plan, link.row("p-a").step) == ({"p-a": slot(3, "CT2")}, "hip", 2)
    for text, why in ('[fields]\nstart = "SCH11"', "fields.start"), ('[resources]\nR = "CT9"', "no resource"):
        path.write_text(text)
        with pytest.raises(InputError, match=why):
            read_mapping(path, HOSPITAL)


def test_a_merge_takes_appointments_along_even_loaded_and_late_ones(link):
    link.hear(siu("S12", "a", 3, patient="old"), adt("A40", "PID|1||new", "MRG|old", minute=5))
    link.hear(siu("S12", "b", 4, 1, patient="old"))
    link.system.restate([Booking("loaded", "old", slot(5))])
    assert [link.row(id).patient for id in ("a", "b", "loaded")] == ["new"] * 3
    assert [merge.patients for merge in link.news.merges.values()] == [("old", "new")]


def test_after_a_death_nothing_is_moved_and_no_address_is_left(link):
    reachable = "PID|1||ana||Müller^Zoë||19600304||||||0201234567^PRN^PH~0612345678^PRN^CP~^NET^Internet^z@example.org"
    link.hear(siu("S12", "a", 3), adt("A08", reachable, minute=1), adt("A08", "PID|1||stranger||X^Y"))
    [details] = link.news.details.values()
    assert details.fields == {
        "name": "Zoë Müller",
        "born": "1960-03-04",
        "phone": "0612345678",
        "email": "z@example.org",
    }
    link.hear(adt("A08", "PID|1||ana" + "|" * 27 + "Y", minute=3), adt("A08", reachable + "|" * 17 + "N", minute=2))
    link.hear(siu("S12", "b", 4, 4))
    [details] = link.news.details.values()
    assert (link.row("a").link_fixed, link.row("b").link_fixed) == (True, True)
    assert (details.fields["phone"], details.fields["email"]) == ("", "")


def test_the_acknowledgement_is_addressed_to_the_sender_in_its_own_version(link):
    sent = Message.decode(siu("S12", "a", version="2.3"))
    ack = Message.decode(link.system.answer(sent.encode()))
    assert [ack.text(f"MSH-{n}") for n in (3, 5, 12)] == ["SOONER", "EHR", "2.3"]
    assert (ack.header.raw(9), ack.text("MSA-2"), ack.text("ERR-1.4")) == ("ACK^S12", sent.control_id, "101")
    assert link.system.answer(f"{header('ACK^S13')}\rMSA|AA|unknown".encode()) is None


def test_a_repeated_hour_is_written_with_its_offset():
    assert (
        time_text(datetime.fromisoformat("2027-10-31T02:30+01:00").timestamp(), CLOCK, False) == "20271031023000+0100"
    )


def test_damaged_messages_always_get_an_answer_and_never_a_row_that_a_site_cannot_hold(link, capsys):
    """FUZZ=200000 makes it longer."""
    random, start = Random(1), time_text(slot(3).start, CLOCK, True)
    seeds = [
        siu("S12", "a", 3, more=[f"TQ1||||||30^min|{start}|{start}", "AIP|1||77^Ng^^^^Dr", r"AIL|1||\X4354\2"]),
        siu("S15", "a", 3, charset="8859/1"),
        adt("A40", "PID|1||new||A^B||19600304||||||1^PRN^CP^a@b.c^31^6^1", "MRG|ana"),
    ]
    pieces = [
        *(bytes([byte]) for byte in b"|^~\\&\r\n\0\xff\x1c+-.0"),
        b'""',
        b"MSH|",
        b"9" * 30,
        b"\\.sp999999999\\",
        b"\\XFF\\",
    ]
    link.store.save = lambda: None
    for _ in range(int(os.environ.get("FUZZ", 600))):
        data = bytearray(random.choice(seeds))
        for _ in range(random.choice([1, 1, 2, 8])):
            at = random.randrange(len(data) + 1) if random.random() < 0.9 else random.randrange(12)
            data[at : at + random.choice([0, 0, 1, 1, 5, 400])] = random.choice([*pieces, b"", random.randbytes(2)])
        if answer := link.system.answer(bytes(data)):
            assert Message.decode(answer, "latin-1").text("MSA-1") in ("AA", "AE", "AR")
        rows = [link.news.changes.pop(id).appointment for id in list(link.news.changes)]
        assert not any(misfit(row, time.time()) for row in rows if row)
    assert not any(text in log for log in [capsys.readouterr().err] for text in ("ana", "message not read"))
