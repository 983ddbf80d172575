"""A whole appointment book with what is needed to judge it. No agent ever holds one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sooner.schedule.appointment import Appointment, Patient, Slot
from sooner.schedule.calendar import Booking, Calendar
from sooner.schedule.diary import Breach, Diary
from sooner.schedule.hospital import Hospital
from sooner.schedule.rules import Reason, Rules


@dataclass(frozen=True)
class Book:
    appointments: Sequence[Appointment]
    hospital: Hospital
    """It must have every resource that the appointments name: see `Hospital.with_slots`."""
    rules: Rules = field(default_factory=Rules)
    patients: Mapping[str, Patient] = field(default_factory=dict)

    def patient(self, id: str) -> Patient:
        return self.patients.get(id) or Patient(id)

    def by_patient(self) -> dict[str, list[Appointment]]:
        groups = defaultdict(list)
        for appointment in self.appointments:
            groups[appointment.patient].append(appointment)
        return groups

    def diaries(self) -> Iterator[Diary]:
        for id, appointments in self.by_patient().items():
            yield Diary(self.patient(id), appointments, self.hospital, self.rules)

    def breaches(self) -> list[Breach]:
        """Every rule that the book breaks as it stands."""
        found = _calendar_breaches(self.hospital, self.appointments, self.appointments)
        for diary in self.diaries():
            found += [breach for id in diary.slots for breach in diary.breaches(id, diary.slots)]
        # A book breaks its own booked order only where two rows overlap, which is reported as that.
        return [breach for breach in found if breach.reason is not Reason.BOOKED_GAP]

    def overlaps(self) -> list[Breach]:
        """Timed appointments that overlap at a resource that no hospital file describes.

        It is no breach, since nothing says how many patients such a resource takes at once.
        """
        found, resources = [], self.hospital.resources
        latest: dict[str, Appointment] = {}
        for appointment in sorted((a for a in self.appointments if a.slot.timed), key=lambda a: a.slot.start):
            for name in appointment.slot.resources:
                if name in resources and resources[name].slots is not None:
                    other = latest.setdefault(name, appointment)
                    if other is not appointment and other.slot.until > appointment.slot.start:
                        found.append(Breach(appointment.id, Reason.FULL, other.id))
                    latest[name] = max(other, appointment, key=lambda a: a.slot.until)
        return list(dict.fromkeys(found))

    def objections(self, after: Sequence[Appointment]) -> list[Breach]:
        """Every way in which `after` is worse than this book. What was already broken and has not moved is none."""
        old, new = {a.id: a for a in self.appointments}, {a.id: a for a in after}
        found = [Breach(id, Reason.LOST) for id in old if id not in new]
        found += [Breach(id, Reason.ADDED) for id in new if id not in old]
        changed = [a for a in after if old.get(a.id, a) is not a]
        found += [Breach(a.id, Reason.ALTERED) for a in changed if _terms(a) != _terms(old[a.id])]
        moved = {a.id: a for a in changed if a.slot != old[a.id].slot}
        found += _calendar_breaches(self.hospital, after, moved.values())
        concerned = {old[id].patient for id in moved}
        for diary in replace(self, appointments=[a for a in self.appointments if a.patient in concerned]).diaries():
            found += diary.objections({id: moved[id].slot for id in diary.slots if id in moved})
        return list(dict.fromkeys(found))


def booking_of(appointment: Appointment) -> Booking:
    return Booking(appointment.id, appointment.patient, appointment.slot, appointment.urgency, appointment.due)


def _terms(a: Appointment) -> tuple[object, ...]:
    return a.patient, a.plan, a.days, a.step, a.min_gap_days, a.max_gap_days, a.referred, a.earliest, a.due, a.pinned


def _calendar_breaches(
    hospital: Hospital, appointments: Sequence[Appointment], suspects: Iterable[Appointment]
) -> list[Breach]:
    calendars = {name: Calendar(resource, hospital.clock) for name, resource in hospital.resources.items()}
    for appointment in sorted(appointments, key=lambda appointment: appointment.slot.start):
        for name in appointment.slot.resources:
            if calendar := calendars.get(name):
                calendar.add(booking_of(appointment))
    found = []
    sound: set[Slot] = set()  # where there is room for one who has a slot, there is for each who has the same
    for appointment in suspects:
        if (slot := appointment.slot) in sound:
            continue
        for calendar in map(calendars.get, slot.resources):
            if (
                reason := calendar.objection({appointment.id}, [(slot.start, slot.until)])
                if calendar
                else Reason.CLOSED
            ):
                found.append(Breach(appointment.id, reason))
                break
        else:
            sound.add(slot)
    return found


def with_opening(book: Book) -> Book:
    """Give a study a first day, or slots from opening hours would reach back for ever."""
    if book.rules.now is not None or book.rules.opens is not None or not book.appointments:
        return book
    clock = book.hospital.clock
    ready = ([t for t in (a.referred, a.earliest) if t is not None] for a in book.appointments)
    first = min([*(max(instants) for instants in ready if instants), *(a.slot.start for a in book.appointments)])
    resources = book.hospital.resources.values()
    listed = (start for resource in resources for start, _ in (*(resource.slots or ())[:1], *resource.stretches[:1]))
    return replace(book, rules=replace(book.rules, opens=clock.midnight(clock.day(min([first, *listed])))))
