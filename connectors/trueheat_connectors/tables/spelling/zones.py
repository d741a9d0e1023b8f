"""Time zones by name, offset or abbreviation."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from trueheat_connectors.tables.request import TableError
from trueheat_connectors.tables.text import quote

# Hours east of Greenwich. CST, IST, BST and others mean several zones, and are left out.
_ABBREVIATIONS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "WEST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET", "SAST"), 2),
    "EEST": 3,
    "MSK": 3,
    "WIB": 7,
    "HKT": 8,
    "SGT": 8,
    "AWST": 8,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "BRT": -3,
    "EDT": -4,
    "EST": -5,
    "CDT": -5,
    "MDT": -6,
    "MST": -7,
    "PDT": -7,
    "PST": -8,
}
_OFFSET = r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?(\d\d))?"


def zone_named(name: str) -> tzinfo:
    try:
        return _fixed(name) or ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise TableError(
            f"--timezone {quote(name)} is unknown; write it like Europe/Berlin or +01:00"
        ) from None


def is_zone(text: str) -> bool:
    return text in _ABBREVIATIONS or re.fullmatch(r"[+-][01]\d:?[0-5]\d", text) is not None


def zone_in_title(title: str) -> str | None:
    """As in "Time (UTC+1)", "UTC Time" or "Timestamp [Europe/Berlin]"."""
    region = r"(?:Africa|America|Asia|Australia|Europe|Pacific)/[A-Za-z_/-]+"
    if found := re.search(rf"(?i:UTC|GMT) ?[+-]\d\d?(?::?\d\d)?|{region}", title):
        return found[0] if "/" in found[0] else found[0].upper()
    words = re.findall("[A-Z]{3,4}", title)
    return (
        "UTC" if "utc" in title.lower() else next((w for w in words if w in _ABBREVIATIONS), None)
    )


def zone_at(moment: datetime, written: str, asked: tzinfo | None) -> tzinfo:
    """The zone that is written beside a time. The zone that was asked for explains its own."""
    for fold in (0, 1) if asked and written.isalpha() else ():
        local = moment.replace(tzinfo=asked, fold=fold)
        if local.tzname() == written:
            return timezone(local.utcoffset() or timedelta())
    if written in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[written]))
    if zone := _fixed(written) or (asked if isinstance(asked, timezone) else None):
        return zone
    raise TableError(
        f"the zone {quote(written)} is "
        + (f"not used in {asked} on that day" if asked else "unknown or has several meanings")
        + "; name it with --timezone, as in America/Chicago or +08:00"
    )


def _fixed(text: str) -> tzinfo | None:
    if not (found := re.fullmatch(_OFFSET, text)):
        return None
    sign, hours, minutes = found.groups("0")
    return timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes)))
