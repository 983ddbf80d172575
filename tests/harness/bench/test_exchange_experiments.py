import pytest

from sooner.harness.baselines.dispatch import first_come_first_served
from sooner.harness.bench import catalogue
from sooner.harness.bench.estimate import grouped
from sooner.harness.bench.experiment import Settings
from sooner.harness.bench.sweep import sweep
from sooner.harness.experiments.amc_replay import replay
from sooner.harness.experiments.exchanges import figures, first_booked
from sooner.harness.instances.open_shop import generate
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.book import Book
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital


def figure(rows):
    for group in grouped(rows, "theil_bin", "patients", "activities", "first").values():
        total = {row["method"]: row["total"] for row in group}
        assert total["ceiling"] <= min(total["best"], total["mpaex"])
        assert max(total["best"], total["mpaex"]) <= total["none"]
    assert any(row.get("deals") for row in rows)


def central(rows):
    large, small = rows
    assert large["annealing_from_fcfs"] <= large["bound_from_fcfs"] <= large["lower_bound"]
    assert small["proved"] and 1 <= small["optimum"] <= small["lower_bound"]


def gains(rows):
    assert sum(row["days_saved"] for row in rows) > 0
    assert all(row["plans_later"] == 0 and row["messages"] > 0 for row in rows)


def journeys(rows):
    assert all(row["mean"] <= row["mean_before"] and row["longest"] <= row["longest_before"] for row in rows)
    whole = [row for row in rows if row["site"] == "all"]
    gains(whole)
    assert [row["reduction"] * row["plans"] for row in whole] == pytest.approx([row["days_saved"] for row in whole])


def cluster(rows):
    assert len({row["processes"] for row in rows}) == 1
    passing = [row["system"] for row in rows if row["messages_a_second"] > 0]
    assert passing == ["best", "mpaex", "ring", "bare", "bare-serial", "mango"]


def solver(rows):
    *agents, optimum, by_dates = rows
    assert by_dates["proved"] and by_dates["days_saved"] == optimum["days_saved"]
    assert optimum["proved"] and all(row["days_saved"] <= optimum["days_saved"] for row in agents)


def startup(rows):
    (row,) = rows
    assert row["processes"] > 12 and 0 < row["mean_megabytes"] <= row["largest_megabytes"]


def pairing(rows):
    assert all(best["total"] >= ceiling["total"] for best, ceiling in grouped(rows, "pairing").values())
    assert rows[0]["theil"] != rows[-1]["theil"]


def dynamic(rows):
    off, automatic, asked = rows
    assert off["moved"] == off["offered"] == automatic["offered"] == 0 < asked["offered"]
    assert automatic["mean_wait"] < off["mean_wait"]
    assert {row["booked"] for row in rows} == {off["booked"]} and not any(row["made_later"] for row in rows)


def asking(rows):
    optimum, asked = rows
    assert 0 <= asked["days_saved"] <= optimum["days_saved"] and asked["most_about_a_plan"] <= 2


def rivals(rows):
    for group in grouped(rows, "book").values():
        saved = {row["system"]: row["days_saved"] for row in group}
        assert group[-1]["proved"] and saved["cp-sat"] == pytest.approx(max(saved.values()))
        assert saved["sim"] > 0 and saved["backfill-swaps"] > 0


def notice(rows):
    hindsight, none, week, waived = rows
    assert waived["noti_bids"] and not week["noti_bids"]
    assert 0 < week["reduction"] <= none["reduction"] <= hindsight["reduction"]
    assert not any(row["plans_later"] for row in rows)


def prices(rows):
    assert all(row["proved"] and 0 < row["share"] <= rows[0]["share"] <= 1 for row in rows)


CHECKS = {
    "prices": prices,
    "speed-rivals": rivals,
    "journeys-notice": notice,
    "amc-asking": asking,
    "mpaex-pairing": pairing,
    "dynamic": dynamic,
    "amc-replay": gains,
    "mpaex-figure4": figure,
    "mpaex-figure5": figure,
    "mpaex-figure6": figure,
    "mpaex-central": central,
    "amc-oncology": gains,
    "pathways": gains,
    "journeys-a": journeys,
    "journeys-b": journeys,
    "speed-cluster": cluster,
    "speed-solver": solver,
    "speed-startup": startup,
    "speed-scaling": gains,
    "speed-hospital": gains,
}


@pytest.mark.parametrize("name", CHECKS)
def test_the_quick_size_runs_and_its_rows_hold_together(name, tmp_path, request):
    data = request.getfixturevalue("shared_data") if catalogue.load(name).data_sets else tmp_path
    results = sweep(name, Settings(quick=True, data=data), tmp_path)
    CHECKS[name](results.rows)
    assert all(table.rows for table in results.tables)
    assert next(tmp_path.glob("*.png")).read_bytes().startswith(b"\x89PNG")


def test_the_agents_first_booking_is_the_papers():
    shop = generate(4, "reasonable", 30)
    fcfs, fcrs = (shop.placement(first_booked(shop, first, 4, Settings()).appointments) for first in ("fcfs", "fcrs"))
    assert fcfs == first_come_first_served(shop)
    in_window = [slot < shop.counts[resource] for slots in fcrs for resource, slot in slots.items()]
    assert fcrs != fcfs and sum(in_window) > 0.8 * len(in_window)


def test_the_replay_uses_nothing_that_is_not_yet_referred():
    def book(ben_referred):
        def visit(patient, resource, day, referred):
            start, known = (Clock().midnight(738_000 + number) for number in (day, referred))
            return Appointment(patient + resource, patient, Slot(resource, start, start), step=1, referred=known)

        # Ana can have Ben's CT on day 5, since he waits for his MRI anyway.
        rows = [visit("ana", "CT", 9, 0), visit("ben", "CT", 5, ben_referred), visit("ben", "MRI", 12, ben_referred)]
        return Book(rows, Hospital().with_slots(a.slot for a in rows))

    assert figures(replay(book(ben_referred=2), notice_days=3, seed=1))["days_saved"] == 4
    assert figures(replay(book(ben_referred=3), notice_days=3, seed=1))["days_saved"] == 0


def test_cancellations_and_breakdowns_reach_the_live_site():
    (row,) = catalogue.load("dynamic").run({"instance": 0, "exchange": "off"}, Settings(size=90))
    assert row["cancelled"] > 0 and row["rebooked"] > 0 and row["patients"] < 90
