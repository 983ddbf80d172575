import re
import subprocess
import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest
from browser import chromium, new_page
from playwright.sync_api import expect

from sooner.formats.inputs import RuleOptions, load_book
from sooner.harness import demo
from sooner.harness.demo.generate import generate
from sooner.runtime.local.gains import plan_gains, summarise
from sooner.runtime.local.improve import Result, improve
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital
from sooner.web.report.page import write_report
from sooner.web.report.terms import obstacles
from sooner.web.report.timeline import timeline_of
from sooner.web.report.words import duration

DEMO = Path(demo.__file__).parent
MARKUP = "<img src=x onerror=alert(1)></template></script>&amp;"

# Ana is waiting for her MRI, so she can let Ben have her early CT: he finishes 14 days sooner.
SWAP = """patient,resource,start,step,referred
ana,CT,2027-03-10,1,2027-03-01
ana,MRI,2027-03-30,1,2027-03-01
ben,CT,2027-03-24,1,2027-03-02
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with new_page(browser) as page:
        yield page


@pytest.fixture
def report(tmp_path):
    def write(book, title="book.csv", notes=(), today="2027-03-03", **rules):
        if isinstance(book, str):
            (tmp_path / "book.csv").write_text(book, encoding="utf-8")
            book = tmp_path / "book.csv"
        loaded = load_book(book, RuleOptions(today=today, **rules))
        rows = {a.id: loaded.source.row_number(a.id) for a in loaded.book.appointments}
        write_report(tmp_path / "report.html", improve(loaded.book), title=title, rows=rows, notes=notes)
        return tmp_path / "report.html"

    return write


def words(path):
    body = path.read_text("utf-8").split("</head>")[1].split("<script>")[0]
    return " ".join(re.sub(r"<[^>]+>", " ", body).split())


def demo_rules():
    return {"hospital": DEMO / "hospital.toml", "patients": DEMO / "patients.csv", "today": str(demo.TODAY)}


def test_the_answer_comes_first_and_its_figures_are_right(report):
    text = words(report(SWAP))
    assert text.index("1 of 2 patients finishes sooner. Nobody finishes later.") < text.index("Waiting, before")
    assert "Waiting saved 14 days" in text
    assert "Appointments moved 2 1 earlier and 1 later 2 patients to ask" in text
    assert "Extra trips None" in text
    # Ana waits 29 days throughout. Ben waited 22, and now 8.
    assert "Average 25.5 18.5 Average of those who gain 22 8" in text
    # Loads of 2 and 1: (4/3 ln 4/3 + 2/3 ln 2/3) / 2.
    assert "Theil index 0.057 0.057" in text
    assert "ben CT row-4 · row 4 Wed 24 Mar 2027 Wed 10 Mar 2027 14 days earlier 14 days sooner" in text


def test_an_extra_trip_is_owned_up_to(report):
    assert "Extra trips 1 1 plan takes more days" in words(report(SWAP + "ana,ECG,2027-03-10,1,2027-03-01\n"))


def test_no_gain_says_what_stood_in_the_way(report):
    text = words(report("patient,resource,start\nana,CT,2027-03-10\nana,MRI,2027-03-30\nben,CT,2027-03-24\n"))
    assert "No way was found for anyone to finish sooner" in text
    assert "--any-order" in text
    assert "Every change" not in text


def swap_book(tmp_path):
    (tmp_path / "book.csv").write_text(SWAP.replace("03-24", "03-11").replace("03-30", "03-13"))
    return load_book(tmp_path / "book.csv", RuleOptions(today="2027-03-03")).book


def test_those_whom_share_leaves_out_are_not_said_to_have_opted_out(tmp_path):
    assert obstacles(improve(swap_book(tmp_path), share=0.01)) == [
        ("The patient was not drawn to take part (--share)", 2)
    ]


def test_a_day_level_dot_stands_within_its_own_day(tmp_path):
    book = swap_book(tmp_path)
    timeline = timeline_of(plan_gains(improve(book)), book.hospital.clock)
    ticks, ben = {label: at for at, label in timeline.ticks}, timeline.tracks[0]
    assert ticks["10 Mar"] < ben.after[0].at < ticks["11 Mar"] < ben.before[0].at < ticks["12 Mar"]


def test_an_empty_book_says_so(report):
    assert "The book has no appointments." in words(report("patient,resource,start\n"))


def test_without_referral_dates_the_wait_counts_from_today(report):
    text = words(report(re.sub(r",(referred|2027-03-0.)\n", "\n", SWAP)))
    assert "runs from Wed 3 Mar 2027" in text
    assert "no referral dates" in text
    assert "Average 24 17" in text


def test_plans_without_a_referral_date_are_counted_out(report):
    text = words(report(SWAP.replace("2027-03-02", "")))
    assert "leaves out 1 plan with no referral date" in text
    assert "Average 29 29" in text


def test_a_past_book_is_called_a_study(report):
    text = words(report(SWAP.replace("2027", "2007"), today=None))
    assert "What-if study" in text
    assert "with hindsight" in text


def test_a_book_of_one_day_is_told_in_hours(report):
    rows = [("ana", "CT", "09:00"), ("ana", "MRI", "15:00"), ("ben", "CT", "11:00")]
    lines = "".join(f"{who},{where},2007-03-05T{at},60,1,2007-03-05T08:00\n" for who, where, at in rows)
    text = words(report("patient,resource,start,minutes,step,referred\n" + lines, today=None))
    assert "Waiting saved 2 hours" in text
    assert "Wait in hours, 2 plans Before After Average 6 5" in text


def test_dates_at_the_edge_of_the_calendar_are_drawn(report):
    text = words(report(SWAP.replace("2027-03-30", "2199-12-30").replace("2027-03-02", "1901-01-01")))
    assert "Waiting saved 14 days" in text


def test_rows_left_alone_have_their_number_and_reason(report):
    text = words(report(SWAP + "cy,MRI,2027-04-09,1,2027-03-02\ncy,ECG,2027-04-02,2,2027-03-02\n"))
    assert "2 rows already broke a rule" in text
    assert re.search(r"6 cy ECG row-6 Fri 2 Apr 2027 The order of the plan.*?\(see row 5\)", text)


@pytest.mark.parametrize(
    ("days", "text"),
    [(1, "1 day"), (-2.54, "2.5 days"), (1688, "1,688 days"), (1 / 24, "1 hour"), (1 / 72, "20 minutes")],
)
def test_durations(days, text):
    assert duration(days) == text


def test_the_same_result_gives_the_same_bytes_with_no_numerics(tmp_path):
    script = f"""
import sys
from dataclasses import replace
from pathlib import Path, PosixPath
from sooner.formats.inputs import RuleOptions, load_book
from sooner.runtime.local.improve import improve
from sooner.web.report.page import write_report
result = improve(load_book({DEMO / "appointments.csv"!r}, RuleOptions(**{demo_rules()!r})).book)
write_report(Path(sys.argv[1]), replace(result, messages=id(result)), title="demo", rows={{}}, notes=[])
assert not {{"numpy", "matplotlib", "fastapi"}} & set(sys.modules)
"""
    for name in "ab":
        subprocess.run([sys.executable, "-c", script, tmp_path / name], check=True)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_the_demo_is_what_its_generator_makes_and_gains_by_exchange(tmp_path):
    generate(tmp_path)
    for name in "appointments.csv", "patients.csv":
        assert (tmp_path / name).read_text() == (DEMO / name).read_text()
    book = load_book(DEMO / "appointments.csv", RuleOptions(**demo_rules())).book
    assert book.breaches() == []
    no_free_slot = replace(book.hospital, resources={}).with_slots(a.slot for a in book.appointments)
    by_exchange = summarise(improve(replace(book, hospital=no_free_slot))).days_saved
    assert by_exchange > summarise(improve(book)).days_saved / 2


def test_the_demo_opens_offline_is_searched_and_fits_a_tablet(report, page):
    page.goto(report(DEMO / "appointments.csv", **demo_rules()).as_uri())
    expect(page.get_by_role("heading", level=1)).to_contain_text("of 70 patients finish sooner")
    changes = page.locator("#changes tbody tr")
    mri = changes.filter(has_text="MRI").count()
    assert 0 < mri < changes.count()
    page.get_by_label("Search the changes").fill("mri")
    expect(changes).to_have_count(mri)
    first = page.locator("#timeline tbody a").first
    first.click()
    assert set(changes.locator("th bdi").all_inner_texts()) == {first.inner_text()}
    page.set_viewport_size({"width": 768, "height": 1024})
    assert page.evaluate("document.documentElement.scrollWidth") <= 768


def test_markup_stays_text(report, page):
    book = SWAP.replace("ben", MARKUP).replace("CT", f"CT{MARKUP}") + f"x{MARKUP},MRI,2027-03-15,1,2027-04-01\n"
    page.goto(report(book, title=MARKUP + "\udcff", notes=[MARKUP]).as_uri())
    assert page.title().startswith(MARKUP)
    for part in "header", "#answer", "#timeline", "#resources", "#changes", "#left-alone":
        expect(page.locator(part)).to_contain_text(MARKUP)
    expect(page.locator("img")).to_have_count(0)


def test_ten_thousand_patients_are_paged_searched_and_printed(tmp_path, page):
    clock, first = Clock(), date(2027, 3, 1).toordinal()
    slots = [Slot("CT", *[clock.midnight(first + day)] * 2) for day in range(30)]
    before = [Appointment(f"A{n}", f"P{n:05}", slots[1 + n % 29], referred=slots[0].start) for n in range(10_000)]
    after = [a.moved_to(slots[n % 29]) if n % 5 == 4 else a for n, a in enumerate(before)]
    result = Result(Book(before, Hospital().with_slots(slots)), after, [], {}, 0, 0, 0, 0, 0, ())
    write_report(tmp_path / "report.html", result, title="large", rows={}, notes=[])
    page.goto((tmp_path / "report.html").as_uri())
    changes = page.locator("#changes tbody tr")
    expect(changes).to_have_count(50)
    page.locator("#changes").get_by_role("button", name="Show more").click()
    expect(changes).to_have_count(150)
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    expect(page.locator("#changes [role=status]")).to_have_text("The first 1,000 of 2,000 changes.")
    page.get_by_label("Search the changes").fill("p09999")
    expect(changes).to_have_count(1)
    expect(changes).to_contain_text("A9999")
