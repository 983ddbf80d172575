import copy
import json

import pytest

from sooner.formats.book.output import write_book
from sooner.formats.book.reading import read_book
from sooner.formats.settings.hospital import read_hospital


@pytest.fixture
def resources(examples):
    bundle = json.loads((examples / "books" / "bundle.json").read_text())
    return {entry["resource"]["id"]: entry["resource"] for entry in bundle["entry"]}


@pytest.fixture
def fhir(book):
    return lambda resources, hospital="Europe/Amsterdam", **options: book(
        bundled(resources.values()), hospital, "book.json", **options
    )


def bundled(resources):
    return json.dumps({"resourceType": "Bundle", "type": "searchset", "entry": [{"resource": r} for r in resources]})


def slots(read, name="CT1"):
    clock = read.hospital.clock
    return [f"{clock.show(start)[8:]} +{(end - start) // 60}" for start, end in read.hospital.resources[name].slots]


def by_uuid(resources):
    text = json.dumps([{"fullUrl": f"urn:uuid:{r['id']}", "resource": r} for r in resources])
    for kind in ("Slot", "Schedule"):
        text = text.replace(f'"{kind}/', '"urn:uuid:')
    return f'{{"resourceType": "Bundle", "entry": {text}}}'


FORMS = {
    "bundle": bundled,
    "ndjson": lambda rs: "\n".join(map(json.dumps, rs)) + "\n\n",
    "list": lambda rs: json.dumps(rs, indent=2),
    "byte-order mark": lambda rs: bundled(rs).encode("utf-8-sig"),
    "utf-16": lambda rs: bundled(rs).encode("utf-16"),
    "repeated pages": lambda rs: bundled(rs) + "\n" + bundled(rs[:3]),
    "nested": lambda rs: bundled([json.loads(bundled(rs))]),
    "absolute references": lambda rs: bundled(rs).replace('"reference": "', '"reference": "https://example.org/r4/'),
    "uuid references": by_uuid,
    "nulls": lambda rs: bundled(
        [{"extension": None, "identifier": None, "slot": None, "minutesDuration": None} | r for r in rs]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_same_book(book, resources, form):
    read = book(FORMS[form](list(resources.values())), "Europe/Amsterdam", "export.txt")
    assert [(a.id, a.patient, a.slot.resource) for a in read.appointments] == [
        ("A1", "007", "CT1"),
        ("A2", "5150", "CT1"),
    ]
    assert slots(read) == ["09 09:00 +20", "15 09:00 +20", "22 09:00 +20"]
    assert '(Appointment "A3"): it has no time' in "".join(read.notes)


def test_a_cancelled_appointment_holds_no_slot(fhir, resources):
    resources["A1"]["status"] = "cancelled"
    assert slots(fhir(resources)) == ["09 09:00 +20", "22 09:00 +20"]


def test_a_slot_that_an_appointment_is_in_is_not_free(fhir, resources):
    resources["s2"]["status"] = "free"
    assert len(slots(fhir(resources))) == 3
    del resources["A1"]["slot"]
    assert len(slots(fhir(resources))) == 3


def test_short_free_slots_in_a_row_are_one_stretch(fhir, resources):
    resources["s1"]["end"] = "2027-03-09T09:10:00+01:00"
    resources["s9"] = resources["s1"] | {"id": "s9", "start": "2027-03-09T08:10:00Z", "end": "2027-03-09T08:20:00Z"}
    assert [end - start for start, end in fhir(resources).hospital.resources["CT1"].stretches] == [1200]


def test_actors_that_are_needed_together_are_all_resources(fhir, resources):
    appointment = resources["A1"]
    appointment["participant"].append({"actor": {"reference": "Practitioner/9"}, "status": "accepted"})
    assert fhir({"": appointment}).appointments[0].slot.resources == ("CT1", "Practitioner/9")
    assert fhir({"": appointment}, columns={"resource": "Device"}).appointments[0].slot.resource == "CT1"
    scheduled = fhir(resources)
    assert scheduled.appointments[0].slot.resource == "CT1"
    assert 'also name "Practitioner/9"' in "".join(scheduled.notes)


def test_a_group_appointment_is_pinned_for_each_patient(fhir, resources):
    resources["A1"]["participant"].append({"actor": {"reference": "Patient/8"}, "status": "accepted"})
    assert [(a.patient, a.pinned) for a in fhir(resources).appointments] == [
        ("007", True),
        ("8", True),
        ("5150", False),
    ]


def test_an_unavailable_slot_closes_a_resource_with_opening_hours(fhir, resources, examples):
    hospital = fhir(resources, read_hospital(examples / "books" / "hospital.toml")).hospital
    assert [hospital.clock.show(start) for start, _ in hospital.resources["CT1"].closures] == ["2027-03-16 09:00"]


def test_a_move_changes_only_times_and_slots(fhir, resources, tmp_path):
    from fhir.resources.R4B.bundle import Bundle

    read = fhir(resources)
    first, second = read.appointments
    after = [first.moved_to(*read.free.values()), second.moved_to(first.slot)]
    write_book(tmp_path / "out.json", after, read.hospital, read)
    bundle = json.loads((tmp_path / "out.json").read_text())
    Bundle.model_validate(bundle)
    written = {entry["resource"]["id"]: entry["resource"] for entry in bundle["entry"]}
    expected = copy.deepcopy(resources)
    for id, slot in (("A1", "s1"), ("A2", "s2")):
        expected[id] |= {key: resources[slot][key] for key in ("start", "end")} | {
            "slot": [{"reference": f"Slot/{slot}"}]
        }
        assert written[id].pop("extension")[0]["valueInteger"] == 1
    expected["s1"]["status"], expected["s4"]["status"] = "busy", "free"
    assert written == expected
    assert slots(read_book(tmp_path / "out.json", read.hospital)) == slots(read)


def test_a_move_to_another_resource_changes_the_participant(fhir, resources, examples, tmp_path):
    hospital = read_hospital(examples / "books" / "hospital.toml")
    read = fhir(resources, hospital)
    first, second = read.appointments
    after = [first.moved_to(first.slot.at(first.slot.start, "CT2")), second]
    write_book(tmp_path / "out.ndjson", after, read.hospital, read)
    assert [a.slot for a in read_book(tmp_path / "out.ndjson", hospital).appointments] == [a.slot for a in after]
    assert (tmp_path / "out.ndjson").read_text().count("Device/CT1") == 2  # The Schedule and A2.


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"status": "cancelled."}, "not a status"),
        ({"start": "soon"}, '"soon" is not a date'),
        ({"participant": "Patient/007"}, "not the shape of an R4 Appointment"),
        ({"end": "2027-03-01T09:00:00Z"}, "it ends before it starts"),
        ({"requestedPeriod": [{"start": "2027"}, {"end": "soon"}]}, '"soon" is not a date'),
        ({"extension": [{"url": "https://sooner.invalid/fhir/3/step"}]}, "newer version"),
    ],
)
def test_a_bad_appointment_is_named(fhir, refusal, resources, change, cause):
    resources["A1"] |= change
    message = refusal(fhir, resources)
    assert 'entry 6 (Appointment "A1")' in message
    assert cause in message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"resourceType": "Slot"}\n{"resourceType": ', "line 2, column 18: this is not valid JSON"),
        ('{"a": 1}', "not FHIR"),
        ('{"resourceType": "appointment"}', "Write Appointment."),
        ('{"resourceType": "Slot", "id": "1", "id": "2"}', '"id" twice'),
        ("[" * 100_000, "nests deeper"),
        ('{"resourceType": "Slot", "x": ' + "[" * 300 + "]" * 300 + "}", "nests deeper"),
    ],
    ids=range(6),
)
def test_bad_json_is_refused(book, refusal, text, cause):
    assert cause in refusal(book, text, name="book.json")


def test_the_specification_examples_read_unedited(shared_data, tmp_path):
    from fhir.resources.R4B.bundle import Bundle

    folder = shared_data / "fhir-r4"
    assert sum(len(read_book(path).appointments) for path in folder.glob("*.json")) == 2
    read = read_book(folder)
    assert (len(read.appointments), len(read.free)) == (2, 1)
    assert '"examplereq"): it has no time' in "".join(read.notes)
    write_book(tmp_path / "out.json", read.appointments, read.hospital, read)
    assert len(Bundle.model_validate_json((tmp_path / "out.json").read_bytes()).entry) == 12


def test_a_fault_is_still_told_when_another_appointment_has_a_requested_period(fhir, refusal, resources):
    resources["A1"]["requestedPeriod"] = [{"start": "2027"}]
    resources["A2"]["status"] = "gone"
    assert "not a status" in refusal(fhir, resources)
