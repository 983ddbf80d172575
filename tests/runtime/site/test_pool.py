"""Which process each patient's agent is given to, with no real processes."""

from itertools import count
from types import SimpleNamespace

from sooner.runtime.site.daemons import patients
from sooner.runtime.site.daemons.patient_host import Ended, Spare


class Child(list):
    __hash__, __eq__ = object.__hash__, object.__eq__

    def __bool__(self):
        return True

    def tell(self, note):
        self.append(note)
        return True


class Supervisor:
    def __init__(self):
        self.children, self.now = [], 0.0

    def start(self, name, work, on_end, on_note):
        self.children.append(Child())
        self.on_note = on_note
        return self.children[-1]

    def after(self, seconds, action):
        self.due = self.now + seconds, action

    def wait(self, seconds):
        end = self.now + seconds
        while self.due[0] <= end:
            self.now, action = self.due
            action()
            for child in [child for child in self.children if isinstance(child[-1], Spare)]:
                child.pop()
                take = child.pop()
                self.on_note(child, Ended((take.stem,), take.address))


def test_a_slow_load_starts_few_processes_and_its_agents_move_out_afterwards(monkeypatch):
    supervisor, numbers = Supervisor(), count()
    monkeypatch.setattr(patients, "time", SimpleNamespace(monotonic=lambda: supervisor.now))
    pool = patients.Pool(supervisor, [], 500, None)
    for _ in range(4):
        for _ in range(32):
            pool.on_starter(None, f"patient:{next(numbers)}")
        supervisor.wait(10)
    assert len(supervisor.children) == 16 and sum(len(child) > 1 for child in supervisor.children) == 8
    supervisor.wait(30)
    assert list(map(len, supervisor.children)) == [1] * 128
