"""Which columns name what an appointment needs: the room, and also the surgeon.

A second column is read as a resource unless it says nothing that the first does not. That is always safe, since a
resource with no hours has only the times at which the book already uses it.
"""

import re
from collections import defaultdict
from operator import itemgetter

from sooner.formats.book.column_values import ColumnValues
from sooner.formats.book.layout import Layout
from sooner.formats.book.resource_names import names_nobody
from sooner.formats.rows.columns import PLACE_HEADER, STAFF_HEADER, UNIT_HEADER
from sooner.formats.rows.doubts import Doubts
from sooner.formats.rows.resources import described
from sooner.formats.tables.table import Table
from sooner.formats.values.cells import CellError, folded, parse_yes_no
from sooner.schedule.hospital import Hospital

_PLACE, _STAFF, _UNIT = range(3)
_DEPARTMENT = r"\b(department|dept|unit|afdeling|abteilung)\b"
_NOT_PRESENT = (
    r"\b(ref|refer\w*|gp|pcp|primary care|family|usual|order\w*|request\w*|prescrib\w*|creat\w*|booked|entered|modif\w*"
    r"|updat\w*|user|billing|insur\w*|kin|emergency|guardian|patient|pt|verwij\w*|huisarts|hausarzt|zuweis\w*|traitant"
    r"|uberweis\w*|notes?|comments?|remarks?|reason|description)\b"
)
_TITLED = re.compile(r"(dr|dra|drs|prof|doctor|nurse|sister|dott)\b\.? ?\w.{0,40}|.{2,40},? (md|do|rn|np|phd|dds|pa-c)")
_NUMBERED = re.compile(
    r"(room|rm|theat(re|er)|or|chair|bed|bay|linac|scanner|kamer|raum|saal|salle|sala) ?-?(\d+|[a-z])"
)
_SURNAME_FIRST = re.compile(r"[A-Z][\w'-]+, ?[A-Z][\w. '-]*|([A-Z]\. ?)+[A-Z][\w'-]+|(Mrs?|Ms|Miss)\.? [A-Z].{1,30}")
_FULL_NAME = re.compile(r"[A-Z][a-z]+ ((van|von|de|der|den|la|di) ){0,2}[A-Z][a-z'][\w'-]+")
_NO_PERSON = (
    r"\b(type|kind|category|service|special\w*|procedure|exam\w*|test|diagnos\w*|status|site|hospital|city|town|payer"
    r"|plan|visit|review|follow|consult\w*|check\w*|new|scan|clinic|therapy|care|surgery|health|medic\w*|patient)\b"
)
"""In a header or its values, these show that two capitalised words are no name."""
_TAKES_PART = r"\b((performed|seen|treated|attended|done) by|performer|performing|assigned( to)?|lead|owner|team)\b"


def settle_resources(
    table: Table, unread: list[ColumnValues], hospital: Hospital, layout: Layout, doubts: Doubts, *, chosen: bool
) -> None:
    named = [ColumnValues(table, at) for at in (table.positions["resource"], *table.passed_over.pop("resource", ()))]
    others = [column for column in unread if column.at not in {c.at for c in named} and _looks_like_one(column)]
    in_hospital = set(map(folded, described(hospital)))

    def known(column: ColumnValues) -> bool:
        return any(folded(text) in in_hospital for text in column.values.values())

    if not chosen and len(named) > 1:
        ranked = sorted(named, key=lambda c: (c.key != "resource", not c.values, not known(c), _rank(c)))
        named, others = ranked[:1], ranked[1:] + others
    first = named[0]
    table.positions["resource"] = first.at
    layout.resources = [column.at for column in named]
    for column in others:
        cells = set(map(itemgetter(first.at, column.at), table.rows))
        pairs = {(folded(mine), folded(theirs)) for mine, theirs in cells if not names_nobody(theirs)}
        settled = len({mine for mine, _ in pairs}) == len(pairs) and all(mine for mine, _ in pairs)
        same = settled and len({theirs for _, theirs in pairs}) == len(pairs)
        is_unit = _rank(column) == _UNIT and not column.mostly(lambda text: _NUMBERED.fullmatch(text.lower()))
        # A room's name follows a move to another room. Its surgeon must not.
        is_other_person = _rank(column) == _STAFF and _rank(first) != _STAFF
        if not pairs or any(_says_the_same(table, at, column.at) for at in layout.resources[1:]):
            layout.remarks[column.at] = "it adds nothing to the resources"
        elif known(column) and not chosen:
            layout.resources.append(column.at)
        elif (same and not is_other_person) or (settled and is_unit):
            layout.followers.append(column.at)
        elif is_unit and column.called(_DEPARTMENT) and _rank(first) != _STAFF:
            layout.remarks[column.at] = "departments, which may share a resource"
        elif is_unit:
            layout.units.append(column.at)
        elif not same and not chosen and _is_plain(column) and not known(first):
            layout.resources.append(column.at)
        else:
            layout.remarks[column.at] = "looks like staff or rooms"
            both = " ".join(c.option("resource") for c in (*named, column))
            doubts.add(
                f"{column} looks like staff or rooms, which a move could book twice.",
                f"To keep them free too, pass {both}. If it does not matter, pass {column.option('ignore')}.",
                _could_clash(first, column, pairs, hospital),
            )


def _rank(column: ColumnValues) -> int:
    """Which column is the first resource: a room or machine, else a person, else a clinic."""
    if re.fullmatch(UNIT_HEADER, column.key):
        return _UNIT
    titled = not re.fullmatch(PLACE_HEADER, column.key) and column.mostly(lambda text: _TITLED.fullmatch(text.lower()))
    return _STAFF if titled or re.fullmatch(STAFF_HEADER, column.key) else _PLACE


def _is_plain(column: ColumnValues) -> bool:
    last = re.sub(r" (id|no|name|code)$", "", column.words).rpartition(" ")[2]  # As in Primary Surgeon.
    if re.fullmatch(f"{PLACE_HEADER}|{STAFF_HEADER}|{UNIT_HEADER}", column.key) or (
        len(last) > 3 and re.fullmatch(f"{PLACE_HEADER}|{STAFF_HEADER}", last)
    ):
        return True
    return column.mostly(lambda text: _TITLED.fullmatch(text.lower()) or _NUMBERED.fullmatch(text.lower()))


def _looks_like_one(column: ColumnValues) -> bool:
    if column.called(_NOT_PRESENT) or not column.values:
        return False
    says_staff = any(re.fullmatch(STAFF_HEADER, word) for word in column.words.split() if len(word) > 4)
    if _is_plain(column) or says_staff or column.called(_TAKES_PART):
        return not _is_yes_no(column) and not column.holds_dates and not column.holds_times
    # Under a header that says nothing, names are those of staff if several patients share one.
    patient = column.table.positions["patient"]
    if not column.mostly(_SURNAME_FIRST.fullmatch) and not _holds_full_names(column):
        return False
    pairs = {pair for pair in map(itemgetter(column.at, patient), column.table.rows) if pair[0] in column.values}
    return len(column.values) < len(pairs) and (len(pairs) < 20 or len(column.values) * 2 < len(pairs))


def _holds_full_names(column: ColumnValues) -> bool:
    if column.called(_NO_PERSON) or any(re.search(_NO_PERSON, text.lower()) for text in column.sample):
        return False
    return all(map(_FULL_NAME.fullmatch, column.sample))


def _is_yes_no(column: ColumnValues) -> bool:
    """Such as whether an interpreter is needed. Rooms 0 and 1 are still rooms."""
    try:
        return all(parse_yes_no(text) is not None and not text.isdigit() for text in column.sample)
    except CellError:
        return False


def _says_the_same(table: Table, one: int, other: int) -> bool:
    pairs = set(map(itemgetter(one, other), table.rows))
    return len(pairs) == len({a for a, _ in pairs}) == len({b for _, b in pairs})


def _could_clash(
    first: ColumnValues, column: ColumnValues, pairs: set[tuple[str, str]], hospital: Hospital
) -> list[int]:
    """The rows of those who are, or could come to be, at more than one resource."""
    spelled = {folded(name): name for name in hospital.resources}
    places: dict[str, set[str]] = defaultdict(set)
    for place, who in pairs:
        places[who] |= {folded(other.name) for other in hospital.alike(spelled[place])} if place in spelled else {place}
    rows: dict[str, list[int]] = defaultdict(list)
    for index in column.rows_where(lambda text: len(places[folded(text)]) > 1):
        rows[folded(first.table.rows[index][column.at])].append(index)
    return sorted(index for indexes in rows.values() if len(indexes) > 1 for index in indexes)
