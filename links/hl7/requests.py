"""The message that asks the record system for a move: its own latest message about the appointment, with new times."""

from sooner.formats.values.cells import folded
from sooner.links.hl7.message import Message, Segment, parse_time, place, time_text
from sooner.links.hl7.reading import ENDS, Reader
from sooner.schedule.appointment import Appointment, Slot

_STARTS = ("TQ1-7", "SCH-11.4", "AIS-4", "AIG-8", "AIL-6", "AIP-6")
_IN_A_REQUEST = ("PID", "PV1", "RGS", "AIS", "AIG", "AIL", "AIP")


def move_request(
    reader: Reader, row: Appointment, new: Slot, model: Message | None, header: Message | None, srm: bool, now: float
) -> Message:
    """SIU^S13, or SRM^S02. An appointment that came by a load has no `model`, and borrows another's `header`."""
    clock = reader.hospital.clock
    model = model or _plain_message(reader, row, header)
    _retime(model, reader, row.slot, new)
    if new.resource != row.slot.resource:
        _relocate(model, reader, row.slot.resource, new.resource)
    if reader.patient(model) != row.patient and (pid := next(model.all("PID"), None)):
        pid.put(3, model.escape(row.patient))  # after a merge
    request = model.answer(("SRM", "S02", "SRM_S01") if srm else ("SIU", "S13", "SIU_S12"), now, clock)
    if srm:
        sch, start = next(model.all("SCH"), None), time_text(new.start, clock, _has_offset(model))
        placer, filler = (sch.raw(1), sch.raw(2)) if sch else ("", model.escape(row.id))
        length = (str(new.seconds // 60), "min") if new.seconds % 60 == 0 else (str(new.seconds), "s")
        # ARQ-11 is the range in which the start may fall. ARQ-15 and ARQ-19 say who asks.
        fields = [placer, filler, *[""] * 6, *(length if new.timed else ("", "")), f"{start}{model.marks[1]}{start}"]
        request.add("ARQ", *fields, "", "", "", "sooner", "", "", "", "sooner")
    request.segments += [segment for segment in model.segments[1:] if not srm or segment.name in _IN_A_REQUEST]
    return request


def _plain_message(reader: Reader, row: Appointment, header: Message | None) -> Message:
    message = Message(str(header.header.fields), header.encoding) if header else Message("MSH|^~\\&|||sooner")
    slot, clock, text = row.slot, reader.hospital.clock, message.escape
    start, end = (time_text(instant, clock, False) for instant in (slot.start, slot.end))
    timing = message.marks[1].join(["", "", "", start, end])
    message.add("SCH", "", text(row.id), *[""] * 6, f"{slot.seconds / 60:g}", "min", timing, *[""] * 13, "Booked")
    message.add("PID", "1", "", text(row.patient))
    message.add("RGS", "1")
    for number, name in enumerate(slot.resources, 1):
        message.add("AIG", str(number), "", text(_code_of(reader, name)), "", "", "", "", start)
    return message


def _retime(message: Message, reader: Reader, old: Slot, new: Slot) -> None:
    """A resource that is needed for only a part of the visit keeps its place within it."""
    clock, offset = reader.hospital.clock, _has_offset(message)
    first = message.text(*reader.fields.start)
    for name in dict.fromkeys([*reader.fields.start, *_STARTS, *reader.fields.end, *ENDS.values()]):
        where, is_end = place(name), name in (*reader.fields.end, *ENDS.values())
        for segment in message.all(where.segment):
            if text := segment.text(where.field, where.component):
                later = _seconds_between(first, text) if where.segment.startswith("AI") else 0
                instant = new.end if is_end else new.start + (later if 0 < later < old.seconds else 0)
                written = time_text(instant, clock, offset)
                segment.put(where.field, written if new.timed else written[:8] + text[8:], where.component)


def _relocate(message: Message, reader: Reader, old: str, new: str) -> None:
    named: list[tuple[Segment, int]] = [
        (s, field) for s, field, name in reader.resource_segments(message) if name == old
    ]
    for segment, field in named:
        segment.put(field, message.escape(_code_of(reader, new)))


def _code_of(reader: Reader, resource: str) -> str:
    """The record system's own code for it, where the mapping file has one."""
    return next((code for code, name in reader.mapping.resources.items() if folded(name) == folded(resource)), resource)


def _has_offset(message: Message) -> bool:
    return any(sign in message.text(*_STARTS) for sign in "+-")


def _seconds_between(first: str, second: str) -> int:
    try:
        return int((parse_time(second)[0] - parse_time(first)[0]).total_seconds())
    except (ValueError, TypeError):
        return 0
