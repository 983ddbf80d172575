"""Statuses, priorities, repeat rules and warnings in columns whose headers we do not know."""

import re

from sooner.formats.book.column_values import ColumnValues
from sooner.formats.book.repeats import looks_like_rule
from sooner.formats.book.survey import Survey
from sooner.formats.rows.doubts import Effect
from sooner.formats.rows.statuses import Status, parse_status
from sooner.formats.rows.urgency import says_routine, says_urgent
from sooner.formats.values.cells import CellError, folded, parse_yes_no
from sooner.schedule.wording import nearest

_STATUS = (
    r"^((appointment|appt|apt|app|visit|booking|slot|termin|afspraak) ?)?"
    r"(status|stat|state|statut|estado|stato|etat)\b"
)
_OF_ANOTHER = r"\b(previous|prior|last|referral|order|insurance|billing|reason|notes?|comments?)\b"
_CANCELLED = r"\b(cancel\w*|cxl|deleted|void\w*|geannuleerd|annul\w*|stor(no|niert)\w*|abgesagt|anulad\w)\b"
_PRIORITY = r"\b(prio\w*|urgen\w*|triage|acuity|stat|2 ?ww|fast track|spoed|dringlich\w*|dringend|severity)\b"
_REPEATS = (
    r"\b(rrule|repeat\w*|recur\w*|frequen\w*|freq|herhal\w*|wiederhol\w*|rhythmus"
    r"|turnus|periodici\w*|frecuencia)\b"
)
_FIXED = (
    r"\b(pin|pinned|fixed|frozen|lock\w*|(do not|dont|don t|cannot|no) (move|reschedule|change)"
    r"|vast|fest|fixe|fij[ao])\b"
)
_MOVABLE = r"\b(move?able|can move|flexible|reschedulable|verplaatsbaar|verschiebbar)\b"
_DECEASED = r"\b(deceased|died|dead|death|overleden|verstorben|decede\w*|fallecid\w)\b"
_DO_NOT_MOVE = re.compile(
    r"\b((do not|don'?t|cannot|can'?t|must not|never) (be )?(move|resched|change|rebook|bring)"
    r"|fixed (date|time|appoint)|niet (verplaatsen|verzetten)|nicht (verschieben|verlegen)"
    r"|ne pas (d[eé]placer|reporter)|no (mover|cambiar))"
)
_HAS_DIED = re.compile(r"((patient|pt) (has )?)?(deceased|died|overleden|verstorben|décédée?|fallecid[oa])\b|rip$")
_NO_REPEAT = re.compile(r"once|one.?(off|time)|single|never|(does not|no|non).?(repeat|recur)\w*|eenmalig|einmalig")
_GRADE = re.compile(r"(p|prio|priority|cat|category) ?[1-5]|medium|soon|semi.urgent|!+")
_SCALES = ({"u", "r", "s", "e"}, {"red", "amber", "orange", "yellow", "green"})
"""Urgent, routine, soon and emergency by their letters, and the colours of triage."""
_CLASS = r"\b(cat|category|class|grade|level|band|tier|need|flag|risk|rank)\b"
_DEADLINE = re.compile(r"(within|binnen|innerhalb( von)?|sous|<=?) ?\d+ ?(h|d|w|m|t|j|s)\w*")
_IN_DOUBT = re.compile(r"(to be )?(re-?scheduled|rebooked|bumped|moved|postponed|deferred)|on hold|suspended")
_FEW = 60
"""A column with no more different values than this holds codes, not free text."""


def survey_words(survey: Survey) -> ColumnValues | None:
    """Judge the columns that are left, and give the one that holds repeat rules, if any does."""
    rules = None
    for column in survey.unread():
        if column.called(r"^(series?|recurrence|recurring) (id|no|nr|key|uid)$") and survey.wants("series"):
            survey.read(column, "series")
        elif _holds_rules(column):
            rules = rules or column
            rows = column.rows_where(repeats)
            remedy = "Export a row for each visit."
            survey.doubt(column, "repeat rules", None, rows, remedy=remedy, whole_patient=True)
        elif not (_judge_flags(survey, column) or _judge_statuses(survey, column) or _judge_priorities(survey, column)):
            _judge_text(survey, column)
    return rules


def repeats(text: str) -> bool:
    return _answer(text) is not False and not _NO_REPEAT.fullmatch(text.lower())


def _holds_rules(column: ColumnValues) -> bool:
    if column.called(_REPEATS):
        return not column.called(r"\b(id|key|prescription|rx)\b")
    return any("freq=" in text.lower() for text in column.sample) or (
        column.mostly(lambda text: looks_like_rule(text) or _NO_REPEAT.fullmatch(text.lower()))
        and any(map(looks_like_rule, column.sample))
    )


def _answer(text: str) -> bool | None:
    try:
        return parse_yes_no(text)
    except CellError:
        return None


def _judge_flags(survey: Survey, column: ColumnValues) -> bool:
    """Columns in which anything but a no holds a row back."""

    def marked() -> list[int]:
        return column.rows_where(lambda text: _answer(text) is not False)

    if column.called(_DECEASED):
        survey.doubt(column, "a mark for patients who have died", None, marked(), whole_patient=True)
    elif column.called(_FIXED) or nearest(column.key, ["pinned"], cutoff=0.82):
        if survey.wants("pinned") and column.all_read(parse_yes_no) and column.called(_FIXED):
            survey.read(column, "pinned")
        else:
            survey.doubt(column, "a mark for fixed appointments", "pinned", marked())
    elif column.called(_MOVABLE):
        survey.doubt(column, "a mark for movable appointments", None, column.rows_where(lambda t: not _answer(t)))
    elif column.called(_CANCELLED) and not column.called(r"\b(list|count|previous|prior|policy|fee|rate)\b"):
        survey.doubt(column, "cancellations", "cancelled", marked(), may_be_void=True)
    else:
        return False
    return True


def _judge_statuses(survey: Survey, column: ColumnValues) -> bool:
    if len(column.values) > _FEW:
        return False
    statuses = [parse_status(text) for text in column.values.values()]
    known = sum(status is not Status.UNKNOWN for status in statuses) * 2 >= len(statuses)
    answered = {*map(folded, column.sample)} & {*map(folded, survey.options.statuses)}
    # State is also part of an address, and stat a priority.
    spelled_out = known and any(len(text) > 2 for text in column.sample)
    headed = column.called(_STATUS) and (spelled_out or not column.called(r"^(state|stat|estado|etat)$"))
    says_booked = any(text.lower() in ("booked", "scheduled") for text in column.sample)
    is_status = headed or answered or (known and (says_booked or Status.CANCELLED in statuses))
    if survey.wants("status") and is_status and not column.called(_OF_ANOTHER):
        survey.read(column, "status")
        return True
    if Status.CANCELLED in statuses:
        rows = column.rows_where(lambda text: parse_status(text) is Status.CANCELLED)
        survey.doubt(column, "cancellations", "status", rows, may_be_void=True)
    return False


def _judge_priorities(survey: Survey, column: ColumnValues) -> bool:
    """Which of 1 and 3 is the urgent one differs between hospitals, so only what is plainly routine may be delayed."""
    if not column.called(_PRIORITY) and not (len(column.values) <= _FEW and _holds_priorities(column)):
        return False
    rows = column.rows_where(lambda text: not says_routine(text))
    remedy = (
        "" if all(says_urgent(t) or says_routine(t) for t in column.sample) else "Write routine where a row may wait."
    )
    survey.doubt(column, "priorities", None, rows, Effect.NO_DELAY, remedy=remedy)
    return True


def _holds_priorities(column: ColumnValues) -> bool:
    texts = {text.lower() for text in column.sample}
    if any(says_urgent(text) or _GRADE.fullmatch(text) for text in texts):
        return column.mostly(lambda text: says_urgent(text) or says_routine(text) or _GRADE.fullmatch(text.lower()))
    if column.called(_CLASS) and all(re.fullmatch(r"[0-5][a-c]?|[a-e]|y|n|yes|no", text) for text in texts):
        return True
    return len(texts) > 1 and (any(texts <= scale for scale in _SCALES) or (len(texts) <= 4 and "routine" in texts))


def _judge_text(survey: Survey, column: ColumnValues) -> None:
    """Remarks and visit types, in which a person may have written what no column had room for."""
    if column.mostly(lambda text: re.fullmatch(r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?", text.lower())):
        survey.remark(column, "weekdays, which do not follow a move")
    if not any(re.search(r"[^\W\d]{3}", text) for text in column.sample) or (
        len(column.values) > _FEW and not any(" " in text for text in column.sample)
    ):
        return
    if column.called(r"\b(address|street|city|town|kin|contact|insur\w*|payer)\b"):
        return
    if rows := column.rows_where(says_urgent):
        survey.doubt(column, "a mark for urgent appointments", None, rows, Effect.NO_DELAY)
    if rows := column.rows_where(lambda text: _DEADLINE.fullmatch(text.lower())):
        survey.doubt(column, "deadlines", None, rows, Effect.NO_DELAY)
    if not column.called(_OF_ANOTHER) and (rows := column.rows_where(lambda text: _IN_DOUBT.fullmatch(text.lower()))):
        survey.doubt(column, "statuses", None, rows, may_be_void=True)
    if rows := column.rows_where(lambda text: _DO_NOT_MOVE.search(text.lower())):
        survey.doubt(column, "a request not to move", None, rows)
    if rows := column.rows_where(lambda text: _HAS_DIED.match(text.lower())):
        survey.doubt(column, "a mark for patients who have died", None, rows, whole_patient=True)
