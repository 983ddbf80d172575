"""Dates, times and lengths in columns whose headers we do not know."""

import re

from sooner.formats.book.column_values import ColumnValues
from sooner.formats.book.layout import parse_times, same_days, same_times
from sooner.formats.book.survey import Survey
from sooner.formats.rows.doubts import Effect
from sooner.formats.tables.headers import Column, no_column, which_one
from sooner.formats.values.cells import CellError, parse_minutes
from sooner.formats.values.dates import is_no_date, parse_time
from sooner.schedule.errors import InputError

# What has already happened limits no move.
_RECORD = (
    r"\b(creat\w*|cree\w*|booked|booking|made|entered|entry|added|modif\w*|updat\w*|chang\w*|edited|print\w*|export\w*"
    r"|extract\w*|load\w*|run|letter|remind\w*|confirm\w*|sent|called|contact\w*|regist\w*|cancel\w*|billed|billing|paid"
    r"|invoice\w*|signed|birth\w*|dob|last|previous|prior|original|timestamp|scheduled on|date scheduled|aangemaakt"
    r"|gewijzigd|invoer\w*|erstell\w*|angelegt|erfass\w*|geandert|geb\w*|naissance|nacimiento|alta)\b"
    r"|\b(canc|cxl|t?stamp|saisie|prise|mise a jour)\b"
)
_PERHAPS_AHEAD = r"\b(last|previous|prior|original|booked|booking|contact\w*|confirm\w*|run|load\w*|alta)\b"
_ATTENDANCE = r"\b(arriv\w*|check\w*|actual|seen|roomed|depart(ed|ure)|wait\w*|aankomst\w*|ankunft\w*)\b"
_END = r"\b(to|until|till|end\w*|stop\w*|finish\w*|eind\w*|tot|bis|fin|hasta|fine)\b"
_LIMITS = {
    "due": (
        r"\b(target|breach|deadline|due|latest|later than|(see|seen|treat|book|needed|required|complete|done) by"
        r"|(?<!not )before|guarantee\w*|expir\w*|valid (to|until)|uiter\w*|streef\w*|\w*frist|spatest\w*|ziel\w*"
        r"|fallig\w*|echeance|limite|butoir|plus tard|cible|vencimiento|objetivo|scadenza)\b"
    ),
    "earliest": (
        r"\b(earliest|not before|no sooner|(on or )?after|ready|(available|valid) from|vroegst\w*|niet voor|vanaf"
        r"|fruhest\w*|nicht vor|plus tot|partir)\b"
    ),
    "referred": (
        r"\b(refer\w*|ref|order\w*|request\w*|received|listed|decision|clock start|verwij\w*|aanvra\w*|uberweis\w*"
        r"|anford\w*|zuweis\w*|demande|prescri\w*|solicitud|derivacion|richiesta)\b"
    ),
}
_LENGTH = r"\b(dur|duration|len|length|mins?|minutes|minuten|minutos|\w*duur|\w*dauer|duree|duracion|durata)\b"
_BUFFER = r"\b(buffer|turnover|turnaround|clean ?up|cleaning|changeover)\b"
_AMOUNT = r"\b(price|cost|fee|charge|amount|tariff|copay|paid|rate|score|risk|prob\w*|dose|weight|km|miles|distance)\b"
_LONG_AGO_DAYS = 730
_LONGEST_VISIT_SECONDS = 12 * 3600


def find_start(survey: Survey) -> None:
    """With no header that we know, the start is the only date that is not plainly something else."""
    table = survey.table
    if table.has("start"):
        return
    found = [c for c in survey.unread() if c.holds_dates and not c.called("|".join([_RECORD, *_LIMITS.values()]))]
    found = [column for column in found if not column.called(_END)] if "start" not in survey.options.columns else []
    if len(found) == 2 and all(c.has_clock for c in found) and set(found[1].days_after(found[0].at)) <= {0, 1}:
        found.pop()  # It is met again, as the end.
    if not found:
        raise InputError(no_column(str(table.path), "start", table.headers))
    if len(found) > 1:
        raise InputError(which_one(str(table.path), Column("start"), [column.header for column in found]))
    survey.read(found[0], "start")


def survey_times(survey: Survey) -> None:
    """In this order, since what a time of day can be depends on whether the start has one by then."""
    for column in survey.unread():
        if column.holds_dates:
            _judge_dates(survey, column)
    for column in survey.unread():
        if column.called(_LENGTH) or column.called(_BUFFER):
            _judge_lengths(survey, column, of_clock=True)
    _judge_clocks(survey, [column for column in survey.unread() if column.holds_times])
    for column in survey.unread():
        if column.called(_LENGTH) or column.called(_BUFFER):
            _judge_lengths(survey, column, of_clock=False)
        elif _holds_longest_waits(column):
            survey.doubt(column, "deadlines", None, column.rows_where(), Effect.NO_DELAY)
        elif not _is_timed(survey) and _holds_parts_of_days(column):
            survey.doubt(
                column, "hours or parts of the day", None, column.rows_where(), remedy="Write times, as in 09:00."
            )


def _holds_parts_of_days(column: ColumnValues) -> bool:
    if column.called(r"\b(hour|hr|uur|stunde|heure|hora|time|slot|session)\b") and column.mostly(str.isdigit):
        return True
    if not column.called(_AMOUNT) and all(map(_could_be_opening_time, column.sample)):
        return True
    parts = ("am", "pm", "a.m.", "p.m.", "morning", "afternoon", "evening", "ochtend", "middag", "vormittag", "matin")
    return column.mostly(lambda text: text.lower() in parts)


def _could_be_opening_time(text: str) -> bool:
    """`14.30`, or the part of a day with all its decimals, as a spreadsheet stores a time."""
    if re.fullmatch(r"0[.,]\d+", text):
        minutes = float(text.replace(",", ".")) * 1440
        return len(text) > 4 and 360 <= minutes <= 1320 and abs(minutes / 5 - round(minutes / 5)) < 0.01
    return re.fullmatch(r"(0?[6-9]|1\d|2[01])\.[0-5][05]", text) is not None


def _holds_longest_waits(column: ColumnValues) -> bool:
    """Such as `14` under "Target days", or `2 weeks` under "Due"."""
    if column.called(_RECORD) or not (column.called(_LIMITS["due"]) or column.called(r"\b(within|sla|max\w* wait)\b")):
        return False
    unit = "?" if column.called(r"\b(days?|weeks?|wks|months?|sla|wait)\b") else ""
    return column.mostly(lambda text: re.fullmatch(rf"\d.*?(day|week|wk|month|d|w){unit}s?", text.lower()))


def _is_timed(survey: Survey) -> bool:
    return survey.table.has("start_time") or survey.column("start").has_clock


def _has_length(survey: Survey) -> bool:
    return any(map(survey.table.has, ("end_time", "minutes"))) or (
        survey.table.has("end") and survey.column("end").has_clock
    )


def _judge_dates(survey: Survey, column: ColumnValues) -> None:
    table, start = survey.table, survey.column("start")
    limit = next((name for name, words in _LIMITS.items() if column.called(words)), None)
    gaps = column.days_after(start.at)
    is_echo = set(gaps) == {0} and not column.has_clock and same_days(table, start.at, column.at)
    rows = column.rows_where(lambda text: not is_no_date(text))
    if column.called(r"\b(death|died|deceased|dod|overlijden\w*|overleden|sterbe\w*|verstorben|deces|defuncion)\b"):
        survey.doubt(column, "dates of death", None, rows, whole_patient=True)
    elif (
        column.called(_RECORD)
        and limit != "due"
        and not (column.called(_PERHAPS_AHEAD) and (max(gaps, default=0) > 0 or is_echo))
    ):
        survey.remark(column, "dates that limit no move")
    elif limit:
        # A first day that lies after the appointment must mean something else.
        if survey.wants(limit) and column.all_dates and (limit == "due" or max(gaps, default=0) <= 0):
            survey.read(column, limit)
        elif limit == "due":
            survey.doubt(column, "deadlines", "due", rows, Effect.NO_DELAY)
        elif limit == "referred" and table.has("referred") and max(gaps, default=0) <= 0:
            survey.remark(column, "further dates of the referral")
        else:
            survey.doubt(column, "first possible dates", limit, rows)
    elif column.called(_ATTENDANCE) and column.has_clock:
        survey.remark(column, "times of attendance")
    elif set(gaps) <= {0, 1} and gaps and column.has_clock:
        _judge_moments(survey, column)
    elif is_echo:
        survey.layout.echoes["start"].dates.append(column.at)
    elif gaps and max(gaps) < -_LONG_AGO_DAYS:
        survey.remark(column, "dates of long ago")
    elif gaps and min(gaps) >= 0 and column.called(_END) and survey.wants("end") and not _is_timed(survey):
        survey.doubt(column, "the ends of treatments", "end", rows)
    elif gaps and max(gaps) <= 0:
        survey.doubt(column, "first possible dates", "earliest", rows)
    else:
        survey.doubt(column, "deadlines", "due", rows)


def _judge_moments(survey: Survey, column: ColumnValues) -> None:
    """Dates with times, on the day of the appointment."""
    table, start = survey.table, survey.column("start")
    if not _is_timed(survey) and column.all_dates and not column.called(_END) and same_days(table, start.at, column.at):
        if "start" not in survey.options.columns and len(column.rows_where()) >= len(start.rows_where()):
            survey.layout.echoes["start"].dates.append(start.at)
            survey.read(column, "start")
            return
    elif start.has_clock and not _has_length(survey) and survey.wants("end") and column.all_dates:
        pairs = [(start.when(first), column.when(last)) for last, first in column.beside(start.at)]
        if all(a and b and str(a) < str(b) for a, b in pairs):
            survey.read(column, "end")
            return
    survey.doubt(column, "times", "end" if _is_timed(survey) else "start", column.rows_where())


def _judge_clocks(survey: Survey, clocks: list[ColumnValues]) -> None:
    table = survey.table
    open_ones = [c for c in clocks if not c.called(_RECORD) and not c.called(_ATTENDANCE)]
    starts = [column for column in open_ones if not column.called(_END)]
    if len(starts) == 2:
        starts = [one for one, other in (starts, starts[::-1]) if _follows(other, one)] or starts
    if not _is_timed(survey) and survey.wants("start_time") and len(starts) == 1 and starts[0].all_read(parse_times):
        survey.read(starts[0], "start_time")
    for column in clocks:
        if column.at in table.positions.values():
            continue
        start = survey.column("start_time" if table.has("start_time") else "start")
        if column.called(_RECORD) or (column.called(_ATTENDANCE) and _is_timed(survey)):
            survey.remark(column, "times that do not follow a move")
        elif not _is_timed(survey):
            survey.doubt(column, "times of day", "start_time", column.rows_where())
        elif _repeats_start(survey, column):
            survey.layout.echoes["start"].times.append(column.at)
        elif _is_end(survey, column, start):
            survey.read(column, "end_time")
        else:
            survey.doubt(column, "times of day", "end_time", column.rows_where())


def _repeats_start(survey: Survey, column: ColumnValues) -> bool:
    if not column.all_read(parse_time):
        return False
    if survey.table.has("start_time"):
        return set(_seconds_after(column, survey.column("start_time"))) == {0}
    return same_times(survey.table, survey.table.positions["start"], column.at)


def _is_end(survey: Survey, column: ColumnValues, start: ColumnValues) -> bool:
    if not survey.wants("end_time") or not column.all_read(parse_time) or not _follows(column, start):
        return False
    if not _has_length(survey):
        return True
    # Beside a length it must agree in every row, or reading it would be a fault.
    if not survey.table.has("minutes") or survey.table.has("end"):
        return False
    length_at = survey.table.positions["minutes"]
    try:
        return all(
            (_seconds(column, last) - _seconds(start, first.strip())) % 86_400 == parse_minutes(length.strip()) * 60
            for first, last, length in {(row[start.at], row[column.at], row[length_at]) for row in survey.table.rows}
            if last in column.values
        )
    except CellError:
        return False


def _follows(later: ColumnValues, earlier: ColumnValues) -> bool:
    gaps = _seconds_after(later, earlier)
    return any(gaps) and max(gaps) < _LONGEST_VISIT_SECONDS


def _seconds_after(later: ColumnValues, earlier: ColumnValues) -> list[int]:
    gaps = []
    for last, first in later.beside(earlier.at):
        try:
            gaps.append((_seconds(later, last) - _seconds(earlier, first)) % 86_400)
        except CellError:
            continue
    return gaps


def _seconds(column: ColumnValues, text: str) -> int:
    """Since midnight, of a time or of a date with a time."""
    if when := column.when(text):
        return int(when.strftime("%H")) * 3600 + int(when.strftime("%M")) * 60
    return parse_times(text)[0][0].seconds


def _judge_lengths(survey: Survey, column: ColumnValues, *, of_clock: bool) -> None:
    """`of_clock` is for lengths written as 0:30, which must not be taken for times of day."""
    if column.holds_times != of_clock or not column.mostly(lambda text: text[0].isdigit() or text[:2] == "PT"):
        return
    lengths = sorted(map(parse_minutes, column.sample)) if column.all_read(parse_minutes) else []
    in_minutes = bool(lengths) and not column.called(r"\b(days?|hours?|hrs|h|sec\w*|weeks?|stay|gap)\b")
    if column.called(_BUFFER):
        if survey.wants("buffer_minutes") and in_minutes and lengths[-1] < 600:
            survey.read(column, "buffer_minutes")
        else:
            survey.doubt(column, "buffers", "buffer_minutes", column.rows_where(lambda text: text.strip("0:.")))
    elif _has_length(survey) or column.called(_ATTENDANCE) or not (of_clock or _is_timed(survey)):
        survey.remark(column, "lengths")
    elif survey.wants("minutes") and in_minutes and 3 <= lengths[len(lengths) // 2] < 600:
        survey.read(column, "minutes")
    else:
        survey.doubt(column, "lengths", "minutes", column.rows_where())
