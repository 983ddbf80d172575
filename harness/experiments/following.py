"""Follows a simulated live site through its feed, as a hospital's own system would."""

from collections import Counter
from itertools import groupby

from sooner.harness.live.site import SimulatedSite
from sooner.protocols.office import Entry
from sooner.schedule.appointment import Slot


class Follower:
    """The site forgets what lies long past, so this keeps every appointment's slot itself."""

    def __init__(self, site: SimulatedSite) -> None:
        self.site = site
        self.slots: dict[str, dict[str, Slot]] = {}
        """For each patient, where each appointment stands."""
        self.happened: Counter[str] = Counter()
        self.made_later = 0
        """How often an exchange made a patient's last appointment later."""
        self.questions: dict[str, str] = {}
        """For each question that was asked, one of its appointments."""
        self._cursor = 0

    def run_to(self, day: int, hour: int) -> None:
        site = self.site
        site.run(max(0, site.config.hospital.clock.at(day, 60 * hour) - site.now))
        self.catch_up()

    def catch_up(self) -> None:
        site = self.site
        entries: list[Entry] = []
        while True:
            page = site.do(site.operator.feed(self._cursor))
            assert not page.missed
            entries, self._cursor = [*entries, *page.entries], page.cursor
            if not page.more:
                break
        for _, deal in groupby(entries, key=lambda entry: entry.deal):
            self._enter(list(deal))

    def end(self, patient: str) -> int:
        return max((slot.end for slot in self.slots.get(patient, {}).values()), default=0)

    def _enter(self, deal: list[Entry]) -> None:
        promised = {entry.patient: self.end(entry.patient) for entry in deal if entry.what == "moved"}
        for entry in deal:
            self.happened[entry.what] += 1
            if entry.what == "offered" and entry.offer:
                self.questions[entry.offer] = entry.appointment
            elif entry.what == "cancelled":
                del self.slots[entry.patient][entry.appointment]
            elif entry.what in ("booked", "loaded", "moved", "rebooked") and entry.new:
                self.slots.setdefault(entry.patient, {})[entry.appointment] = entry.new
        self.made_later += sum(self.end(patient) > end for patient, end in promised.items())
