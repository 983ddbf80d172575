"""Which changes hang together, and what is left when patients say no."""

import re

import pytest

import sooner

# Ben can have Ana's Monday, and Dan Cleo's. Ana and Cleo wait for their MRI either way.
BOOK = """appointment,patient,name,phone,plan,step,resource,start
a1,ana,Ana <b>A</b>,555 0101,knee,1,CT,2027-04-05
a2,ana,,,knee,2,MRI,2027-04-20
b1,ben,Ben,555 0102,hip,1,CT,2027-04-08
c1,cleo,,,heart,1,ECG,2027-04-05
c2,cleo,,,heart,2,Echo,2027-04-20
d1,dan,,,heart,1,ECG,2027-04-15
"""


@pytest.fixture
def book(tmp_path):
    (tmp_path / "book.csv").write_text(BOOK)
    return sooner.read_book(tmp_path / "book.csv", today="2027-03-01")


@pytest.mark.parametrize("independent", [False, True])
def test_a_group_needs_all_its_patients(book, independent):
    summary = sooner.improve(book, run="sim", independent=independent).summary
    counts = [summary[key] for key in ("groups", "largest_group", "patients_moved", "patients_giving_way")]
    assert counts == [2, 2, 4, 2]
    assert summary["days_if_accepted"] == {"90%": 10.5, "70%": 6.4, "50%": 3.2, "10%": 0.1}  # 13 days by rate squared


def test_the_call_list_has_the_best_group_first_and_asks_who_gives_way_first(book, tmp_path):
    result = sooner.improve(book, run="sim", independent=True)
    assert {row["appointment"]: row["group"] for row in result.changes} == {"c1": 1, "d1": 1, "a1": 2, "b1": 2}
    result.write(tmp_path / "out")
    calls = (tmp_path / "out/report.html").read_text().partition('<section id="calls"')[2].partition("</section>")[0]
    assert re.findall(r'"who"><b><bdi>(.*?)</bdi>', calls) == ["cleo", "dan", "Ana &lt;b&gt;A&lt;/b&gt;", "Ben"]
    assert "555 0101" in calls and calls.count("Only gives way") == 2


def test_a_gain_below_the_least_moves_nobody(book):
    assert {row["patient"] for row in sooner.improve(book, run="sim", min_gain_days=4).changes} == {"cleo", "dan"}
