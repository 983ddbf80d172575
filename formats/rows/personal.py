"""A patient's name, birth date and ways to be reached, from whichever columns of a table hold them.

Exchange needs none of these, so nothing here refuses a file. Only a live site asks for them.
"""

import re
from collections.abc import Collection, Mapping
from datetime import date

from sooner.formats.tables.headers import header_words
from sooner.formats.tables.table import Table
from sooner.formats.values.cells import NO_VALUE, CellError, tidy
from sooner.formats.values.dates import order_shown_by, parse_date
from sooner.schedule.wording import counted, listed, quoted

DETAILS = ("name", "born", "email", "phone", "language")

Details = dict[str, dict[str, str]]
"""For each patient, those of DETAILS that are stated. `born` is an ISO date."""

_OF_PATIENT = r"(?:(?:patient|patients|pat|pt|client|contact|primary|preferred)(?: s)? ?)*"
_NUMBER = r"(?: ?(?:phone|no|nr|num|number|nummer))*"
# In order of preference: a message reaches a mobile, and a whole name is better than its parts.
_HEADERS = {
    "name": r"(full ?)?name|naam|nom complet|nombre completo|patientenname",
    "first": r"(first|given|fore) ?names?|f ?name|voornaam|vorname|prenom|nombre",
    "last": r"(last|family|sur) ?name|l ?name|achternaam|nachname|nom|apellidos?",
    "born": r"born|dob|d o b|birth ?(date|day|dt)|date ?of ?birth|geb(oorte|urts)? ?datum|(date|fecha) de na\w+",
    "email": r"(e ?mail|courriel|correo)( ?(address|addr|adres|adresse|electronico))?",
    "mobile": rf"(mobile|cell|mobiel|mobil|handy|portable|movil|sms){_NUMBER}",
    "phone": rf"(home ?)?(phone|telephone|tel|telefoon|telefon|telefono){_NUMBER}",
    "language": r"language|lang|locale|taal|sprache|langue|idioma",
}


def personal_columns(table: Table, taken: Collection[int] = ()) -> dict[str, int]:
    """Where each detail stands, or each part of one. What `--column` named is taken out of the table's positions."""
    found = {name: table.positions.pop(name) for name in DETAILS if table.has(name)}
    used = {*taken, *table.positions.values(), *found.values()}
    words = {at: header_words(header) for at, header in enumerate(table.headers) if at not in used}
    if "phone" in found:
        found["mobile"] = found.pop("phone")
    for name, pattern in _HEADERS.items():
        for at, header in words.items():
            if re.fullmatch(f"{_OF_PATIENT}(?:{pattern})( du patient| del paciente)?", header):
                found.setdefault(name, at)
    for at, header in words.items():  # Beside a column of numbers, Patient holds their names.
        if header == "patient" and not any(re.search(r"\d", cells[at]) for cells in table.rows[:100]):
            found.setdefault("name", at)
    if "last" not in found and "first" in found and "name" in found:  # In German, Name stands beside Vorname.
        found["last"] = found.pop("name")
    return found


def detail_in(part: str) -> str:
    return {"first": "name", "last": "name", "mobile": "phone"}.get(part, part)


def personal_details(
    table: Table, columns: Mapping[str, int], patients: Mapping[int, str], notes: list[str]
) -> Details:
    """`patients` says whose each row is, by its index. Where a patient's rows disagree, the first counts."""
    details: Details = {}
    unreadable, disagreeing = [], []
    order = table.given_order
    if "born" in columns and not order:
        shown = {order_shown_by(tidy(text)) for text in {cells[columns["born"]] for cells in table.rows}} - {None}
        order = shown.pop() if len(shown) == 1 else table.date_order
    for index, patient in patients.items() if columns else ():
        texts = ((part, tidy(table.rows[index][at])) for part, at in columns.items())
        cell = {part: text for part, text in texts if text.lower() not in NO_VALUE or (part == "last" and text == "Na")}
        stated = {name: cell.get(name, "") for name in DETAILS}
        stated["name"] = stated["name"] or " ".join(filter(None, (cell.get("first"), cell.get("last"))))
        stated["phone"] = cell.get("mobile") or stated["phone"]
        try:
            stated["born"] = stated["born"] and _in_the_past(parse_date(stated["born"][:100], order)).isoformat()
        except CellError:
            stated["born"] = ""
            unreadable.append(table.numbers[index])
        for name, text in stated.items():
            if text and details.setdefault(patient, {}).setdefault(name, text) != text:
                disagreeing.append(table.numbers[index])
    if unreadable:
        notes.append(
            f"{table.path}, row {listed(unreadable)}: {counted(len(unreadable), 'birth date')} in "
            f"{quoted(table.headers[columns['born']])} could not be read. Write 1961-03-24, or pass --date-order."
        )
    if disagreeing:
        notes.append(
            f"{table.path}, row {listed([*dict.fromkeys(disagreeing)])}: contact details differ from those in an "
            "earlier row of the same patient. The earlier ones are taken."
        )
    return details


def _in_the_past(born: date) -> date:
    """A year of two digits, such as 61, is otherwise read as 2061."""
    return (
        born
        if born <= date.today()
        else date(born.year - 100, born.month, min(born.day, 28 if born.month == 2 else 31))
    )
