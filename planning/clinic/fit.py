"""Why a day cannot fit between opening and closing."""

import math
from pathlib import Path

from sooner.formats.settings.toml import key_place
from sooner.planning.clinic.model import DAY_MINUTES, DECIMALS, Clinic
from sooner.schedule.errors import Fault, InputError
from sooner.schedule.wording import counted


def check_fit(clinic: Clinic, path: Path) -> None:
    """Refuse what no schedule could fit: a route, or a server's share of the work, that outlasts the day."""
    faults = []
    for kind in clinic.types:
        if kind.route_minutes > clinic.closes:
            cause = f"the day cannot fit: this route takes {kind.route_minutes:,.0f} minutes, {_but(clinic)}."
            faults.append(Fault(key_place(path, ["types", kind.name, "route"]), cause, _or_close("Shorten it", clinic)))
    for pool in clinic.pools:
        if (busy := clinic.busy_minutes(pool)) > clinic.closes:
            work = busy * pool.servers
            cause = (
                f"{pool.label} has {work:,.0f} minutes of work for {counted(pool.servers, 'server')}, {_but(clinic)}"
            )
            remedy = f"Spread the work over at least {math.ceil(work / clinic.closes)}, or book fewer patients"
            faults.append(Fault(str(path), f"the day cannot fit: {cause}.", _or_close(remedy, clinic)))
    if faults:
        raise InputError(*faults)


def check_shortest_day(clinic: Clinic, minutes: float, path: Path) -> None:
    """Refuse a day that fits on paper, but for which the search found nothing that ends in time."""
    if round(minutes, DECIMALS) > clinic.closes:
        busiest = max(clinic.pools, key=clinic.busy_minutes)
        cause = f"the day cannot fit: the shortest schedule found takes {math.ceil(minutes):,} minutes, {_but(clinic)}."
        remedy = f"Book fewer patients, or relieve {busiest.label}, which is the busiest"
        raise InputError(Fault(str(path), cause, _or_close(remedy, clinic)))


def _but(clinic: Clinic) -> str:
    if clinic.closes == DAY_MINUTES:
        return f"but a day has {DAY_MINUTES:,}"
    return f"but the clinic is open for {clinic.closes:,} ({clinic.clock(0)} to {clinic.clock(clinic.closes)})"


def _or_close(remedy: str, clinic: Clinic) -> str:
    return f"{remedy}." if clinic.closes == DAY_MINUTES else f"{remedy}, or close later."
