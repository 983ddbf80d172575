from types import SimpleNamespace

import psutil

from sooner.agents.machine import InitialState
from sooner.runtime.local.packing import pack

BOOTS = [InitialState(f"patient:{n}", str(n)) for n in range(18)] + [
    InitialState(f"resource:{n}", f"r{n}") for n in range(2)
]


def test_each_agent_has_its_own_process_unless_told_otherwise():
    assert [len(group) for group in pack(BOOTS, None)[0]] == [1] * 20
    assert pack(BOOTS, 7)[1] == () and sorted(map(len, pack(BOOTS, 7)[0])) == [6, 7, 7]


def test_agents_share_when_memory_is_short_and_the_run_says_so(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 << 20))
    groups, [note] = pack(BOOTS, None)
    assert sorted(initial.tag for group in groups for initial in group) == sorted(initial.tag for initial in BOOTS)
    assert len(groups) == 5 and "free memory" in note
