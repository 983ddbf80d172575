"""What a clinic's files may say, and what a user is told when they are wrong."""

import pytest

from sooner.formats.settings.arrivals import read_arrivals, write_arrivals
from sooner.planning.clinic.clinic_file import read_clinic
from sooner.planning.clinic.current import read_current
from sooner.planning.clinic.fit import check_shortest_day
from sooner.planning.clinic.front_file import read_front
from sooner.schedule.errors import InputError

ROUTE = '[["reception", 15], ["doctor", 30]]'
CLINIC = f"""opens = "08:00"
block_minutes = 15
[stages]
reception = 1
doctor = 2
[types.checkup]
count = 6
cv = 0.4
route = {ROUTE}
"""


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('["doctor"', '["docter"', r'types.checkup.route\[2\]: there is no stage called "docter".\s+Did you mean "doc'),
        (ROUTE, "[]", "types.checkup.route: the route is empty"),
        (ROUTE, '["doctor", 30]', r"route\[1\]: this step is not a stage with its mean minutes"),
        (", 30]", ", -30]", r'route\[2\]: "-30" does not fit'),
        (", 30]", ", nan]", r'route\[2\]: "nan" does not fit'),
        (", 30]", ', "30"]', r'route\[2\]: "30" does not fit'),
        (", 30]", ", 1500]", "cannot fit: this route takes 1,515 minutes, but a day has 1,440"),
        ("count = 6", "count = 100", 'cannot fit: stage "reception" has 1,500 minutes of work for 1 server'),
        ("count = 6", "count = 10000000000000", "cannot fit: it has 10,000,000,000,000 patients"),
        ("count = 6", "count = 0", "there are no patients"),
        ("count = 6", "count = true", "types.checkup.count"),
        ("count = 6", "cuont = 6", "Did you mean count"),
        ("types.checkup", 'types." "', "this type has no name"),
        ("cv = 0.4", "cv = -1", "types.checkup.cv"),
        ("cv = 0.4", "no_show = 10", "types.checkup.no_show"),
        ("doctor = 2", "doctor = 0", "stages.doctor"),
        ("doctor = 2", 'doctor = ["A", "A"]', '"A" is listed twice'),
        ("doctor = 2", "doctor = { waiting_room = false }", "either a number of servers or a list of rooms"),
        ("block_minutes = 15", "block_minutes = 0", "block_minutes"),
        ("block_minutes = 15", 'closes = "09:00"', r"cannot fit.*open for 60 \(08:00 to 09:00\)"),
        ("block_minutes = 15", 'closes = "12:00"\nlast_arrival = "13:00"', "not between opening and closing"),
        ("block_minutes = 15", "version = 2", "version 2.*\n.*Upgrade"),
        ('"08:00"', '"25:00"', 'opens: "25:00" is not a time of day'),
        (ROUTE, '[{ stage = "doctor" }]', "this step has no length"),
        (ROUTE, '[{ stage = "doctor", minutes = 5, observed = "t.csv" }]', "minutes cannot go with observed"),
        (ROUTE, '[{ stage = "doctor", minutes = 5, rooms = ["A"] }]', 'no room called "A"'),
        (ROUTE, '[{ stage = "doctor", minutes = 5, sugeon = "a" }]', "Did you mean surgeon"),
        (ROUTE, '[{ stage = "doctor", minutes = 300, surgeon = "a" }]', 'surgeon "a" has 1,800 minutes'),
        (ROUTE, '[{ stage = "doctor", observed = "t.csv" }]', "t.csv: there is no such file"),
    ],
)
def test_a_fault_is_named(write, old, new, said):
    with pytest.raises(InputError, match=said):
        read_clinic(write("clinic.toml", CLINIC.replace(old, new)))


def test_stages_that_could_block_each_other_are_refused(write):
    text = CLINIC.replace(ROUTE, '[["doctor", 5], ["doctor", 5]]')
    with pytest.raises(InputError, match='"doctor" to "doctor" with no waiting room'):
        read_clinic(write("clinic.toml", text.replace("doctor = 2", "doctor = { servers = 2, waiting_room = false }")))


def test_a_day_that_only_the_search_shows_to_overrun_is_refused(write):
    path = write("clinic.toml", 'closes = "09:45"\n' + CLINIC)
    check_shortest_day(read_clinic(path), 105, path)
    with pytest.raises(InputError, match="shortest schedule found takes 120 minutes"):
        check_shortest_day(read_clinic(path), 120, path)


def test_a_night_clinic_with_settings_for_all_types(write):
    night = 'opens = 22:00:00\ncloses = "04:00"\nlast_arrival = "01:00"\nno_show = 0.1\n'
    other = '[types.sure]\ncount = 1\nno_show = 0\nroute = [{ stage = "doctor", minutes = 7.5, cv = 0.2 }]\n'
    clinic = read_clinic(write("clinic.toml", CLINIC.replace('opens = "08:00"\n', night) + other))
    assert (clinic.closes, clinic.last_arrival, clinic.clock(150)) == (360, 180, "00:30")
    assert [(kind.no_show, kind.route[0].service.cv) for kind in clinic.types] == [(0.1, 0.4), (0, 0.2)]
    current = write("now.csv", "time,type\n00:05,Sure\n" + "23:00,checkup\n" * 6)
    assert read_current(current, clinic, []).tolist() == [[0] * 6 + [1], [60] * 6 + [125]]


def test_a_surgeon_is_one_person_in_any_letter_case(write):
    route = ", ".join(f'{{ stage = "doctor", minutes = 5, surgeon = "{name}" }}' for name in ("Dr Lee", "dr lee "))
    assert read_clinic(write("clinic.toml", CLINIC.replace(ROUTE, f"[{route}]"))).surgeons == ["Dr Lee"]


@pytest.mark.parametrize(("opens", "doubts"), [("08:00", ["write 17:00", "write 13:30"]), ("22:00", [])])
def test_an_afternoon_on_a_twelve_hour_clock_is_pointed_out(write, opens, doubts):
    notes = []
    clinic = read_clinic(write("clinic.toml", 'closes = "5:00"\n' + CLINIC.replace("08:00", opens)), notes)
    read_current(write("now.csv", "time,type\n1:30,checkup\n" + f"{opens},checkup\n" * 5), clinic, notes)
    assert all(doubt in note for doubt, note in zip(doubts, notes, strict=True))


def observing(write, table, keys):
    write("t.csv", table)
    return write("clinic.toml", CLINIC.replace(ROUTE, f'[{{ stage = "doctor", observed = "t.csv", {keys} }}]'))


def test_observed_times_are_filtered_and_converted(write):
    table = "Took;New;Room\n600;TRUE;1\n90;TRUE;1\nNA;TRUE;1\n30;FALSE;1\n60;TRUE;2\n"
    keys, notes = 'column = "took", unit = "seconds", where = { new = true }, unless = { room = 2 }', []
    assert read_clinic(observing(write, table, keys), notes).types[0].route[0].service.minutes == (10, 1.5)
    assert "left out 1 row" in notes[0] and "only 2 observed times" in notes[1]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('column = "took"', 'row 3, column "took": "long" is not a number of minutes'),
        ('column = "length"', r"no length column.*\n.*in column, where or unless"),
        ('column = "took", where = { room = 3 }', "has no times for this step"),
    ],
)
def test_a_fault_in_observed_times_is_named(write, keys, said):
    with pytest.raises(InputError, match=said):
        read_clinic(observing(write, "took,room\n5,1\nlong,1\n", keys))


def test_the_hangu_clinics_times_have_their_published_means(examples, shared_data):
    first, returning = (kind.route[0].service for kind in read_clinic(examples / "clinic" / "observed.toml").types)
    assert (len(first.minutes), len(returning.minutes)) == (2506, 4131)
    assert (first.mean * 60, returning.mean * 60) == pytest.approx((909.7, 736.5), abs=0.05)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("time,type\n" + "08:00,checkup\n" * 5, 'it has 5 patients of type "checkup", not 6'),
        ("time,type\n08:00,chekup\n", r'row 2.*no patient type called "chekup".\s+Did you mean'),
        ("time,type\n07:45,checkup\n", "07:45 is before the clinic opens"),
        ("time,type\nsoon,checkup\n", "is not a time of day"),
        ("time,who\n08:00,checkup\n", "one called type"),
        ("time,type\n", "lists no arrivals"),
    ],
)
def test_a_fault_in_the_current_schedule_is_named(write, table, said):
    with pytest.raises(InputError, match=said):
        read_current(write("now.csv", table), read_clinic(write("clinic.toml", CLINIC)), [])


def test_arrivals_come_back_once_for_each_patient(tmp_path):
    write_arrivals(tmp_path / "a.csv", [("23:30", "=1+1"), ("23:30", "total"), ("00:15", "b")])
    assert read_arrivals(tmp_path / "a.csv") == (15, 1410, 1410)
    assert ",=1+1" not in (tmp_path / "a.csv").read_text()


@pytest.mark.parametrize(("text", "said"), [('{"version": 2}', "Upgrade sooner"), ("{", "not valid JSON")])
def test_a_newer_or_broken_front_is_refused(write, text, said):
    with pytest.raises(InputError, match=said):
        read_front(write("front.json", text).parent)
