"""What a planner is shown of a policy: its measures, its table by group and weekday, and a replay of real referrals."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any

from sooner.formats.settings.policy import Tuned
from sooner.planning.urgency.evaluation import Runs, interval
from sooner.schedule.policy import Allocation, Policy, first_come_first_served
from sooner.schedule.urgency.days import WEEKDAYS
from sooner.schedule.urgency.history import Referral, replay

_DAYS_AHEAD = (0, 1, 2, 3, 4, 5, 7, 14, 28)
_POOR_SERVICE = 0.8
_HAPPENED = "as it happened"


def summary(tuned: Tuned, runs: Runs, seed: int) -> dict[str, Any]:
    names = [group.name for group in tuned.policy.groups]
    levels = runs.service_levels
    found = {
        "scenario": runs.scenario.name,
        "method": tuned.method,
        "load": runs.scenario.load,
        "runs": len(levels),
        "patients": runs.scenario.patients,
        "seed": seed,
        "msl": float(runs.msl.mean()),
        "msl_interval": interval(runs.msl),
        "service_levels": dict(zip(names, levels.mean(axis=0).tolist(), strict=True)),
        "service_level_intervals": dict(zip(names, map(interval, levels.T), strict=True)),
        "mean_wait_days": dict(zip(names, runs.mean_wait_days.tolist(), strict=True)),
        "mean_days_late": dict(zip(names, runs.mean_days_late.tolist(), strict=True)),
        "most_days_late": dict(zip(names, runs.most_days_late.tolist(), strict=True)),
    }
    if wishes := runs.scenario.preferences:
        found |= {
            "preferences_met": float(runs.preferences_met.mean()),
            "preferences_met_interval": interval(runs.preferences_met),
            "beta": wishes.beta,
        }
    return found


def shortfalls(runs: Runs) -> Iterator[str]:
    """Warnings to go with the measures."""
    groups = runs.scenario.groups
    if runs.msl.mean() < _POOR_SERVICE:
        worst = groups[runs.service_levels.mean(axis=0).argmin()].name
        yield f"Group {worst!r} is often late. It may need more slots, on the days that it is due, or later due dates."
    for group, share in zip(groups, runs.unbooked, strict=True):
        if share:
            yield (
                f"{max(share, 0.001):.1%} of group {group.name!r} found no slot within a year of the due date. "
                "They count as a year late, so the real waits are longer."
            )


def weekday_table(policy: Policy, runs: Runs) -> tuple[list[str], list[list[Any]]]:
    """Headers and rows: what is counted, for whom or when, and a column for each open weekday."""
    rule, names = policy.rule, [group.name for group in policy.groups]
    rows: list[tuple[str, str, Sequence[float]]] = [("open", "all", policy.slots)]
    if isinstance(rule, Allocation):
        rows += [("allocated", name, slots) for name, slots in zip(names, rule.slots, strict=True)]
    rows += [("booked on average", name, used) for name, used in zip(names, runs.slots_used.tolist(), strict=True)]
    if not isinstance(rule, Allocation):
        for ahead in (ahead for ahead in _DAYS_AHEAD if ahead < len(rule.reserve[0])):
            when = f"{ahead} day{'s' * (ahead > 1)} ahead" if ahead else "that morning"
            rows.append(
                (
                    "in reserve",
                    when,
                    [min(day[ahead], n + 0.0) for day, n in zip(rule.reserve, policy.slots, strict=True)],
                )
            )
    days = [day for day in range(7) if policy.slots[day]]
    headers = ["slots", "for", *(WEEKDAYS[day][:3] for day in days)]
    return headers, [[what, whom, *(round(values[day], 1) for day in days)] for what, whom, values in rows]


def replay_rows(tuned: Tuned, referrals: Sequence[Referral], counted_from: int = 0) -> list[dict[str, Any]]:
    """For each group: the policy, first come first served, and what happened to those who have a start.

    Referrals before the day `counted_from` only fill the calendar.
    """
    policy = tuned.policy
    ranks = [policy.rank(referral.group) for referral in referrals]
    booked = {
        "policy": replay(policy, tuned.scenario, referrals),
        "first come": replay(first_come_first_served(policy.groups, policy.slots), tuned.scenario, referrals),
        _HAPPENED: [referral.start for referral in referrals],
    }
    rows = []
    for rank, group in enumerate(policy.groups):
        own = [at for at, referral in enumerate(referrals) if ranks[at] == rank and referral.referred >= counted_from]
        for name, days in booked.items():
            seen = [(referrals[at], day) for at in own if (day := days[at]) is not None]
            if not (patients := len(seen if name == _HAPPENED else own)):
                continue
            late = [day - referral.due_in(group) for referral, day in seen if day > referral.due_in(group)]
            rows.append(
                {
                    "group": group.name,
                    "booked_by": name,
                    "patients": patients,
                    "on_time": (len(seen) - len(late)) / patients,
                    "mean_wait_days": fmean([max(0, day - max(r.ready, r.referred)) for r, day in seen] or [0]),
                    "mean_days_late": fmean(late or [0]),
                    "most_days_late": max(late, default=0),
                }
            )
    return rows
