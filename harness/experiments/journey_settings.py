"""What the journeys paper's experiments share: its settings, and the length of journeys before and after bidding."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

from sooner.harness.bench.experiment import Row, Settings
from sooner.harness.experiments.exchanges import ORDER, figures
from sooner.harness.instances import cohort
from sooner.runtime.local.improve import improve
from sooner.schedule.book import Book
from sooner.schedule.hospital import Exchange

ALL_SITES = "all"
EXCHANGES = {
    "everyone": Exchange("bidding"),
    "fifth": Exchange("bidding"),
    "nearby": Exchange("bidding"),
    "longest-first": Exchange("bidding", released_to_longest=True),
    "uncoordinated": Exchange("bidding", coordinate=False),
    "best": Exchange("best"),
    "lightest-first": Exchange("bidding", ORDER),
}
"""The paper's settings 1 to 4, then setting 1 without coordination, under `best`, and in `best`'s order of turns."""


def cohort_of(instance: int, settings: Settings) -> list[cohort.Journey]:
    return cohort.generate(settings.seed_for("cohort", instance), settings.patients(cohort.PATIENTS, quick=25))


def shorten(journeys: Sequence[cohort.Journey], book: Book, setting: str, seed: int, settings: Settings) -> list[Row]:
    """A row for all the survivors, with what the run took, and one for those admitted at each site."""
    book = replace(book, rules=replace(book.rules, nearby_only=setting == "nearby"))
    result = improve(book, EXCHANGES[setting], run=settings.run, seed=seed, share=0.2 if setting == "fifth" else 1)
    was, now = cohort.journey_ends(book.appointments), cohort.journey_ends(result.appointments)
    rows = []
    for site in (ALL_SITES, *cohort.SITE_SHARES):
        if there := [j for j in journeys if j.patient in was and site in (ALL_SITES, j.site)]:
            before, after = ([ends[j.patient] - j.admitted for j in there] for ends in (was, now))
            lengths = {"mean_before": fmean(before), "mean": fmean(after), "reduction": fmean(before) - fmean(after)}
            rows.append({"site": site, **lengths, "longest_before": max(before), "longest": max(after)})
    return [{**rows[0], **figures(result)}, *rows[1:]]
