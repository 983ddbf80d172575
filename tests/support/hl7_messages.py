"""An HL7 link with no site and no socket, and made-up messages for it."""

import time
from itertools import count

from sooner.links.addresses import Endpoint
from sooner.links.hl7.mapping import Mapping
from sooner.links.hl7.message import Message, time_text
from sooner.links.hl7.system import Hl7Settings, Hl7System
from sooner.links.store import Store
from sooner.links.system import News
from sooner.schedule.appointment import Slot
from sooner.schedule.clock import Clock
from sooner.schedule.hospital import Hospital, Resource

CLOCK = Clock("Europe/Amsterdam")
HOSPITAL = Hospital(
    CLOCK,
    {
        name: Resource(name, name[:2], slot_minutes=None if name == "Ward" else 30)
        for name in ("CT1", "CT2", "Dr Ng", "Ward")
    },
)
TODAY = CLOCK.day(int(time.time()))
_IDS = count(1)


def slot(day, resource="CT1"):
    start = CLOCK.at(TODAY + day, 9 * 60)
    return Slot(resource, start, start + 1_800)


def header(kind, minute=0, version="2.5.1", charset=""):
    return f"MSH|^~\\&|EHR|H|SOONER|H|2027010110{minute:02}||{kind}|m{next(_IDS)}|P|{version}||||||{charset}"


def siu(event, id, day=None, minute=0, patient="ana", resource="CT1", status="Booked", more=(), **options):
    start = time_text(slot(day).start, CLOCK, False) if day is not None else ""
    sch = f"SCH|p-{id}|{id}|||||||30|min|^^^{start}||||||||||||||{status}"
    segments = [sch, f"PID|1||{patient}^^^H^MR||Müller^Zoë", "RGS|1", f"AIG|1||{resource}", *more]
    return "\r".join([header(f"SIU^{event}", minute, **options), *segments]).encode()


def adt(event, *segments, minute=0):
    return "\r".join([header(f"ADT^{event}", minute), *segments]).encode()


class Hl7Link:
    def __init__(self, folder, hospital=HOSPITAL, mapping=None, **settings):
        self.store = Store(folder)
        self.news = News(self.store)
        self.listening = []
        settings = Hl7Settings(**{"listen": Endpoint("127.0.0.1", 0), "mapping": Mapping(**mapping or {}), **settings})
        self.system = Hl7System(settings, self.listening.append, hospital, ("CT1",), self.store, self.news)

    def hear(self, *messages):
        """The code and the text of the last acknowledgement."""
        ack = Message.decode([self.system.answer(message) for message in messages][-1])
        return ack.text("MSA-1"), ack.text("MSA-3")

    def row(self, id):
        return self.news.changes[id].appointment

    def slots(self):
        return {id: change.appointment.slot for id, change in self.news.changes.items() if change.appointment}

    def conflicts(self):
        return [flag.text for flag in self.news.flags.values() if flag.text]
