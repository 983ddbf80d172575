"""A live site on a virtual clock, with arrivals, cancellations, breakdowns and refusals: exchange on and off."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean, quantiles

from sooner.harness.bench.estimate import grouped, summarise
from sooner.harness.bench.experiment import Experiment, Job, Plot, Row, Settings, Table
from sooner.harness.bench.plots import bars
from sooner.harness.experiments.answering import answer_all, question_counts
from sooner.harness.experiments.following import Follower
from sooner.harness.instances import referral_stream
from sooner.harness.instances.referral_stream import FIRST_DAY, Arrival
from sooner.harness.live.site import SimulatedSite
from sooner.schedule.clock import weekday

_DECLINING = {
    "off": None,
    "automatic": None,
    "all-accept": 0.0,
    "fifth-decline": 0.2,
    "half-decline": 0.5,
    "half-decline-no-days": 0.5,
}
"""For each way to run exchange, the share of patients who decline every offer, or None if nobody is asked.

The others tick every day. With `no-days` they only ever accept the moves shown.
"""
_ANSWERING_HOURS = (10, 12, 14, 16)
_REFERRING_HOUR = 17


def jobs(settings: Settings) -> list[Job]:
    ways = ("off", "automatic", "fifth-decline") if settings.quick else _DECLINING
    return [{"instance": instance, "exchange": way} for instance in range(settings.count(10)) for way in ways]


def run(job: Job, settings: Settings) -> list[Row]:
    seed, declining = settings.seed_for(job["instance"]), _DECLINING[job["exchange"]]
    stream = referral_stream.generate(seed, settings.patients(380, quick=24))
    hospital = replace(
        stream.hospital, consent="auto" if declining is None else "ask", notice_days=1 if settings.quick else 7
    )
    clock, everyone = hospital.clock, [*stream.backlog, *stream.arrivals]
    site = SimulatedSite(hospital, clock.midnight(FIRST_DAY), seed=seed, exchanging=job["exchange"] != "off")
    follower = Follower(site)
    decliners = {a.referral.patient for a in everyone if declining and a.reluctance >= 1 - declining}
    day = FIRST_DAY
    while day <= everyone[-1].day or any(follower.end(patient) > site.now for patient in follower.slots):
        follower.run_to(day, 7)
        for resource in (resource for broken, resource in stream.breakdowns if broken == day):
            site.do(site.operator.close(resource, int(site.now), clock.midnight(day + 1)))
        follower.run_to(day, 8)
        for arrival in (arrival for arrival in everyone if arrival.cancels_on == day):
            _cancel(follower, arrival)
        for hour in _ANSWERING_HOURS if weekday(day) < 5 and declining is not None else ():
            follower.run_to(day, hour)
            answer_all(site, lambda patient, _: patient not in decliners, by_days="no-days" not in job["exchange"])
        follower.run_to(day, _REFERRING_HOUR)
        for arrival in (arrival for arrival in everyone if arrival.day == day):
            site.do(site.operator.book(arrival.referral))
        follower.run_to(day, 23)
        day += 1
    waits = [
        clock.days_between(clock.at(arrival.day, 60 * _REFERRING_HOUR), follower.end(arrival.referral.patient))
        for arrival in stream.arrivals
        if arrival.cancels_on is None
    ]
    counts = {name: follower.happened[name] for name in ("booked", "cancelled", "rebooked", "moved", "offered")}
    counts |= question_counts(follower.questions, lambda id: id.rpartition("-")[0])  # a plan's ids share a stem
    waiting = {"patients": len(waits), "mean_wait": fmean(waits), "wait_p90": quantiles(waits, n=10)[-1]}
    return [{**waiting, **counts, "made_later": follower.made_later, "messages": site.messages}]


def _cancel(follower: Follower, arrival: Arrival) -> None:
    site = follower.site
    for appointment, slot in list(follower.slots[arrival.referral.patient].items()):
        if slot.start > site.now:
            site.do(site.operator.cancel(appointment))


def report(rows: Sequence[Row], settings: Settings) -> list[Table | Plot]:
    off = {row["instance"]: row for row in grouped(rows, "exchange").get(("off",), ())}

    def against_off(row: Row) -> Row:
        same = off[row["instance"]]
        return {"days_saved": same["mean_wait"] - row["mean_wait"], "times_off": row["messages"] / same["messages"]}

    rows = [{**row, **against_off(row)} if row["instance"] in off else row for row in rows]
    waits = summarise(rows, ["exchange"], ["mean_wait", "wait_p90", "days_saved", "made_later"])
    counts = ["booked", "cancelled", "rebooked", "moved", "questions", "most_about_a_plan", "messages", "times_off"]
    events = summarise(rows, ["exchange"], counts)
    note = "Days saved are per patient, against the same events with exchange off. The centre is synthetic."
    return [
        Table("waits", "Days from referral to the end of the plan", waits, note),
        Table(
            "events",
            "What happened to appointments",
            events,
            "`times_off` is the messages over those with exchange off.",
        ),
        Plot(
            "saved", lambda figure: bars(figure.subplots(), waits, "exchange", ["days_saved"], "Days saved per patient")
        ),
    ]


EXPERIMENT = Experiment(jobs, run, report)
