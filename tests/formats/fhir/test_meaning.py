"""What FHIR's elements forbid, and that nothing written back is stale."""

import json

import pytest
from fhir.resources.R4B.bundle import Bundle

MOVED = {"a": "04-05 09:00"}
MODIFIER = {"modifierExtension": [{"url": "http://example.org/x", "valueBoolean": True}]}


def span(start, minutes=30):
    day, hour, minute = start[:5], int(start[6:8]), int(start[9:]) + minutes
    return {"start": f"2027-{day}T{start[6:]}:00Z", "end": f"2027-{day}T{hour + minute // 60:02}:{minute % 60:02}:00Z"}


def schedule(id="s", actors=("Practitioner/dr",), **more):
    return {"resourceType": "Schedule", "id": id, "actor": [{"reference": actor} for actor in actors]} | more


def slot(id="f", start="04-05 09:00", minutes=30, status="free", of="s", **more):
    given = {"resourceType": "Slot", "id": id, "status": status, "schedule": {"reference": f"Schedule/{of}"}}
    return given | span(start, minutes) | more


def visit(id="a", patient="p", start="05-03 09:00", actors=("Practitioner/dr",), slots=(), **more):
    people = [{"actor": {"reference": actor}, "status": "accepted"} for actor in (f"Patient/{patient}", *actors)]
    given = {"resourceType": "Appointment", "id": id, "status": "booked", "participant": people} | span(start)
    return given | ({"slot": [{"reference": f"Slot/{id}"} for id in slots]} if slots else {}) | more


def coded(code):
    return {"coding": [{"system": "http://example.org", "code": code}]}


@pytest.fixture
def improved(moves):
    def improve(*resources, **options):
        found = moves("\n".join(map(json.dumps, resources)), "book.ndjson", any_order=True, **options)
        Bundle.model_validate({"type": "collection", "entry": [{"resource": r} for r in moves.resources]})
        improve.notes, improve.written = moves.notes, {r["id"]: r for r in moves.resources}
        return found

    return improve


@pytest.mark.parametrize(
    ("resources", "why"),
    [
        ([schedule(active=False), slot(), visit()], "not active"),
        ([schedule(**MODIFIER), slot(), visit()], "modifierExtension"),
        ([schedule(planningHorizon={"start": "2027-05"}), slot(), visit()], "planningHorizon"),
        ([schedule(), slot(**MODIFIER), visit()], "modifierExtension"),
        ([schedule(), slot(overbooked=True), visit()], "overbooked"),
        ([schedule(), slot(), visit(**MODIFIER)], "modifierExtension"),
        ([schedule(), slot(), visit(implicitRules="http://example.org/r")], "implicitRules"),
        ([schedule(), slot(), slot("x", "04-05 00:00", 900, "busy-unavailable"), visit()], "busy-unavailable"),
        ([schedule(), slot(serviceType=[coded("child")]), visit(serviceType=[coded("adult")])], "serviceType"),
        ([schedule(specialty=[coded("eyes")]), slot(), visit(specialty=[coded("skin")])], "specialty"),
        ([schedule(), slot(appointmentType=coded("EMERGENCY")), visit()], "appointmentType"),
        ([schedule(), slot(), visit(requestedPeriod=[{"start": "2027-05"}])], "requestedPeriod"),
        (
            [schedule(), slot(), visit(requestedPeriod=[{"end": "2027-04-04"}, {"start": "2027-04-06"}])],
            "requestedPeriod",
        ),
        ([schedule(), slot(), visit(), {"resourceType": "Patient", "id": "p", "deceasedBoolean": True}], "has died"),
        ([schedule(), slot(), visit(), {"resourceType": "Patient", "id": "p", "active": False}], "not in active use"),
        *(([schedule(), slot(), visit(status=word)], word) for word in ("proposed", "pending", "waitlist")),
        *(([schedule(), slot(), visit(status=word)], "attended") for word in ("arrived", "checked-in", "noshow")),
    ],
)
def test_what_the_file_rules_out_does_not_happen_and_a_note_says_why(improved, resources, why):
    assert improved(*resources) == {}
    assert why in improved.notes


@pytest.mark.parametrize(
    "resources",
    [
        [schedule(active=True, serviceType=[coded("adult")]), slot(), visit()],
        [schedule(), slot(serviceType=[coded("child"), coded("adult")]), visit(serviceType=[coded("adult")])],
        [schedule(), slot(appointmentType=coded("ROUTINE")), visit(requestedPeriod=[{"start": "2027-04-05"}])],
        [
            schedule(),
            slot(),
            slot("x", status="busy"),
            visit(),
            {"resourceType": "Patient", "id": "p", "deceasedBoolean": False},
        ],
    ],
)
def test_what_the_file_allows_still_happens(improved, resources):
    assert improved(*resources) == MOVED


def test_each_service_gets_its_own_slots(improved):
    adult, child = ({"serviceType": [coded(code)]} for code in ("adult", "child"))
    resources = (
        slot(**child),
        slot("g", "04-06 09:00", **adult),
        visit(**adult),
        visit("b", "q", "05-04 09:00", **child),
    )
    assert improved(schedule(), *resources) == {"a": "04-06 09:00", "b": "04-05 09:00"}


def test_a_doctor_with_a_schedule_of_her_own_is_kept_free_too(improved):
    both = ("Location/theatre", "Practitioner/dr")
    room = schedule("t", both[:1]), slot("t1", of="t"), slot("t2", "04-12 09:00", of="t")
    assert improved(*room, schedule(), slot("d2", "04-12 09:00"), visit(actors=both)) == {"a": "04-12 09:00"}
    assert improved.written["a"]["slot"] == [{"reference": "Slot/t2"}, {"reference": "Slot/d2"}]
    assert improved(*room, visit(actors=both), visit("b", "q", "04-05 09:00", ("Location/other", both[1]))) == {}
    assert "could book them twice" in improved.notes


def test_a_building_holds_many_at_once_and_nobody_is_sent_to_another(improved):
    north, south, colleague = (
        ("Practitioner/dr", "Location/n"),
        ("Practitioner/dr", "Location/z"),
        ("Practitioner/e", "Location/n"),
    )
    schedules = schedule("n", north), schedule("z", south), schedule("e", colleague)
    slots = slot("far", "03-22 09:00", of="z"), slot(of="n"), slot("away", "04-05 08:00", 75, "busy-unavailable", "e")
    assert improved(*schedules, *slots, visit(actors=north), visit("b", "q", "04-05 09:15", colleague)) == MOVED


def test_contained_resources_are_told_apart_by_what_they_are(book):
    def inside(id, **location):
        return visit(id, actors=["#loc"], contained=[{"resourceType": "Location", "id": "loc"} | location])

    resources = [inside("a", name="MRI"), inside("b", name="Chair"), inside("c", name="MRI"), inside("d"), inside("e")]
    read = book(json.dumps(resources), name="book.json")
    assert [a.slot.resource for a in read.appointments] == ["MRI", "Chair", "MRI", "d#loc", "e#loc"]


def test_merged_records_are_one_patient_whose_opt_out_holds(improved, book):
    old = {"resourceType": "Patient", "id": "p", "active": False}
    old["link"] = [{"type": "replaced-by", "other": {"reference": "Patient/q"}}]
    new = {
        "resourceType": "Patient",
        "id": "q",
        "name": [{"given": ["Ana"], "family": "Ek"}],
        "birthDate": "1961-03-24",
    }
    resources = [old, new, schedule(), slot(), visit()]
    read = book(json.dumps([*resources, visit("b", "q", "06-01 09:00")]), name="book.json")
    assert [a.patient for a in read.appointments] == ["q", "q"]
    assert read.contacts() == {"q": {"name": "Ana Ek", "born": "1961-03-24"}}
    assert improved(*resources) == MOVED
    assert improved(*resources, patients="patient,consent\np,never\n") == {}


@pytest.mark.parametrize(
    ("more", "moved"), [({"priority": 5}, 2), ({"priority": 1}, 0), ({"appointmentType": coded("EMERGENCY")}, 0)]
)
def test_an_urgent_appointment_is_not_delayed(improved, more, moved):
    later = visit("c", start="05-15 09:00", actors=["Location/x"])
    assert len(improved(visit(start="04-05 09:00", **more), visit("b", "q"), later)) == moved


def test_periods_and_references_to_slots_that_are_not_in_the_file_follow_a_move(improved):
    first = visit(slots=["may"], meta={"versionId": "3", "source": "urn:x"})
    first["participant"][1]["period"] = span("05-03 09:10", 10)
    others = visit("b", "q", "04-05 09:00", slots=["april"]), visit("c", "q", "05-15 09:00", ["Location/x"])
    assert improved(first, *others) == MOVED | {"b": "05-03 09:00"}
    a, b = improved.written["a"], improved.written["b"]
    assert (a["slot"], b["slot"]) == ([{"reference": "Slot/april"}], [{"reference": "Slot/may"}])
    assert (a["participant"][1]["period"], a["meta"]) == (span("04-05 09:10", 10), {"source": "urn:x"})


def slots_in(written):
    return sorted(
        (r["start"][5:16], r["end"][11:16], r["status"]) for r in written.values() if r["resourceType"] == "Slot"
    )


def test_a_long_slot_is_cut_where_a_visit_takes_part_of_it(improved):
    assert improved(schedule(), slot(minutes=480), visit()) == MOVED
    assert slots_in(improved.written) == [("04-05T09:00", "09:30", "busy"), ("04-05T09:30", "17:00", "free")]


def test_a_buffer_slot_moves_with_its_visit(improved):
    own = slot("v", "05-03 09:00", status="busy"), slot("w", "05-03 09:30", status="busy-unavailable")
    hospital = '[departments.d.resources.dr]\nslot_minutes = 30\nhours = { mon = ["09:00-12:00"] }'
    taken = slot("x", "04-05 09:30", status="busy")
    found = improved(schedule(), *own, taken, visit(slots="vw"), hospital=hospital, today="2027-03-29")
    assert found == {"a": "04-05 10:00"}
    assert slots_in(improved.written)[1:] == [
        ("04-05T10:00", "10:30", "busy"),
        ("04-05T10:30", "11:00", "busy-unavailable"),
        ("05-03T09:00", "09:30", "free"),
        ("05-03T09:30", "10:00", "free"),
    ]


def test_a_decimal_keeps_its_precision(moves, tmp_path):
    moves(json.dumps(visit()) + '\n{"resourceType": "Observation", "valueQuantity": {"value": 1.50}}', "book.ndjson")
    assert '"value": 1.50}' in (tmp_path / "out.json").read_text()
