"""Reads each row's time in seconds, from a counter, a timestamp, or a column for each field."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import BadKey
from ..table.cells import Kind, excerpt, kind_of
from ..table.columns import Cells, Table, decimal_mark, parse_numbers
from ..table.lines import PackedStrings
from ..table.timestamps import (
    BACKWARD_WEEKS,
    DAY,
    FORWARD_WEEKS,
    HOUR,
    Fields,
    MixedZones,
    fields_of,
    has_date,
    is_changeover_night,
    known_pattern,
    seconds_of,
    strftime_pattern,
)
from .query import TraceQuery

_UNIT_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": HOUR, "d": DAY}
_UNIT_WORDS = {
    "ns": "ns|nanos|nanoseconds?",
    "us": "[uµμ]s|usec|micros|microseconds?",
    "ms": "ms|msecs?|millis|millisec(ond)?s?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?|doy",
}
_FIELD_WORDS = {
    "Y": "year|yr|yy|yyyy|jahr|année",
    "j": "doy|jday|yday|day of year|julian day",
    "m": "month|mo|mon|monat|mois|mm",  # After the hour, mm is the minute.
    "d": "day|dy|dd|tag|jour",
    "H": "hour|hr|hh|stunde|heure|h?hmm|hr ?mn|hour ?minute",
    "M": "minute|min|mi",
    "S": "second|sec|ss|sekunde|seconde",
}
# Unnamed fields go from the year down. SURFRAD gives the day of the year as well as the date.
_FIELD_ORDERS = ("YjmdHMS", "YmdHMS", "YjHMS", "HMS", "jHMS")
_ROW_COUNTER = re.compile(r"\b(seq|sequence|record|index)\b", re.IGNORECASE)
_DATE_SAMPLE = 10_000
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
_SPREADSHEET_DAYS = (36_526, 54_789)  # 2000 to 2050

_DATE_ORDERS = {"day-first": "dmY", "month-first": "mdY", "year-first": "Ymd"}
_ORDER_IN_HEADING = {
    "year-first": r"\b(yy|jj|aa)+\Wmm?\W(dd?|tt|jj)\b",
    "month-first": r"\bmm?\Wdd?\W",
    "day-first": r"\bdd?\Wmm?\W",
}


class Clock(NamedTuple):
    seconds: Floats
    is_calendar: bool
    notes: list[str]
    has_zone: bool = False


def read_clock(table: Table, columns: list[Cells], query: TraceQuery) -> Clock:
    clock = _read(table, columns, query)
    if any(re.search("UTC|GMT", cells.heading.upper()) for cells in columns):
        return clock._replace(has_zone=True)
    return clock


def _read(table: Table, columns: list[Cells], query: TraceQuery) -> Clock:
    first = [cells.texts[0] for cells in columns]
    if query.time_unit:
        if len(columns) > 1:
            raise table.error_at(
                "time_unit", columns[0].lines[0], "is for one time column; remove it"
            )
        return _counter(table, columns[0], query)
    has_pattern = query.time_format is not None and query.time_format not in _DATE_ORDERS
    if not has_pattern and _has_date_and_hour(columns):
        return _written_stamps(table, [columns[0], _time_of_day(columns[1:])], query)
    if has_pattern or any(kind_of(text) is not Kind.NUMBER for text in first):
        return _written_stamps(table, columns, query)
    if _has_packed_dates(columns):
        return _written_stamps(table, columns, query)
    if query.time_format:
        cause = (
            f'{excerpt(" ".join(first))} is no date; remove the key, or use a "%d %m %Y" pattern'
        )
        raise table.error_at("time_format", columns[0].lines[0], cause)
    if len(columns) > 1:
        return _separate_fields(table, columns, query)
    return _counter(table, columns[0], query)


def _stamps(columns: list[Cells]) -> Sequence[str]:
    if len(columns) == 1:
        return columns[0].texts
    return PackedStrings(map(" ".join, zip(*(cells.texts for cells in columns), strict=True)))


def _has_date_and_hour(columns: list[Cells]) -> bool:
    date, *fields = columns
    is_hour = (len(text) <= 2 and text.isdecimal() for cells in fields for text in cells.texts)
    return bool(fields) and known_pattern(date.texts[0]) is not None and all(is_hour)


def _time_of_day(fields: list[Cells]) -> Cells:
    """Join columns of hours, and perhaps of minutes and seconds, into one column like "9:30"."""
    minutes = ":00" if len(fields) == 1 else ""
    return replace(
        fields[0], texts=PackedStrings(s.replace(" ", ":") + minutes for s in _stamps(fields))
    )


def _has_packed_dates(columns: list[Cells]) -> bool:
    """Whether the column holds dates written as one number, such as 202401311030."""
    stamps = _stamps(columns)
    pattern = known_pattern(stamps[0])
    return pattern is not None and _valid_share(pattern, stamps) > 0.9


def _valid_share(pattern: re.Pattern[str], stamps: Sequence[str]) -> float:
    try:
        return float(np.isfinite(seconds_of(fields_of(pattern, stamps))).mean())
    except MixedZones:
        return 1.0  # `_written_stamps` will report the zones.


def _require_times(table: Table, columns: list[Cells], seconds: Floats, hint: str) -> Floats:
    for row in map(int, np.flatnonzero(~(np.abs(seconds) < 1e20))[:1]):
        stamp = excerpt(" ".join(cells.texts[row] for cells in columns))
        raise table.error_at("time_column", columns[0].lines[row], f"{stamp} is not a time; {hint}")
    return seconds


def _numbers(table: Table, cells: Cells, query: TraceQuery) -> Floats:
    numbers = parse_numbers(cells, query.decimal or decimal_mark(table, cells).mark)
    return _require_times(table, [cells], numbers, "correct it, or put # before the line")


def _counter(table: Table, cells: Cells, query: TraceQuery) -> Clock:
    counts = _numbers(table, cells, query)
    unit, notes = query.time_unit, []
    if unit is None:
        unit = _implied_unit(cells.heading, counts)
        if _may_be_short_dates(cells):
            raise table.error_at(
                "time_format",
                cells.lines[0],
                f"{cells.texts[0]} may be a date and time or a count of seconds; "
                'set time_format = "%y%m%d%H%M" for the first, or time_unit = "s" for the second',
            )
        if unit is None and _within(counts, *_SPREADSHEET_DAYS):
            raise table.error_at(
                "time_unit",
                cells.lines[0],
                f"{cells.texts[0]} may be a spreadsheet's date or a count of seconds; "
                'set time_unit = "d" for the first, or "s" for the second',
            )
        if unit is None and _ROW_COUNTER.search(cells.heading) and np.all(np.diff(counts) == 1):
            raise table.error_at(
                "time_column",
                cells.lines[0],
                f"{cells.title} counts the rows; use step_seconds in its place, or set "
                'time_unit = "s" if there is a row each second',
            )
        if unit != "s":
            unit = unit or "s"
            notes.append(f'the times in {cells.title} are read with time_unit = "{unit}"')
    seconds = counts * _UNIT_SECONDS[unit]
    # Fractions of a day are inexact, so they are rounded to the millisecond.
    return Clock(seconds.round(3) if unit == "d" else seconds, False, notes)


def _may_be_short_dates(cells: Cells) -> bool:
    """Whether all values are valid dates like 2304291200, which also looks like a Unix time."""
    if len(cells.texts[0]) != 10 or re.search("unix|epoch|sec", cells.heading, re.IGNORECASE):
        return False
    pattern = re.compile("".join(rf"(?P<{field}>\d\d)" for field in "YmdHM"))
    return _valid_share(pattern, cells.texts[:_DATE_SAMPLE]) == 1


def _within(counts: Floats, low: float, high: float) -> bool:
    return bool(low <= counts.min() and counts.max() <= high)


def _implied_unit(name: str, counts: Floats) -> str | None:
    """Return the time unit that the column's name gives, or that makes its values Unix times."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())
    for unit, spellings in _UNIT_WORDS.items():
        if any(re.fullmatch(spellings, word) for word in words):
            return unit
    units = ("s", "ms", "us", "ns")
    return next((u for u in units if _within(counts * _UNIT_SECONDS[u], *_UNIX_SECONDS)), None)


def _separate_fields(table: Table, columns: list[Cells], query: TraceQuery) -> Clock:
    numbers = [_numbers(table, cells, query) for cells in columns]
    named = "".join(_field_named(cells.name) for cells in columns).replace("Hm", "HM")
    if len(set(named)) == len(columns):
        orders = [named]
    else:
        from_year = numbers[0].min() > 24 or len(columns) > 3
        fitting = (o for o in _FIELD_ORDERS if o[0] != ("H" if from_year else "Y"))
        orders = [order[: len(columns)] for order in fitting if len(order) >= len(columns)]
    is_packed = any(re.search("hmm|h.*(mn|minute)", c.name, re.IGNORECASE) for c in columns)
    readings = [_with_minutes(dict(zip(o, numbers, strict=True)), is_packed) for o in orders]
    readings = [fields for fields in readings if _is_consistent(fields)]
    hint = 'list the columns from the year down, or set time_format, such as "%Y %j %H%M"'
    if not readings:
        raise table.error_at("time_column", columns[0].lines[0], f"these are no time; {hint}")
    fields = min(readings, key=lambda fields: np.isnan(seconds_of(fields)).sum())
    notes = []
    order, named_order = "".join(fields), f"{named}M" if is_packed else named
    if order != named_order and not "YmdHMS".startswith(order):
        notes.append(f'the time columns are read as "%{" %".join(fields)}"')
    return _calendar(_require_times(table, columns, seconds_of(fields), hint), fields, notes)


def _with_minutes(fields: Fields, is_packed: bool) -> Fields:
    """Split an hour field such as 930, as older loggers write 09:30, into hours and minutes."""
    if "H" not in fields or "M" in fields or (fields["H"].max() <= 24 and not is_packed):
        return fields
    hours, minutes = np.divmod(fields["H"], 100)
    return {**fields, "H": hours, "M": minutes}


def _field_named(name: str) -> str:
    name = name.lower().replace("_", " ")
    return next((f for f, words in _FIELD_WORDS.items() if re.fullmatch(f"({words})s?", name)), "")


def _is_consistent(fields: Fields) -> bool:
    """Whether the fields make a whole date or none, and agree with any day of the year."""
    if "j" not in fields or "m" not in fields:
        return has_date(fields) or not {"Y", "m"} & set(fields)
    by_count = {name: field for name, field in fields.items() if name not in "md"}
    return "d" in fields and np.array_equal(seconds_of(fields), seconds_of(by_count))


def _written_stamps(table: Table, columns: list[Cells], query: TraceQuery) -> Clock:
    stamps, given = _stamps(columns), query.time_format
    pattern = (
        known_pattern(stamps[0])
        if given is None or given in _DATE_ORDERS
        else strftime_pattern(given)
    )
    hint = 'correct it, or set time_format to a pattern such as "%d/%m/%Y %H:%M"'
    try:
        fields = fields_of(pattern, stamps) if pattern else {"H": np.full(len(stamps), np.nan)}
    except MixedZones as zones:
        cause = f"the times are in {zones}, which differ by an unknown time"
        hint = "write them in one zone, or with offsets such as +02:00"
        raise BadKey("time_column", f"{table.path}: {cause}; {hint}") from None
    notes: list[str] = []
    if "A" in fields:
        fields = _resolve_date_order(table, columns, fields, given, notes)
    elif given is None and not has_date(fields) and "S" not in fields:
        notes.append(f'{stamps[0]} is read as hours and minutes; if not, set time_format = "%M:%S"')
    return _calendar(_require_times(table, columns, seconds_of(fields), hint), fields, notes)


def _calendar(seconds: Floats, fields: Fields, notes: list[str]) -> Clock:
    """Make a clock from the fields' seconds. Times without a date are unwrapped at midnight."""
    if has_date(fields):
        return Clock(seconds, True, notes, has_zone="z" in fields)
    period = DAY if "H" in fields else HOUR
    steps = np.diff(seconds)
    direction = -1 if np.sum(steps < 0) > np.sum(steps > 0) and len(steps) > 1 else 1
    wraps = direction * np.concatenate([[0], np.cumsum(direction * steps < -period / 2)])
    if wraps[-1]:
        notes = [*notes, "the times have no date, and run on where the clock starts again"]
    return Clock(seconds + period * wraps, False, notes)


def _resolve_date_order(
    table: Table, columns: list[Cells], fields: Fields, given: str | None, notes: list[str]
) -> Fields:
    """Decide which number in a date such as 01/02/03 is the day, the month and the year.

    The user's `time_format` decides first, then the header. Otherwise the order must give valid
    dates and no long gaps. If several orders remain and differ in their steps, the user must
    choose.
    """
    stamp = " ".join(cells.texts[0] for cells in columns)
    header = " ".join(cells.heading for cells in columns).lower()
    if "B" not in fields and given == "month-first":
        given = None  # The month is written as a name, so its place is known.
    parts = fields["A"], fields["B" if "B" in fields else "m"], fields["Y"]
    readings = {
        name: {**fields, **dict(zip(_DATE_ORDERS[name], parts, strict=True))}
        for name in ([given] if given else _candidate_orders(stamp, header, fields))
    }
    steps, invalid = {}, {}
    for name, reading in readings.items():
        seconds = seconds_of(reading)
        steps[name], invalid[name] = np.diff(seconds), np.isnan(seconds).sum()
    possible = [name for name in readings if invalid[name] == min(invalid.values())]
    if invalid[possible[0]]:
        return readings[possible[0]]

    longest = {name: np.abs(steps[name]).max(initial=0) for name in possible}
    # If the day is taken for the year, the time jumps by a year at each midnight.
    if steady := [name for name in possible if longest[name] < 300 * DAY]:
        others = [name for name in possible if name in steady or name != "year-first"]
        possible = steady if steady == ["year-first"] else others
    if all(np.allclose(steps[name], steps[possible[0]]) for name in possible):
        if possible == ["year-first"] and len(longest) > 1:
            notes.append("dates are read year-first, since any other order leaves gaps of a year")
        # The date itself matters only if the clocks change on it.
        changing = (name for name in possible if _includes_changeover(readings[name]))
        return readings[next(changing, possible[0]) if len(possible) > 1 else possible[0]]
    unbroken = [name for name in possible if longest[name] < DAY]
    if len(unbroken) == 1:
        notes.append(f"dates are read {unbroken[0]}, since any other order leaves gaps of weeks")
        return readings[unbroken[0]]
    parts_named = " or ".join(f"the {name.removesuffix('-first')}" for name in possible)
    choices = " or ".join(f'"{name}"' for name in possible)
    raise table.error_at(
        "time_format",
        columns[0].lines[0],
        f"{excerpt(stamp)} may begin with {parts_named}, and no other row tells; "
        f"set time_format = {choices}",
    )


def _includes_changeover(reading: Fields) -> bool:
    return bool(is_changeover_night(seconds_of(reading), FORWARD_WEEKS + BACKWARD_WEEKS).any())


def _candidate_orders(stamp: str, header: str, fields: Fields) -> list[str]:
    orders = dict(_DATE_ORDERS)
    if "B" not in fields or re.search(r"\d\.\d\d?\.\d{4}", stamp):
        del orders["month-first"]
    if fields["Y"][0] > 99:
        del orders["year-first"]
    stated = [name for name in _ORDER_IN_HEADING if re.search(_ORDER_IN_HEADING[name], header)][:1]
    return stated if stated and "B" in fields else list(orders)
