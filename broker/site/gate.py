"""Applies the rules of `admission` to the broker's peers, and keeps on the shelf what those rules must remember."""

import time
from contextlib import suppress
from dataclasses import replace

from pydantic import TypeAdapter

from sooner.broker.site.admission import Clocks, Copies
from sooner.broker.site.keys import Grant
from sooner.broker.site.shelf import CLOCK, COPIES, Shelf
from sooner.protocols.link import PATIENTS, Place
from sooner.protocols.message import BROKER

_SAVE_SECONDS = 60.0
_TIME, _COPIES = TypeAdapter(float), TypeAdapter(Copies)


class Gate:
    def __init__(self, shelf: Shelf, place: Place, last_traced: float | None) -> None:
        """A site that has no note of the time, as after an upgrade, goes by the end of its trace."""
        self._shelf = shelf
        self._clocks, self._copies = Clocks(last_traced), Copies()
        self.trouble: str | None = None
        with suppress(ValueError):
            self._clocks.agreed = _TIME.validate_json(shelf.read(CLOCK) or b"")
        with suppress(ValueError):
            self._copies = _COPIES.validate_json(shelf.read(COPIES) or b"")
        if shelf.standbys() is None and not place.is_same(self._copies.homes.get(BROKER, place)):
            self._copies = Copies()  # the whole site has been moved or copied
        self._copies.homes[BROKER] = replace(place, claim="")
        self._saved_time: float | None = None
        self._copies_saved = False

    def objection(self, grant: Grant, place: Place, clock: float, occupied: bool) -> str | None:
        """Why this daemon may not act. The copy is judged first, so that a rival's clock has no say."""
        part, copies = PATIENTS if grant.role == "patients" else f"departments/{grant.department}", self._copies
        before = copies.homes.get(part), copies.spent
        why = copies.objection(part, place, occupied)
        why = why or self._clocks.objection(part, clock, time.time(), time.monotonic())
        self._copies_saved &= before == (copies.homes.get(part), copies.spent)
        self._save()
        return why

    def doubt(self) -> str | None:
        """What is wrong with the broker's own clock."""
        return self._clocks.doubt(time.time()) or self._clocks.outvoted(time.time(), time.monotonic())

    def accept_clock(self) -> None:
        self._clocks.agreed = time.time()
        self._save()

    def _save(self) -> None:
        agreed = self._clocks.agreed
        try:
            if not self._copies_saved:
                self._shelf.write(COPIES, _COPIES.dump_json(self._copies))
                self._copies_saved = True
            if agreed is not None and abs(agreed - (self._saved_time or 0)) > _SAVE_SECONDS:
                self._shelf.write(CLOCK, _TIME.dump_json(agreed))
                self._saved_time = agreed
            self.trouble = None
        except OSError as error:  # routing goes on, and it is tried again at the next heartbeat
            self.trouble = f"{self._shelf.place(CLOCK)}: it cannot be written ({error.strerror})."
