"""Parses dates, times of day and time zones into seconds."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import count

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...errors import BadKey
from .lines import BLOCK, batches

HOUR, DAY = 3600.0, 86_400.0

# Fields are named by strftime's letters. A and B are the first two numbers of a date such as
# 01/02/03, whose order is still unknown.
Fields = Mapping[str, Floats]

_MONTH_NAMES = (
    "jan ene gen", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai mag", "jun juin giu",
    "jul juil lug", "aug aoû ago", "sep set", "oct okt ott", "nov", "dec dez déc dic",
)  # fmt: skip
_MONTH = r"(?P<b>[^\W\d_]{3,9})\.?"
# An offset may be followed by its name, as JavaScript, Java and Go write it.
_OFFSET = r"(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?(?: ?\([\w ]+\)|\[[\w/+-]+\]| [A-Z]{2,5})?"
_ZONE = rf"(?P<z>Z|UTC|GMT|{_OFFSET}|[A-Z]{{1,3}}[SDE]T|(?-i:[A-Z]{{2,5}})|[A-Z]+/[A-Z_/-]+)"
_CLOCK = (
    r"(?P<H>\d{1,4}):(?P<M>\d\d?)(?::(?P<S>\d\d?(?:[.,]\d+)?))?"
    rf"(?: ?(?P<p>[AP])\.?M\.?)?(?: ?{_ZONE})?"
)
_PACKED_CLOCK = rf"(?P<H>\d\d)(?::?(?P<M>\d\d)(?P<S>\d\d(?:\.\d+)?)?)?{_ZONE}?"
_PACKED_DATE = r"(?P<Y>(?:19|20)\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)"
_WEEKDAY = r"(?:[^\W\d_]{2,9}\.?,? )?"
_DATES = (
    r"(?P<Y>\d{4})(?:[-/_:年년]|\. ?) ?(?P<m>\d\d?)(?:[-/_:月월]|\. ?) ?(?P<d>\d\d?)[.日일]?",
    _WEEKDAY + r"(?P<A>\d\d?)[-/.](?P<B>\d\d?)[-/.](?P<Y>\d{4}|\d\d)",
    _WEEKDAY + rf"(?P<A>\d\d?)\.?[- /]?{_MONTH}[- /]?(?P<Y>\d{{4}}|\d\d)",
    rf"(?P<Y>\d{{4}})\.?[- /]?{_MONTH}[- /]?(?P<d>\d\d?)",
    _WEEKDAY + rf"{_MONTH} (?P<d>\d\d?),? (?P<Y>\d{{4}})",
    _PACKED_DATE,
)
_KNOWN_PATTERNS = (
    *(rf"{date}(?:[T _,:-]+{_CLOCK})?" for date in _DATES),
    rf"{_DATES[0]}T{_CLOCK}/\d{{4}}-[-+\dT:.Z]+",  # An interval counts from its start.
    *(rf"{_CLOCK},? {date}" for date in _DATES),
    rf"{_PACKED_DATE}[T _:-]?{_PACKED_CLOCK}",
    rf"{_WEEKDAY}{_MONTH} +(?P<d>\d\d?) {_CLOCK} (?P<Y>\d{{4}})",
    _CLOCK,
)
_DIRECTIVES = {
    **{letter: rf"(?P<{letter}>\d\d?)" for letter in "mdHM"},
    "H%M": r"(?P<H>\d{0,2}?)(?P<M>\d\d|\d$)",  # Written as a number, 09:30 is 930.
    "Y": r"(?P<Y>\d{4})",
    "y": r"(?P<Y>\d\d)",
    "j": r"(?P<j>\d{1,3})",
    "I": r"(?P<H>\d\d?)",
    "S": r"(?P<S>\d\d?(?:[.,]\d+)??)",
    "f": r"(?P<f>\d+)",
    "p": r" *(?P<p>[AP])\.?M\.?",
    "b": _MONTH,
    "B": _MONTH,
    "a": r"\w+",
    "A": r"\w+",
    "z": _ZONE,
    "Z": r"(?P<z>[\w/+:-]+)",
}
_PLAIN_SPACES = str.maketrans("\u00a0\u202f\u2009", "   ")

_UNIVERSAL = {"Z", "UT", "UTC", "GMT"}
_OFFSET_PARTS = re.compile(r"(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?")
# How a winter zone's name becomes the summer's: CET to CEST, MEZ to MESZ, EST to EDT, and so on.
_SUMMER_NAMES = (
    (r"(\w+)([TZ])", r"\1S\2"),
    (r"(\w+)ST", r"\1DT"),
    ("MSK", "MSD"),
    ("GMT|UTC", "BST"),
    ("GMT|UTC", "IST"),
)
# The month and first day of the weeks whose Sunday changes the clocks in Europe, North America,
# Australia or New Zealand.
FORWARD_WEEKS = ((3, 25), (3, 8), (10, 1), (9, 24))
BACKWARD_WEEKS = ((10, 25), (11, 1), (4, 1))


class MixedZones(ValueError):
    """The timestamps name zones whose difference is unknown. The argument lists the zones."""


@cache
def _known_patterns() -> list[re.Pattern[str]]:
    return [re.compile(pattern, re.IGNORECASE) for pattern in _KNOWN_PATTERNS]


def known_pattern(stamp: str) -> re.Pattern[str] | None:
    """Return the built-in pattern that matches a timestamp, or None."""
    stamp = _with_plain_spaces(stamp)
    return next((pattern for pattern in _known_patterns() if pattern.fullmatch(stamp)), None)


def _with_plain_spaces(stamp: str) -> str:
    return stamp if stamp.isascii() else stamp.translate(_PLAIN_SPACES)


def strftime_pattern(time_format: str) -> re.Pattern[str]:
    """Compile a strftime format to a pattern, since `strptime` is slow and refuses 24:00."""

    def translate(piece: re.Match[str]) -> str:
        if piece[1] == "Z" and "%z" in time_format:
            return r"\w+"
        if piece[1]:
            return _DIRECTIVES[piece[1]]
        return " +" if piece[0] == " " else re.escape(piece[0])

    text = _with_plain_spaces(time_format).replace(" %p", "%p")
    try:
        pattern = re.compile(re.sub(r"%(H%M|.)|.", translate, text), re.IGNORECASE)
        if pattern.groups:
            return pattern
    except (KeyError, re.error):
        pass
    raise BadKey(
        "time_format",
        f'{time_format!r} is not understood; use "day-first", "month-first", "year-first" or a '
        'pattern such as "%d/%m/%Y %H:%M", with each field once, from '
        "%Y %y %m %b %d %j %a %H %I %p %M %S %f %z %Z",
    )


def fields_of(pattern: re.Pattern[str], stamps: Sequence[str]) -> Fields:
    """Return each field of the timestamps as numbers, with NaN where the pattern does not match."""
    no_match = ("?",) * pattern.groups
    fields: dict[str, Floats] = {}
    zones = {"": 0}  # Zones get numbers first, since an offset may depend on the other zones.
    seen: set[str] = set()
    for start, batch in zip(count(0, BLOCK), batches(stamps)):
        matches = map(pattern.fullmatch, map(_with_plain_spaces, batch))
        rows = (match.groups("") if match else no_match for match in matches)
        groups = list(zip(*rows, strict=True))
        for name, group in pattern.groupindex.items():
            texts, key = groups[group - 1], "m" if name == "b" else name
            if name == "z":
                numbers = {text: zones.setdefault(text, len(zones)) for text in set(texts)}
                seen.update(numbers)
            else:
                numbers = {text: _field_value(name, text) for text in set(texts)}
            if any(numbers):
                if key not in fields:
                    # float32 holds the whole-number fields exactly, in half the memory.
                    fields[key] = np.zeros(len(stamps), float if name in "Sf" else np.float32)
                fields[key][start : start + BLOCK] = list(map(numbers.get, texts))
    if "z" in fields:
        named = sorted(seen - {"?"})
        if (offsets := _zone_offsets(named)) is None:
            raise MixedZones(" and ".join(zone or "no zone" for zone in named[:4]))
        by_number = np.array([offsets.get(zone, 0) for zone in zones], np.float32)
        fields["z"] = by_number[fields["z"].astype(np.intp)]
    return fields


def _field_value(name: str, text: str) -> float:
    if not text:
        return 0.0
    if text == "?":
        return np.nan
    match name:
        case "b":
            months = (tuple(spellings.split()) for spellings in _MONTH_NAMES)
            return next((n for n, m in enumerate(months, 1) if text.lower().startswith(m)), np.nan)
        case "p":
            return 1.0 if text in "Aa" else 2.0
        case "f":
            return float(f"0.{text}")
        case _:
            return float(text.replace(",", "."))


def has_date(fields: Fields) -> bool:
    return "d" in fields or "j" in fields


def seconds_of(fields: Fields) -> Floats:
    """Return seconds since 1970, or since midnight without a date. An impossible time is NaN."""
    if has_date(fields) and "Y" not in fields:
        day = fields["d"] if "d" in fields else fields["j"]
        leap_day = np.any((fields.get("m", 1) == 2) & (day == 29) | (day == 366))
        fields = {**fields, "Y": np.broadcast_to(2000.0 if leap_day else 2001.0, day.shape)}
    seconds = np.empty(len(next(iter(fields.values()))))
    for start in range(0, len(seconds), BLOCK):
        block = slice(start, start + BLOCK)
        seconds[block] = _seconds({key: part[block].astype(float) for key, part in fields.items()})
    return seconds


def _seconds(fields: Fields) -> Floats:
    zero = np.zeros_like(next(iter(fields.values())))
    hour, minute, second, fraction, half_day, zone = (fields.get(name, zero) for name in "HMSfpz")
    hour = np.where(half_day > 0, hour % 12 + 12 * ((half_day == 2) | (hour > 12)), hour)
    # Hourly weather files end a day with 24:00, and some an hour with minute 60.
    possible = (hour >= 0) & (minute >= 0) & (second >= 0) & (second < 61)
    if "H" in fields:
        possible &= minute <= 60
    if has_date(fields) or "S" not in fields:
        possible &= hour <= 24
    seconds = _days(fields, zero) * DAY + hour * 3600 + minute * 60 + second + fraction - zone
    return np.where(possible, seconds, np.nan)


def _days(fields: Fields, zero: Floats) -> Floats:
    if not has_date(fields):
        return zero
    day = fields["d"] if "d" in fields else fields["j"]
    month, year = fields.get("m", zero + 1), fields["Y"]
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    possible = (year >= 1000) & (year <= 9999) & np.isin(month, range(1, 13)) & (day >= 1)
    months = np.where(possible, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    first, following = (
        (months + ahead).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for ahead in (0, 1 if "m" in fields else 12)
    )
    return np.where(possible & (first + day - 1 < following), first + day - 1, np.nan)


def _zone_offsets(zones: Collection[str]) -> dict[str, float] | None:
    """Return the seconds by which each zone is ahead of a common one, or None if that is unknown.

    A name does not fix an offset: CST and IST each stand for three. But only the differences
    matter, so one name alone, or a pair for winter and summer, is enough.
    """
    offsets = {zone: offset for zone in zones if (offset := _offset(zone)) is not None}
    if len(offsets) == len(zones):
        return offsets
    if len({zone.upper() for zone in zones} - {""}) <= 1:
        return dict.fromkeys(zones, 0.0)
    summer = summer_zone(zones)
    return {zone: HOUR * (zone == summer) for zone in zones} if summer else None


def summer_zone(zones: Collection[str]) -> str | None:
    """Return the name for summer time, if the zones are one place's winter and summer names."""
    if len(zones) != 2:
        return None
    first, second = zones
    for winter, summer in ((first, second), (second, first)):
        for pattern, template in _SUMMER_NAMES:
            found = re.fullmatch(pattern, winter.upper())
            if found and found.expand(template) == summer.upper():
                return summer
    return None


def _offset(zone: str) -> float | None:
    if found := _OFFSET_PARTS.match(zone.upper()):
        return float(f"{found[1]}1") * (int(found[2]) * HOUR + int(found[3] or 0) * 60)
    return 0.0 if zone.upper() in _UNIVERSAL else None


def is_changeover_night(seconds: Floats, weeks: tuple[tuple[int, int], ...]) -> NDArray[np.bool_]:
    """Whether each local time is between 01:00 and 05:00 on the Sunday of one of the weeks."""
    days, hours = np.divmod(seconds / HOUR, 24)
    dates = days.astype(np.int64).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    month, day = months.astype(np.int64) % 12 + 1, (dates - months).astype(np.int64) + 1
    within = [(month == number) & (first <= day) & (day < first + 7) for number, first in weeks]
    return np.any(within, axis=0) & np.is_busday(dates, weekmask="Sun") & (hours >= 1) & (hours < 5)
