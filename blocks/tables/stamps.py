"""Timestamps, in the forms that loggers and spreadsheets write."""

from __future__ import annotations

import datetime
import re
from typing import NamedTuple

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_DATE = (
    r"(?P<a>\d{1,4})(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d?)"
    r"|(?P<day>\d\d?)\.?[- /]?(?P<month>[a-z]{3,9})\.?[- /]?(?P<year>\d{4}|\d\d)"
    r"|(?P<month2>[a-z]{3,9})\.? (?P<day2>\d\d?),? (?P<year2>\d{4})"
    r"|(?P<packed>\d{8})(?=[T ])"
)
_CLOCK = (
    r"(?:(?P<hour>\d{1,6}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?"
    r"|(?<=T)(?P<packed_clock>\d\d[0-5]\d[0-5]\d))(?:[.,](?P<fraction>\d{1,12}))?"
    r"(?:\s?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?(?P<sign>[-+])(?P<ahead>\d\d):?(?P<more>\d\d)?))?"
)
_STAMP = re.compile(rf"(?:(?P<date>{_DATE})(?:T|,? {{1,3}}|$))?(?P<clock>{_CLOCK})?", re.IGNORECASE)


class Stamp(NamedTuple):
    """Only stamps of one kind can be compared."""

    nanoseconds: int
    kind: str


def is_stamp(text: str, part: str | None = None) -> bool:
    """With `part`, "date" or "clock": whether the text is that alone."""
    match = _STAMP.fullmatch(text) if text else None
    return match is not None and (part is None or match[part] == text)


def day_comes_first(text: str) -> bool | None:
    """What the form of a stamp says: dots follow the day, wherever they are used."""
    match = _STAMP.fullmatch(text)
    return True if match and match["mark"] == "." else None


def stamp(text: str, day_first: bool, *, guessing: bool) -> Stamp:
    """Raises a ValueError that says what is wrong with the text."""
    match = _STAMP.fullmatch(text) if text else None
    if match is None:
        raise ValueError("is not a time. Write a number, or a stamp such as 2024-03-01 14:05:00")
    if guessing and match["mark"] == "-" and len(match["a"]) < 4 and len(match["c"]) < 4:
        raise ValueError("could begin or end with its year. If it ends so, give `day_first`")
    seconds, fraction = _clock(match) if match["clock"] else (0, 0)
    if not match["date"]:
        return Stamp(seconds * 10**9 + fraction, "no date")
    try:
        days = _date(match, day_first).toordinal()
    except ValueError:
        raise ValueError("is not a date of the calendar") from None
    kind = "a date and a time zone" if match["zone"] else "a date and no time zone"
    return Stamp((86400 * days + seconds) * 10**9 + fraction, kind)


def _date(match: re.Match[str], day_first: bool) -> datetime.date:
    if match["packed"]:
        return datetime.date.fromisoformat(match["packed"])
    if name := match["month"] or match["month2"]:
        named = [full.startswith(name.lower()) for full in _MONTHS]
        year, day = match["year"] or match["year2"], match["day"] or match["day2"]
        month = str(named.index(True) + 1)
    elif len(match["a"]) == 4:
        year, month, day = match.group("a", "b", "c")
    else:
        year, month, day = match.group("c", *("ba" if day_first else "ab"))
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return datetime.date(century + int(year), int(month), int(day))


def _clock(match: re.Match[str]) -> tuple[int, int]:
    """Seconds and nanoseconds."""
    packed = match["packed_clock"]
    parts = re.findall("..", packed) if packed else match.group("hour", "minute", "second")
    hour, minute, second = (int(part or 0) for part in parts)
    if match["fraction"] and parts[2] is None:  # a spreadsheet's mm:ss.0
        hour, minute, second = 0, hour, minute
    if (match["half"] and hour > 12) or (match["date"] and hour > 24):
        raise ValueError("is not a time of the day")
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    if match["sign"]:
        minute -= int(match["sign"] + "1") * (60 * int(match["ahead"]) + int(match["more"] or 0))
    return 3600 * hour + 60 * minute + second, int((match["fraction"] or "").ljust(9, "0")[:9])
