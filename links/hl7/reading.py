"""What an SIU or ADT message says, in our own terms. Nothing here depends on the messages before it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from zoneinfo import ZoneInfo

from sooner.formats.values.cells import CellError, folded
from sooner.formats.values.dates import in_zone
from sooner.links.hl7.mapping import Mapping, Status
from sooner.links.hl7.message import Message, Segment, UnusableError, parse_time, place
from sooner.links.system import books_by_day
from sooner.schedule.appointment import Appointment, Slot
from sooner.schedule.hospital import Hospital
from sooner.schedule.wording import listed, quoted

EVENTS = ("S12", "S13", "S14", "S15", "S17", "S26")
ENDS = {"TQ1-7": "TQ1-8", "SCH-11.4": "SCH-11.5"}
"""An end counts only beside its own start: senders leave stale times in the other segment."""
_LENGTHS = (
    ("TQ1-6", "TQ1-6.2"),
    ("SCH-9", "SCH-10"),
    ("SCH-11.3", "SCH-10"),
    ("AIS-7", "AIS-8"),
    ("AIG-11", "AIG-12"),
    ("AIL-9", "AIL-10"),
    ("AIP-9", "AIP-10"),
)
_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3_600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
}
_STATUSES: dict[str, Status] = {
    **dict.fromkeys(("", "booked", "overbook", "scheduled", "confirmed", "rescheduled"), "booked"),
    **dict.fromkeys(("cancelled", "canceled", "deleted", "dc", "discontinued", "waitlist"), "cancelled"),
    **dict.fromkeys(("started", "arrived"), "arrived"),
    **dict.fromkeys(("complete", "completed"), "done"),
    **dict.fromkeys(("noshow", "no-show", "no show"), "no-show"),
}
_RESOURCE_STATUS = {"AIG": 14, "AIL": 12, "AIP": 12, "AIS": 10}


class ElsewhereError(UnusableError):
    """The appointment is at no resource of the hospital file."""


class Reader:
    def __init__(self, hospital: Hospital, mapping: Mapping) -> None:
        self.hospital, self.mapping, self.fields = hospital, mapping, mapping.fields
        self._zone = ZoneInfo(hospital.clock.zone)
        self._names = {folded(name): name for name in hospital.resources}
        self._names |= {folded(code): name for code, name in mapping.resources.items()}
        self._statuses = _STATUSES | {folded(code): status for code, status in mapping.statuses.items()}

    def stamp(self, message: Message, now: float) -> float | None:
        """When the message was made. Of a time that the clocks repeat, the nearer is meant."""
        try:
            when, _ = parse_time(message.header.text(7))
        except ValueError:
            return None
        moments = (when.replace(tzinfo=when.tzinfo or self._zone, fold=fold).timestamp() for fold in (0, 1))
        return min(moments, key=lambda moment: abs(moment - now))

    def id(self, message: Message) -> str:
        if not (id := message.text(*self.fields.appointment)):
            raise UnusableError(101, f"It has no appointment id in {listed(self.fields.appointment, 'or')}.")
        return id

    def status(self, message: Message) -> Status:
        """The event outranks SCH-25, which some senders leave at Booked. An unknown status holds its slot."""
        event = message.kind[1]
        if event in ("S15", "S17", "S26"):
            return "no-show" if event == "S26" else "cancelled"
        return self._statuses.get(folded(message.text(*self.fields.status)), "fixed")

    def appointment(self, message: Message, known: Appointment | None = None) -> Appointment:
        """What the message leaves out is as it was `known`."""
        id, status = self.id(message), self.status(message)
        resources = self._resources(message) or (known.slot.resources if known else ())
        if not resources:
            raise UnusableError(101, f"It names no resource in {listed(self._resource_places(), 'or')}.")
        if not (patient := self.patient(message) or (known.patient if known else "")):
            raise UnusableError(101, f"It has no patient id in {listed(self.fields.patient or ['PID-3'], 'or')}.")
        slot = self._slot(message, resources, known.slot if known else None)
        row = replace(known, patient=patient, slot=slot) if known else Appointment(id, patient, slot)
        attendance = status if status in ("arrived", "done", "no-show") else None
        return self._with_terms(replace(row, attendance=attendance, link_fixed=status == "fixed"), message)

    def patient(self, message: Message) -> str:
        if self.fields.patient:
            return message.text(*self.fields.patient)
        return next((id for pid in message.all("PID") if (id := self._identifier(pid, 3) or pid.text(2))), "")

    def merges(self, message: Message) -> list[tuple[str, str]]:
        """Each id that is given up, with the one that survives. MRG follows the PID that it belongs to."""
        pairs, survivor = [], ""
        for segment in message.segments:
            if segment.name == "PID":
                survivor = self.patient(message) if self.fields.patient else self._identifier(segment, 3)
            elif segment.name == "MRG":
                pairs.append((self._identifier(segment, 1) or segment.text(4), survivor or self.patient(message)))
        if not pairs or not all(old and new for old, new in pairs):
            raise UnusableError(101, "A merge needs the surviving id in PID-3, and then the old one in MRG-1.")
        return pairs

    def has_died(self, message: Message) -> bool | None:
        """None if the message does not say."""
        flag = message.text("PID-30").upper()
        return False if flag == "N" else True if flag == "Y" or message.text("PID-29") else None

    def details(self, message: Message) -> dict[str, str]:
        """Those that PID states. An empty text is one that it says to delete."""
        if (pid := next(message.all("PID"), None)) is None:
            return {}
        repeats = range(pid.repeats(13))
        phones = [n for n in repeats if pid.text(13, 2, repeat=n) != "NET" and "@" not in pid.text(13, repeat=n)]
        phones.sort(key=lambda n: pid.text(13, 3, repeat=n) != "CP")  # a mobile can take a text message
        emails = (pid.text(13, part, repeat=n) for n in repeats for part in (4, 1))
        born = pid.text(7)
        stated = {
            "name": " ".join(filter(None, (pid.text(5, 2), pid.text(5)))),
            "born": f"{born[:4]}-{born[4:6]}-{born[6:8]}" if re.match(r"\d{8}", born) else "",
            "phone": next(filter(None, (_phone(pid, n) for n in phones)), ""),
            "email": '""' if pid.text(13) == '""' else next((text for text in emails if "@" in text), ""),
            "language": pid.text(15),
        }
        return {name: "" if text == '""' else text for name, text in stated.items() if text}

    def resource_segments(self, message: Message) -> Iterator[tuple[Segment, int, str | None]]:
        """Each segment and field that names a resource, with ours if the hospital file has it."""
        for where in map(place, self._resource_places()):
            for segment in message.all(where.segment):
                status = segment.text(_RESOURCE_STATUS.get(where.segment, 999))
                dropped = where.segment in _RESOURCE_STATUS and segment.text(2).upper() == "D"
                if segment.raw(where.field).strip(message.marks) and not dropped and folded(status) != "cancelled":
                    names = (
                        self._names.get(folded(text)) for text in _spellings(segment, where.field, where.component)
                    )
                    yield segment, where.field, next(filter(None, names), None)

    def _resource_places(self) -> tuple[str, ...]:
        return self.fields.resource or ("AIG-3", "AIL-3", "AIP-3")

    def _resources(self, message: Message) -> tuple[str, ...]:
        named = list(self.resource_segments(message))
        found = tuple(dict.fromkeys(name for *_, name in named if name))
        if named and not found:
            codes = listed([quoted(segment.raw(field)) for segment, field, _ in named], "or", most=4)
            raise ElsewhereError(103, f"The hospital file has no resource {codes}. Add it, or map its code.")
        return found

    def _identifier(self, segment: Segment, field: int) -> str:
        ids = [(segment.text(field, 5, repeat=n), segment.text(field, repeat=n)) for n in range(segment.repeats(field))]
        ids.sort(key=lambda id: id[0] != self.mapping.patient_id_type)
        return next((id for _, id in ids if id not in ("", '""')), "")

    def _slot(self, message: Message, resources: tuple[str, ...], known: Slot | None) -> Slot:
        where, text = message.found(*self.fields.start)
        if not text and (known is None or message.kind[1] == "S13"):
            raise UnusableError(101, f"It has no start in {listed(self.fields.start, 'or')}.")
        start, timed = self._instant(where, text) if text or known is None else (known.start, known.timed)
        resource, clock = self.hospital.resources[resources[0]], self.hospital.clock
        if books_by_day(resource):
            start = end = clock.midnight(clock.day(start))
        elif timed:
            end = start + self._seconds(message, where, start, known)
        else:
            raise UnusableError(102, f"{where} gives a day with no time, and {resource.name} books by the minute.")
        return Slot(resources[0], start, end, resources[1:])

    def _seconds(self, message: Message, start_field: str, start: int, known: Slot | None) -> int:
        where, text = message.found(*(self.fields.end or filter(None, [ENDS.get(start_field)])))
        if text and (end := self._instant(where, text))[1] and end[0] != start:
            if end[0] < start:
                raise UnusableError(102, f"The end in {where} is before the start.")
            return end[0] - start
        stated = [(name, "") for name in self.fields.minutes] or _LENGTHS
        for where, unit in stated:
            if (text := message.text(where)) and (seconds := _length(where, text, message.text(unit) if unit else "m")):
                return seconds
        if seconds := (known.seconds if known else 0) or 60 * (self.mapping.minutes or 0):
            return seconds
        raise UnusableError(
            101, "It has no end and no length above 0. Send one, or give `minutes` in the mapping file."
        )

    def _instant(self, where: str, text: str) -> tuple[int, bool]:
        try:
            when, timed = parse_time(text)
            return int(in_zone(when if timed else when.replace(hour=12, tzinfo=None), self._zone).timestamp()), timed
        except CellError as error:
            raise UnusableError(102, f"{where}: {error.cause} Send the time with its offset.") from None
        except ValueError:
            raise UnusableError(102, f"{where} holds {quoted(text)}, which is not a time like 202703040930.") from None

    def _with_terms(self, row: Appointment, message: Message) -> Appointment:
        fields, clock = self.fields, self.hospital.clock
        row = replace(row, plan=message.text(*fields.plan) or row.plan)
        row = replace(row, urgency=message.text(*fields.urgency) or row.urgency)
        where, text = message.found(*fields.step)
        if text and not re.fullmatch(r"[0-9]{1,6}", text):
            raise UnusableError(102, f"{where} holds {quoted(text)}, which is not the number of a step.")
        row = replace(row, step=int(text)) if text else row
        if (found := message.found(*fields.earliest))[1]:
            instant, timed = self._instant(*found)
            row = replace(row, earliest=instant if timed else clock.midnight(clock.day(instant)))
        if (found := message.found(*fields.due))[1]:
            row = replace(row, due=clock.day(self._instant(*found)[0]))
        return row


def _spellings(segment: Segment, field: int, component: int) -> Iterator[str]:
    """The id first, and then the name. A person has two parts to a name, and a place may be known by its room."""
    if component > 1:
        yield segment.text(field, component)
        return
    first, second, third = (segment.text(field, n) for n in (1, 2, 3))
    yield from (segment.raw(field), f"{first}^{second}", first, second, segment.text(field, 1, 2))
    if segment.name == "AIP":
        yield from (f"{third} {second}", f"{second} {third}", f"{segment.text(field, 6)} {second}")
    elif segment.name == "AIL":
        yield segment.text(field, 9)


def _length(where: str, text: str, unit: str) -> int:
    found = re.fullmatch(r"([SMHD]?)([0-9]{1,9}(?:\.[0-9]{0,9})?) *([a-z]*)", text, re.IGNORECASE)
    unit = folded(found[1] or found[3] or unit) if found else ""
    if found is None or (unit and unit not in _UNITS):
        raise UnusableError(102, f"{where} holds {quoted(text)}, with no unit that makes it a length.")
    amount = float(found[2])
    # With no unit the standard means seconds, and most senders mean minutes.
    return round(amount * _UNITS.get(unit, 1 if amount >= 600 else 60))


def _phone(pid: Segment, repeat: int) -> str:
    country, area, local = (pid.text(13, part, repeat=repeat) for part in (5, 6, 7))
    whole = pid.text(13, repeat=repeat) or pid.text(13, 12, repeat=repeat)
    return f"+{country.lstrip('+')}{area}{local}" if country and local else whole or area + local
