"""Finds the rows that name a patient, in any agent's tables, so that a table added later is covered too.

A row is the patient's if a field in `PATIENT_FIELDS` holds their id, or its key is their address or the id of one of
their appointments. An agent that has erased rows leaves a note, `PURGE`. Its runtime then clears the store of every
remnant and starts the agent again, which rebuilds all that it holds in memory.
"""

from collections.abc import Collection, Iterator, Mapping
from functools import cache

from sooner.agents.machine import Agent
from sooner.agents.table import adapter_for
from sooner.protocols.erasing import PATIENT_FIELDS, mark_of
from sooner.schedule.clock import DAY_SECONDS

PURGE = "purge", "wanted"
KEPT_SECONDS = 366 * DAY_SECONDS
"""A patient's store goes once their last appointment and its last change are both so long ago."""
_BY_PATIENT = frozenset({"interests"})
"""The tables whose keys are patients' bare ids."""
_ADDRESS = "patient:"

Plain = Mapping[str, Mapping[str, object]]


class Search:
    """For the patients with these marks, in tables of plain data."""

    def __init__(self, tables: Plain, marks: Collection[str], appointments: Collection[str] = ()) -> None:
        self._tables = tables
        self._is_erased = cache(lambda id: mark_of(id) in marks)
        self.appointments = set(appointments)
        for rows in tables.values():
            for part in _parts_of(list(rows.values())):
                if isinstance(part.get("appointment"), str) and self._names(part.get("patient")):
                    self.appointments.add(str(part["appointment"]))

    def changes(self) -> dict[tuple[str, str], object]:
        """None deletes a row. A deal's verdict is others' business too, so it only loses the patient's address."""
        changes: dict[tuple[str, str], object] = {}
        for name, rows in self._tables.items():
            for key, row in rows.items():
                if self._is_theirs(name, key, row):
                    changes[name, key] = None
                elif (rest := self._without_address(row)) != row:
                    changes[name, key] = rest
        return changes

    def _is_theirs(self, table: str, key: str, row: object) -> bool:
        if any(word in self.appointments or self._is_address(word) for word in key.split("\n")):
            return True
        if table in _BY_PATIENT and self._names(key):
            return True
        return any(
            self._names(value) if field in PATIENT_FIELDS else field == "appointment" and value in self.appointments
            for part in _parts_of(row)
            for field, held in part.items()
            for value in (held if isinstance(held, list) else [held])
            if isinstance(value, str)
        )

    def _without_address(self, value: object) -> object:
        if isinstance(value, dict):
            return {key: self._without_address(item) for key, item in value.items() if not self._is_address(key)}
        if isinstance(value, list):
            return [self._without_address(item) for item in value if not self._is_address(item)]
        return "" if self._is_address(value) else value

    def _names(self, value: object) -> bool:
        return isinstance(value, str) and self._is_erased(value)

    def _is_address(self, value: object) -> bool:
        return isinstance(value, str) and value.startswith(_ADDRESS) and self._is_erased(value[len(_ADDRESS) :])


def erase_from(agent: Agent, marks: Collection[str]) -> Search:
    """The agent must do nothing more in this life."""
    plain = {
        name: {key: adapter_for(table.row_type).dump_python(row, mode="json") for key, row in table.items()}
        for name, table in agent.tables.items()
    }
    search = Search(plain, marks)
    for (name, key), row in search.changes().items():
        if row is None:
            del agent.tables[name][key]
        else:
            agent.tables[name][key] = adapter_for(agent.tables[name].row_type).validate_python(row)
    ask_for_purge(agent)
    return search


def ask_for_purge(agent: Agent) -> None:
    agent.table(PURGE[0], bool)[PURGE[1]] = True


def _parts_of(row: object) -> Iterator[dict[str, object]]:
    unseen = [row]
    while unseen:
        if isinstance(value := unseen.pop(), dict):
            yield value
            unseen += value.values()
        elif isinstance(value, list):
            unseen += value
