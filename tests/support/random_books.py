"""Small random books as plain data for the oracle, and the same as sooner's objects."""

from datetime import UTC, date, datetime, time, timedelta
from random import Random
from zoneinfo import ZoneInfo

import oracle

from sooner.schedule.appointment import Appointment, Patient, Slot
from sooner.schedule.book import Book
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital, Resource
from sooner.schedule.rules import Rules

HOURS = [((540, 620),), ((480, 520), (780, 820)), ((1400, 1480),), ((80, 200),)]
"""A morning, a split day, a night across midnight, and the hours in which clocks change."""
TERMS = (
    *("id", "patient", "plan", "days", "step", "min_gap_days", "max_gap_days", "pinned"),
    *("keep_time", "keep_resource", "no_delay", "series"),
)


def random_case(seed):
    draw = Random(seed)
    zone = ZoneInfo(draw.choice(["UTC", "Europe/Amsterdam", "America/Santiago"]))
    first = draw.choice([date(2027, 3, 24), date(2027, 10, 27), date(2027, 9, 1)])
    days = [first + timedelta(n) for n in range(draw.randint(5, 10))]
    resources = {}
    for kind in "ABC"[: draw.randint(1, 3)]:
        is_timed = draw.random() < 0.6
        for name in [kind + str(n) for n in range(draw.choice([1, 1, 2]))]:
            spans = draw.choice(HOURS) if is_timed else ((0, 1440),)
            resources[name] = {
                "kind": kind,
                "site": draw.choice(["north", "east"]),
                "timed": is_timed,
                "capacity": draw.choice([1, 1, 2]),
                "hours": tuple(spans if draw.random() < 0.85 else () for _ in range(7)),
                "closed": set(draw.sample(days, draw.randint(0, 1))),
            }
    case = {
        "zone": zone,
        "resources": resources,
        "today": draw.choice([None, first - timedelta(7), first]),
        "notice_days": draw.choice([0, 2]),
        "any_order": draw.random() < 0.3,
        "min_gap_days": draw.choice([None, None, 0, 1]),
        "max_delay_days": draw.choice([None, None, None, 0, 2]),
        "no_extra_trips": draw.random() < 0.2,
        "patients": {},
        "rows": [],
    }
    for number in range(draw.randint(4, 14)):
        patient = f"p{number}"
        case["patients"][patient] = {
            "never": draw.random() < 0.05,
            "short_notice": draw.random() < 0.3,
            "sites": draw.choice([(), ("north", "east")]),
            "available": tuple(draw.choice([(), ((0, 800),), ((0, 1440),)]) for _ in range(7))
            if draw.random() < 0.15
            else None,
        }
        for plan in range(draw.choice([1, 1, 2])):
            _add_plan(case, draw, days, patient, str(plan))
    if draw.random() < 0.5:
        case["resources"] = {}  # no hospital file: only the book's own slots exist
    return case


def rich_case(seed):
    """A random case with second resources, buffers, series, choices that people made, and travel."""
    case, draw = random_case(seed), Random(f"rich {seed}")
    case["travel_minutes"] = draw.choice([0, 30, 300])
    case["max_advance_days"] = draw.choice([None, None, 3])
    if case["resources"]:
        for name, is_timed in ("Dr T", True), ("Dr D", False):
            hours = (((0, 1440),),) * 7
            case["resources"][name] = {
                "kind": name,
                "site": "north",
                "timed": is_timed,
                "capacity": 1,
                "hours": hours,
                "closed": set(),
            }
    for row in case["rows"]:
        wanted = {"also": ("Dr T" if row["end"] else "Dr D",)} if draw.random() < 0.35 else {}
        wanted |= {"buffer": 20} if row["end"] and draw.random() < 0.2 else {}
        others = [other for other in case["rows"] if other is not row]
        if not case["resources"] or not list(oracle.resource_faults(case, [], [*others, row | wanted], row | wanted)):
            row |= wanted
        row |= {term: draw.random() < 0.07 for term in ("keep_time", "keep_resource", "no_delay")}
    for (_, name), plan in oracle.plans(case["rows"]).items():
        for row in plan[-3:] if draw.random() < 0.3 else ():
            row["series"] = f"series {name}"
    return case


def _add_plan(case, draw, days, patient, plan):
    rows = []
    for _ in range(draw.randint(1, 4) * 3):
        row = _random_row(case, draw, days, patient, plan)
        if row and len(rows) < 4 and draw.random() < 0.4:
            everyone = [*case["rows"], row]
            clash = any(oracle.overlap(row, other) for other in case["rows"] if other["patient"] == patient)
            broken = clash or list(oracle.resource_faults(case, [], everyone, row))
            if not broken or draw.random() < 0.02:
                rows.append(row)
                case["rows"].append(row)
    rows.sort(key=lambda row: oracle.utc(row["start"]))
    style = draw.choice(["none", "any", "any", "ordered", "ordered"])
    step = 1
    for index, row in enumerate(rows if style != "none" else ()):
        gap = min((oracle.first_day(row) - oracle.last_day(other)).days for other in rows[:index]) if index else -1
        if style == "ordered" and gap >= 0 and draw.random() < 0.8:
            step += 1
            row["min_gap_days"] = draw.randint(0, min(gap, 2))
            row["max_gap_days"] = draw.choice([None, None, gap, gap + 2])
        row["step"] = step


def _random_row(case, draw, days, patient, plan):
    name = draw.choice(list(case["resources"]))
    resource, day, zone = case["resources"][name], draw.choice(days), case["zone"]
    if not (spans := resource["hours"][day.weekday()]):
        return None
    minute = draw.randrange(*draw.choice(spans), 20) if resource["timed"] else 0
    start = (datetime.combine(day, time(), zone) + timedelta(minutes=minute)).astimezone(UTC)
    end = (start + timedelta(minutes=draw.choice([20, 20, 20, 40]))).astimezone(zone) if resource["timed"] else None
    return {
        "id": f"a{len(case['rows'])}",
        "patient": patient,
        "plan": plan,
        "resource": name,
        "start": start.astimezone(zone),
        "end": end,
        "days": 0 if end else draw.choice([0, 0, 0, 2]),
        "step": None,
        "min_gap_days": None,
        "max_gap_days": None,
        "referred": days[0],
        "earliest": draw.choice(days[: days.index(day) + 1]) if draw.random() < 0.3 else None,
        "due": draw.choice(days) if draw.random() < 0.15 else None,
        "pinned": draw.random() < 0.04,
    }


def slot_of(row):
    start, end = int(row["start"].timestamp()), int((row["end"] or row["start"]).timestamp())
    return Slot(row["resource"], start, end, row.get("also", ()), 60 * row.get("buffer", 0))


def book_of(case):
    clock = Clock(case["zone"].key)

    def midnight(day):
        return day and clock.midnight(day.toordinal())

    appointments = [
        Appointment(
            slot=slot_of(row),
            referred=midnight(row["referred"]),
            earliest=midnight(row["earliest"]),
            due=row["due"] and row["due"].toordinal(),
            **{key: row[key] for key in TERMS if key in row},
        )
        for row in case["rows"]
    ]
    resources = {
        name: Resource(
            name,
            resource["kind"],
            site=resource["site"],
            slot_minutes=20 if resource["timed"] else None,
            capacity=resource["capacity"],
            hours=resource["hours"],
            closed=frozenset(day.toordinal() for day in resource["closed"]),
        )
        for name, resource in case["resources"].items()
    }
    patients = {
        id: Patient(id, "never" if p["never"] else "auto", p["short_notice"], p["available"], sites=p["sites"])
        for id, p in case["patients"].items()
    }
    flags = {key: case[key] for key in ("notice_days", "any_order", "min_gap_days", "max_delay_days", "no_extra_trips")}
    flags["max_advance_days"] = case.get("max_advance_days")
    hospital = Hospital(clock, resources, travel_minutes=case.get("travel_minutes", 0))
    hospital = hospital.with_slots(appointment.slot for appointment in appointments)
    return Book(appointments, hospital, Rules(now=midnight(case["today"]), **flags), patients)


def rows_of(case, appointments):
    def moment(instant):
        return datetime.fromtimestamp(instant, case["zone"])

    by_id = {row["id"]: row for row in case["rows"]}
    return [
        {
            **by_id[a.id],
            "patient": a.patient,
            "resource": a.slot.resource,
            "also": a.slot.also,
            "buffer": a.slot.buffer // 60,
            "start": moment(a.slot.start),
            "end": moment(a.slot.end) if a.slot.end > a.slot.start else None,
        }
        for a in appointments
    ]
