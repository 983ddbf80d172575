"""CHUM's real radiotherapy flow, booked as series through the agents, beside the published rules."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from functools import cache
from itertools import product
from statistics import fmean

from sooner.agents.live.client import loading
from sooner.harness.bench.experiment import Experiment, Job, Row, Settings, Table
from sooner.harness.instances import radiotherapy as chum
from sooner.harness.instances.radiotherapy import BLOCKS, GREEDY, LINACS, Course, Fraction, Rule, calendar_day
from sooner.harness.live.site import SimulatedSite
from sooner.protocols.requests import Referral, Step
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital, Resource
from sooner.schedule.policy import Backlog, Group, Policy

DATA = "chum-radiotherapy"
PUBLISHED = {
    "greedy, as published": (5.14, 3.91, 29.74, 16.18, 17.80),
    "prediction, as published": (1.21, 1.00, 30.49, 17.82, 17.79),
}
METHODS = {
    "greedy, on daily totals": ("greedy", "totals"),
    "greedy, by the agents": ("greedy", "agents"),
    "reserves, on daily totals": ("tuned", "totals"),
    "reserves, by the agents": ("tuned", "agents"),
    "reserves, by the agents at one hour": ("tuned", "one hour"),
    "reserves and exchange, by the agents": ("tuned", "exchange"),
}
_FIGURES = "P1", "P2", "P3", "P4", "all"
_CLOCK, _MONDAY, _OPENS = Clock("UTC"), date(2029, 1, 1).toordinal(), 8 * 60
_TUNING_FLOWS = 40


def jobs(settings: Settings) -> list[Job]:
    return [{"method": method, "rule": rule, "way": way} for method, (rule, way) in METHODS.items()]


def run(job: Job, settings: Settings) -> list[Row]:
    way = job["way"]
    flow, booked = chum.read_flow(settings.data_set(DATA))
    flow = flow[: settings.patients(len(flow), 5)]
    rule, chance = tune(settings) if job["rule"] == "tuned" else (GREEDY, None)
    described = {
        "patients": len(flow),
        "reserves": " ".join(map(str, rule.reserves)),
        "release_days": rule.release_days,
        "chance": chance,
    }
    booked = [fraction for fraction in booked if fraction.day < 1] if settings.quick else booked
    if way == "totals":
        return [described | chum.days_late(flow, chum.book_by_blocks(flow, booked, rule))]
    return [described | through_agents(flow, booked, rule, any_time=way != "one hour", exchange=way == "exchange")]


@cache
def tune(settings: Settings) -> tuple[Rule, float]:
    """The rule that meets all three aims on the greatest share of flows drawn from earlier referrals, and that share.

    The aims are the published best for P1 and P2, and to be less late in all than the greedy rule on the same flow,
    which is what that best comes to. A flow has few P1 patients, so a rule that meets them only on average would fail
    half the time. A rule keeps most of its reserve on the two linacs that are emptiest at the start, since a large
    reserve wastes less than seven small ones.
    """
    folder = settings.data_set(DATA)
    _, booked = chum.read_flow(folder)
    flows = [chum.training_flow(folder, settings.seed_for(n)) for n in range(settings.count(_TUNING_FLOWS))]
    load = Counter(fraction.linac for fraction in booked for _ in range(fraction.blocks))
    emptiest, second, *_ = sorted(range(LINACS), key=load.__getitem__)
    grid = [(70, 0, 0, 0)] if settings.quick else product((50, 70, 90, 110), (0, 30, 60), (0, 5), (0, 14))
    rules = [
        Rule(tuple({emptiest: most, second: max(more, rest)}.get(n, rest) for n in range(LINACS)), days)
        for most, more, rest, days in grid
    ]

    def lateness(rule: Rule) -> list[dict[str, float]]:
        return [chum.days_late(flow, chum.book_by_blocks(flow, booked, rule)) for flow in flows]

    (p1, p2, *_), greedy = PUBLISHED["prediction, as published"], lateness(GREEDY)

    def score(rule: Rule) -> tuple[float, float]:
        runs = list(zip(lateness(rule), greedy, strict=True))
        met = (late["P1"] <= p1 and late["P2"] <= p2 and late["all"] < base["all"] for late, base in runs)
        return fmean(met), -fmean(late["all"] for late, _ in runs)

    scores = {rule: score(rule) for rule in rules}
    best = max(scores, key=scores.__getitem__)
    return best, scores[best][0]


def through_agents(
    flow: Sequence[Course], booked: Sequence[Fraction], rule: Rule, any_time: bool, exchange: bool
) -> dict[str, float]:
    """Each morning's referrals are booked one by one before the linacs open."""
    site = SimulatedSite(_hospital(rule), _CLOCK.at(_MONDAY, 0), exchanging=exchange)
    client = site.operator
    site.run(1)
    if site.do(loading.load(client, _rows(booked))).misfits:
        raise AssertionError("the fractions that were booked before do not fit")
    courses: list[list[Appointment]] = []
    starts = []
    for number, course in enumerate(flow):
        site.run(max(_CLOCK.at(_day(course.admitted), 60) - site.now, 0))
        referral = Referral(
            f"new{number}",
            (Step("linac", 5 * course.blocks, times=course.fractions, every_days=0, any_time=any_time),),
            urgency=f"P{course.priority}",
            earliest=_CLOCK.midnight(_day(rule.first_day(course))),
            due=_day(course.due),
        )
        courses.append(list(site.do(client.book(referral, new=True)).appointments))
    site.run_until_quiet()
    moved = 0
    for number, visits in enumerate(courses):
        # An agent forgets a course that is long past, which by then cannot have moved unseen.
        stored = site.rows(f"patient:new{number}", "appointments")
        visits[:] = [stored.get(visit.id, visit) for visit in visits]
        moved += sum(visit.moves for visit in visits)
        starts.append(_CLOCK.day(visits[0].slot.start) - _MONDAY)
    hours = [Counter(visit.slot.start % 86_400 for visit in visits) for visits in courses if len(visits) > 1]
    usual = sum(max(counts.values()) for counts in hours) / max(sum(counts.total() for counts in hours), 1)
    return {**chum.days_late(flow, starts), "moves": moved, "at_usual_hour": usual, "messages": site.messages}


def _day(working_day: int) -> int:
    return _MONDAY + calendar_day(working_day)


def _hospital(rule: Rule) -> Hospital:
    hours = (((_OPENS, _OPENS + 5 * BLOCKS),),) * 5 + ((), ())
    linacs = [Resource(f"linac{n}", "linac", "radiotherapy", slot_minutes=5, hours=hours) for n in range(LINACS)]
    groups, shares = tuple(Group(f"P{n}", 0) for n in range(1, 5)), (0.0, 0.0, 1.0, 1.0)
    policies = {}
    for n, linac in enumerate(linacs):
        reserve = tuple(float(rule.reserve(n, days)) for days in range(rule.release_days + 1))
        backlog = Backlog((reserve,) * 7, keep=shares, floor=shares, spread=(0.0,) * 4)
        policies[linac.name] = Policy(groups, (BLOCKS,) * 5 + (0, 0), backlog, choice=(0.0,) * 4)
    return Hospital(_CLOCK, {linac.name: linac for linac in linacs}, notice_days=1, policies=policies, consent="auto")


def _rows(booked: Sequence[Fraction]) -> list[Appointment]:
    """Pinned, and packed from the start of each day, since the paper counts only a day's total."""
    rows, used = [], Counter[tuple[int, int]]()
    for number, fraction in enumerate(booked):
        start = _CLOCK.at(_day(fraction.day), _OPENS + 5 * used[fraction.linac, fraction.day])
        used[fraction.linac, fraction.day] += fraction.blocks
        slot = Slot(f"linac{fraction.linac}", start, start + 300 * fraction.blocks)
        rows.append(Appointment(f"fixed{number}", f"old{fraction.patient}", slot, "course", pinned=True))
    return rows


def report(rows: Sequence[Row], settings: Settings) -> list[Table]:
    table: list[Row] = [{"method": name, **dict(zip(_FIGURES, late, strict=True))} for name, late in PUBLISHED.items()]
    table += [{key: row.get(key) for key in ("method", *_FIGURES, "moves", "at_usual_hour")} for row in rows]
    table = [{**dict.fromkeys(table[-1]), **row} for row in table]
    tuned = next(row for row in rows if row["rule"] == "tuned")
    note = (
        f"{tuned['patients']:,} patients. Tuned on earlier referrals: P3 and P4 leave {tuned['reserves']} blocks free "
        f"on the seven linacs, released over the last {tuned['release_days']} days. That met all three aims on "
        f"{tuned['chance']:.0%} of the tuning flows. At usual hour is the share of fractions at their course's most "
        "common time. Data: Pham, Legrain, De Causmaecker and Rousseau (2023)."
    )
    return [Table("radiotherapy", "Mean calendar days by which the first fraction is late", table, note, digits=4)]


EXPERIMENT = Experiment(jobs, run, report, data_sets=(DATA,))
