"""Time zones: by name, and from the offsets that a file shows."""

from collections.abc import Collection
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from sooner.formats.values.cells import CellError, folded
from sooner.schedule.wording import nearest, quoted

# Many zones share their offsets. These are tried first, so that the one named is one that people know.
_FAMILIAR = (
    *("Europe/London", "Europe/Amsterdam", "Europe/Athens", "America/New_York", "America/Chicago", "America/Denver"),
    *("America/Los_Angeles", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Asia/Kolkata"),
)


def parse_zone(text: str) -> str:
    """The IANA name of a zone, given in any letter case or by its Windows name."""
    if name := _zone_called(text):
        return name
    cities = {name.rpartition("/")[2]: name for name in _zones().values()}
    meant = nearest(text, _zones().values(), cutoff=0.8) or cities.get(nearest(text, cities, cutoff=0.8) or "")
    remedy = f"Did you mean {meant}?" if meant else "Name a zone such as Europe/Amsterdam or America/New_York."
    raise CellError(f"{quoted(text)} is not a time zone.", remedy)


def is_zone(text: str) -> bool:
    return _zone_called(text) is not None


def _zone_called(text: str) -> str | None:
    if text in _FAMILIAR or text == "UTC":
        return text
    if name := _zones().get(folded(text).replace(" ", "_")):
        return name
    from icalendar.timezone.windows_to_olson import WINDOWS_TO_OLSON

    return {folded(windows): str(iana) for windows, iana in WINDOWS_TO_OLSON.items()}.get(folded(text))


def zone_agreeing_with(moments: Collection[datetime]) -> str | None:
    """A zone whose clocks show each of these times as it is written."""
    offsets = {moment.utcoffset() for moment in moments}
    if len(offsets) == 1 and (offset := offsets.pop()) is not None:
        hours, rest = divmod(int(offset.total_seconds()), 3600)
        if not rest and -12 <= hours <= 14:
            return f"Etc/GMT{-hours:+}" if hours else "UTC"
    for name in (*_FAMILIAR, *_zones().values()):
        zone = ZoneInfo(name)
        if all(moment.astimezone(zone).utcoffset() == moment.utcoffset() for moment in moments):
            return name
    return None


@cache
def _zones() -> dict[str, str]:
    return {name.casefold(): name for name in sorted(available_timezones() - {"localtime", "Factory"})}
