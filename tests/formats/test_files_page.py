"""docs/files.md says what the readers do."""

import re
from datetime import date
from pathlib import Path

from sooner.formats.rows.columns import COLUMNS
from sooner.formats.settings.hospital import read_hospital
from sooner.formats.settings.hospital_keys import ExchangeKeys, HospitalKeys, ResourceKeys
from sooner.formats.tables.headers import Vocabulary
from sooner.formats.values.dates import parse_when

PAGE = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")


def section(title):
    return re.split(r"\n#+ ", PAGE.partition(f"# {title}\n")[2])[0]


def test_each_header_on_the_page_is_recognised():
    rows = [line.split("|") for line in section("The book").splitlines() if re.match(r"\| [a-z]", line)]
    pairs = [(row[1].strip(), header.strip()) for row in rows for header in row[4].split(",") if header.strip()]
    assert len(pairs) > 30
    for name, header in pairs:
        (found,) = Vocabulary(COLUMNS, {}).match([header], "").positions
        assert found.removesuffix("_date") in name


def test_each_date_on_the_page_is_read():
    texts = re.findall("`(.*?)`", re.search(r"\| Dates \|.*", PAGE)[0])
    assert {parse_when(text) for text in texts} == {date(2027, 3, 24)}


def test_the_hospital_example_loads_and_every_key_is_listed(file):
    text = section("The hospital file")
    example = "\n".join(line for line in text.splitlines() if line.startswith("    "))
    assert [*read_hospital(file(example, "hospital.toml")).resources] == ["CT1", "chemo"]
    for keys in (HospitalKeys, ResourceKeys, ExchangeKeys):
        assert [key for key in keys.model_fields if not re.search(rf"(\| |`\[){key}\b", text)] == []
