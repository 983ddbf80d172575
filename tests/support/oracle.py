"""The contract of "not worse", written again on plain datetimes. It imports nothing from sooner."""

from collections import Counter, defaultdict
from datetime import UTC, date, datetime, time, timedelta


def timed(row):
    return row["end"] is not None


def utc(moment):
    return moment.astimezone(UTC)


def first_day(row):
    return row["start"].date()


def last_day(row):
    if timed(row):
        return (utc(row["end"]) - timedelta(seconds=1)).astimezone(row["end"].tzinfo).date()
    return first_day(row) + timedelta(row["days"])


def finish(row):
    if timed(row):
        return utc(row["end"])
    return utc(datetime.combine(last_day(row) + timedelta(1), time(), row["start"].tzinfo))


def plans(rows):
    groups = defaultdict(list)
    for row in rows:
        groups[row["patient"], row["plan"]].append(row)
    return groups


def completions(rows):
    return {key: max(map(finish, plan)) for key, plan in plans(rows).items()}


def place(row):
    return row["resource"], utc(row["start"]), row["end"] and utc(row["end"])


def overlap(one, other):
    return (
        timed(one) and timed(other) and utc(one["start"]) < utc(other["end"]) and utc(other["start"]) < utc(one["end"])
    )


def minutes_of(row):
    steps = int((utc(row["end"]) - utc(row["start"])).total_seconds()) // 600
    return [(utc(row["start"]) + timedelta(minutes=10 * n)).astimezone(row["start"].tzinfo) for n in range(steps)]


def within(moment, weekly):
    minute = moment.hour * 60 + moment.minute
    return any(a <= minute < b for a, b in weekly[moment.weekday()]) or any(
        a <= minute + 1440 < b for a, b in weekly[moment.weekday() - 1]
    )


def uses(rows):
    """A row for each resource that these rows take, lasting until it is free again."""
    for row in rows:
        end = row["end"] and (utc(row["end"]) + timedelta(minutes=row.get("buffer", 0))).astimezone(row["end"].tzinfo)
        yield from ({**row, "resource": name, "end": end} for name in (row["resource"], *row.get("also", ())))


def resource_faults(case, before, after, row):
    for use in uses([row]):
        yield from use_faults(case, list(uses(before)), list(uses(after)), use)


def use_faults(case, before, after, row):
    resource = case["resources"].get(row["resource"])
    if resource is None:
        if Counter(map(place, after))[place(row)] > Counter(map(place, before))[place(row)]:
            yield "a slot that the book does not have"
        return
    here = [other for other in after if other["resource"] == row["resource"]]
    if not timed(row):
        if not resource["hours"][first_day(row).weekday()] or first_day(row) in resource["closed"]:
            yield "closed"
        if sum(first_day(other) == first_day(row) for other in here) > resource["capacity"]:
            yield "overbooked"
        return
    for moment in minutes_of(row):
        if not within(moment, resource["hours"]) or moment.date() in resource["closed"]:
            yield "closed"
        if sum(utc(o["start"]) <= utc(moment) < utc(o["end"]) for o in here) > resource["capacity"]:
            yield "overbooked"


def order_faults(case, old_plan, plan, moved):
    """Only between rows of which at least one has moved."""
    if plan[0]["step"] is None:
        booked = sorted(range(len(plan)), key=lambda n: utc(old_plan[n]["start"]))
        pairs = []
        for a, b in zip(booked, booked[1:] if not case["any_order"] else (), strict=False):
            gap = (first_day(old_plan[b]) - last_day(old_plan[a])).days
            pairs.append((plan[a], plan[b], gap if case["min_gap_days"] is None else case["min_gap_days"]))
    else:
        pairs = [(a, b, b["min_gap_days"] or 0) for a in plan for b in plan if a["step"] < b["step"]]
    for a, b, gap in pairs:
        too_near = (first_day(b) - last_day(a)).days < gap or (timed(a) and timed(b) and finish(a) > utc(b["start"]))
        if too_near and {a["id"], b["id"]} & moved:
            yield "out of order"
    for row in plan:
        lower = [a for a, b, _ in pairs if b is row]
        if row["max_gap_days"] is not None and lower:
            step = [a for a in lower if a["step"] == max(other["step"] or 0 for other in lower) or a["step"] is None]
            too_far = (first_day(row) - max(map(last_day, step))).days > row["max_gap_days"]
            if too_far and {row["id"], *(a["id"] for a in step)} & moved:
                yield "too far apart"


def move_faults(case, old, row, after):
    patient = case["patients"][row["patient"]]
    if old["pinned"] or old.get("keep_time") or patient["never"]:
        yield "may not move"
    if old.get("keep_resource") and row["resource"] != old["resource"]:
        yield "not the chosen resource"
    if (old.get("also", ()), old.get("buffer", 0)) != (row.get("also", ()), row.get("buffer", 0)):
        yield "a resource or the buffer is lost"
    if old.get("no_delay") and utc(row["start"]) > utc(old["start"]):
        yield "urgent, and delayed"
    if (most := case.get("max_advance_days")) is not None and old["start"] - row["start"] > timedelta(most):
        yield "brought too far forward"
    if timed(old) != timed(row) or (timed(row) and finish(row) - utc(row["start"]) != finish(old) - utc(old["start"])):
        yield "another length"
    if row["resource"] != old["resource"]:
        was, now = (case["resources"].get(name) for name in (old["resource"], row["resource"]))
        if not was or not now or was["kind"] != now["kind"] or now["site"] not in (was["site"], *patient["sites"]):
            yield "wrong resource"
    if first_day(row) < max(old["earliest"] or date.min, old["referred"]):
        yield "too early"
    if old["due"] and first_day(row) > old["due"] and utc(row["start"]) > utc(old["start"]):
        yield "past due"
    limit = case["max_delay_days"]
    if limit is not None and row["start"] - old["start"] > timedelta(limit):
        yield "delayed too long"
    notice = timedelta(0 if patient["short_notice"] else case["notice_days"])
    if case["today"] and min(first_day(old), first_day(row)) < case["today"] + notice:
        yield "short notice"
    if weekly := patient["available"]:
        suits = all(within(m, weekly) for m in minutes_of(row)) if timed(row) else weekly[first_day(row).weekday()]
        if not suits:
            yield "unavailable"
    if any(overlap(row, o) for o in after if o["patient"] == row["patient"] and o["id"] != row["id"]):
        yield "in two places"
    if any(hurried(case, row, o) for o in after if o["patient"] == row["patient"] and o["id"] != row["id"]):
        yield "no time to travel"


def hurried(case, one, other):
    if not (case.get("travel_minutes") and timed(one) and timed(other)):
        return False
    sites = {case["resources"].get(row["resource"], {}).get("site") for row in (one, other)}
    gap = max(utc(one["start"]) - finish(other), utc(other["start"]) - finish(one))
    return len(sites) > 1 and gap < timedelta(minutes=case["travel_minutes"])


def series_faults(before, after):
    shifts = defaultdict(set)
    for old, row in zip(before, after, strict=True):
        if old.get("series"):
            shifts[old["patient"], old["series"]].add(first_day(row) - first_day(old))
    return ["a series loses its rhythm" for days in shifts.values() if len(days) > 1]


def faults(case, before, after):
    """Every way in which `after` is worse than `before`."""
    if [(row["id"], row["patient"]) for row in before] != [(row["id"], row["patient"]) for row in after]:
        return ["an appointment is lost or doubled"]
    pairs = [(old, row) for old, row in zip(before, after, strict=True) if place(old) != place(row)]
    moved, found = {row["id"] for _, row in pairs}, series_faults(before, after)
    for old, row in pairs:
        found += [*move_faults(case, old, row, after), *resource_faults(case, case["rows"], after, row)]
    old_plans, first_plans = plans(before), plans(case["rows"])
    for key, plan in plans(after).items():
        found += order_faults(case, first_plans[key], plan, moved)
        if max(map(finish, plan)) > max(map(finish, old_plans[key])):
            found.append("finishes later")
        if case["no_extra_trips"] and len(set(map(first_day, plan))) > len(set(map(first_day, old_plans[key]))):
            found.append("an extra trip")
    return found


def at(row, other):
    """`row` with the resource and the start of `other`."""
    zone = row["start"].tzinfo
    end = row["end"] and (utc(other["start"]) + (utc(row["end"]) - utc(row["start"]))).astimezone(zone)
    return {**row, "resource": other["resource"], "start": other["start"], "end": end}


def improving_swaps(case, rows, frozen, same_length=False):
    """Swaps of one plan's last appointment with another patient's that gain, and harm nobody."""
    ends = completions(rows)
    for row in rows:
        key = row["patient"], row["plan"]
        for other in rows if finish(row) == ends[key] and row["id"] not in frozen else ():
            if other["patient"] == row["patient"] or other["id"] in frozen or timed(other) != timed(row):
                continue
            if utc(other["start"]) >= utc(row["start"]) or (same_length and place(at(row, other)) != place(other)):
                continue
            kinds = {case["resources"].get(r["resource"], {}).get("kind", r["resource"]) for r in (row, other)}
            swap = {row["id"]: at(row, other), other["id"]: at(other, row)}
            swapped = [swap.get(each["id"], each) for each in rows] if len(kinds) == 1 else None
            if (
                swapped
                and completions(swapped)[key] < ends[key]
                and not faults(case, rows, swapped) + faults(case, case["rows"], swapped)
            ):
                yield row["id"], other["id"]
