import re

from stories import story, tell

from sooner.agents.exchange.registry import EXCHANGES
from sooner.protocols import message


def test_the_example_in_the_docs_runs(examples, monkeypatch):
    monkeypatch.setattr(message, "KINDS", dict(message.KINDS))
    example = {"__name__": __name__}
    for block in re.findall(r"```python\n(.*?)```", (examples.parent / "docs/protocols.md").read_text(), re.DOTALL):
        exec(block, example)
    monkeypatch.setitem(EXCHANGES, "vacancy", example["PROTOCOL"])
    assert tell(story("free CT 1 \n ana CT 3 \n ben CT 6"), "vacancy").moves == {"ana1": "CT 1", "ben1": "CT 3"}
