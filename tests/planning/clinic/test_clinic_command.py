"""`sooner clinic`, from the clinic file to a resource's slots."""

import csv
import json
from collections import Counter
from datetime import date
from itertools import pairwise
from unittest.mock import Mock

import pytest

from sooner.cli.commands.clinic import choose, plan
from sooner.formats.settings.hospital import read_hospital
from sooner.planning.clinic import results
from sooner.schedule.calendar import Calendar
from sooner.schedule.errors import InputError

HOSPITAL = """
timezone = "Europe/Amsterdam"
[departments.outpatients.resources.clinic]
slot_minutes = 20
days = "mon-fri"
arrivals = "out/arrivals.csv"
"""


def arrivals_in(folder):
    with (folder / "arrivals.csv").open(encoding="utf-8") as file:
        return [(row["time"], row["type"]) for row in csv.DictReader(file)]


def test_a_planned_day_becomes_a_resources_slots(sooner, examples, tmp_path):
    clinic, current, out = examples / "clinic/outpatients.toml", examples / "clinic/current.csv", tmp_path / "out"
    done = sooner("clinic", "plan", clinic, "--out", "out", "--current", current, "--effort", 0.01, "--json")
    front = json.loads((out / "front.json").read_text())
    assert json.loads(done.stdout) == front and front["version"] == 1
    for shorter, longer in pairwise(front["schedules"]):
        assert shorter["completion_minutes"] < longer["completion_minutes"]
        assert shorter["mean_wait_minutes"] > longer["mean_wait_minutes"]
    for schedule in front["schedules"]:
        types, minutes = zip(*((each["type"], each["minute"]) for each in schedule["arrivals"]), strict=True)
        assert Counter(types) == {"checkup": 10, "new": 4, "fracture": 5, "dressing": 5}
        assert list(minutes) == sorted(minutes) and all(minute % 10 == 0 for minute in minutes)
    for figure in ("mean_wait_minutes", "completion_minutes"):
        assert front["schedules"][front["chosen"] - 1][figure] < front["current"][figure]
    assert all((out / name).read_bytes().startswith(b"\x89PNG") for name in ("front.png", "timeline.png"))

    choose(out, 1)
    assert json.loads((out / "front.json").read_text()) == {**front, "chosen": 1}
    arrivals = [(480 + each["minute"], each["type"]) for each in front["schedules"][0]["arrivals"]]
    assert arrivals_in(out) == [(f"{minute // 60:02}:{minute % 60:02}", kind) for minute, kind in arrivals]

    (tmp_path / "hospital.toml").write_text(HOSPITAL)
    hospital = read_hospital(tmp_path / "hospital.toml")
    clock, friday = hospital.clock, date(2027, 3, 5).toordinal()
    calendar = Calendar(hospital.resources["clinic"], clock)
    free = calendar.free(20 * 60, clock.midnight(friday), clock.midnight(friday + 2))
    slots = {start: calendar.room(start, start + 20 * 60) for start in free}
    assert slots == Counter(clock.at(friday, minute) for minute, _ in arrivals) and max(slots.values()) > 1


def test_one_patient_with_a_name_that_looks_like_markup(tmp_path, capsys):
    name, clinic, out = r"[b]$\nosuch$ 患者", tmp_path / "clinic.toml", tmp_path / "out"
    clinic.write_text(f"[stages]\n'{name}' = 3\n[types.'{name}']\ncount = 1\nroute = [['{name}', 7.5]]", "utf-8")
    plan(clinic, out, effort=0.01)
    [only] = json.loads((out / "front.json").read_text("utf-8"))["schedules"]
    assert (only["mean_wait_minutes"], only["completion_minutes"], arrivals_in(out)) == (0, 7.5, [("08:00", name)])
    assert "exact" in capsys.readouterr().out

    with pytest.raises(InputError, match="would overwrite"):
        plan(clinic, out, current=out / "arrivals.csv")
    with pytest.raises(InputError, match="no schedule 2"):
        choose(out, 2)
    with pytest.raises(InputError, match="Name the folder"):
        choose(out / "front.json", 1)
    text = clinic.read_text("utf-8")
    for old, new in ("count = 1", "count = 2"), ("7.5", "9"), ("= 3", "= 2"):
        clinic.write_text(text.replace(old, new), "utf-8")
        with pytest.raises(InputError, match="have changed"):
            choose(out, 1)
    clinic.unlink()
    with pytest.raises(InputError, match="its clinic file is no longer at"):
        choose(out, 1)


def test_a_plan_overwrites_no_input_and_an_interrupted_one_changes_nothing(tmp_path, monkeypatch):
    clinic, out = tmp_path / "clinic.toml", tmp_path / "out"
    clinic.write_text('stages.a = 1\ntypes.t = {count = 1, route = [{stage = "a", observed = "arrivals.csv"}]}')
    (tmp_path / "arrivals.csv").write_text("minutes\n5\n")
    with pytest.raises(InputError, match="would overwrite your input"):
        plan(clinic, tmp_path)

    out.mkdir()
    (out / "front.json").write_text("earlier")
    monkeypatch.setattr(results, "plot_front", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        plan(clinic, out, paper=True)
    assert [file.read_text() for file in out.iterdir()] == ["earlier"]


def test_a_day_that_overruns_leaves_no_front(tmp_path):
    # Each stage's work and each route fit in the hour, but the second patient cannot leave before 09:15.
    clinic = tmp_path / "clinic.toml"
    clinic.write_text(
        'closes = "09:00"\nstages = {a = 1, b = 1}\ntypes.t = {count = 2, route = [["a", 25], ["b", 25]]}'
    )
    with pytest.raises(InputError, match="cannot fit: the shortest schedule found takes 75 minutes"):
        plan(clinic, tmp_path / "out", paper=True)
    assert not (tmp_path / "out").exists()
