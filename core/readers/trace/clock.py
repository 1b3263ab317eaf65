"""Reads each row's time in seconds, from a counter, a timestamp, or a column for each field."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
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


class RowTimes(NamedTuple):
    seconds: Floats
    is_calendar: bool
    has_zone: bool = False
    zones: Floats | None = None
    """The seconds by which each row's time, as it is written, is ahead of `seconds`."""

    def date_of(self, row: int) -> float | None:
        """Return a row's date and time as they are written, in seconds since 1970."""
        zone = 0.0 if self.zones is None else self.zones[row]
        return float(self.seconds[row] + zone) if self.is_calendar else None


@dataclass(frozen=True)
class ClockReader:
    """Reads the time `columns` of a table, and adds what it had to assume to `notes`."""

    table: Table
    columns: list[Cells]
    query: TraceQuery
    notes: list[str]

    def read(self) -> RowTimes:
        clock = self._read()
        says_utc = any(re.search("UTC|GMT", cells.heading.upper()) for cells in self.columns)
        return clock._replace(has_zone=clock.has_zone or says_utc)

    def _read(self) -> RowTimes:
        columns, time_format = self.columns, self.query.time_format
        first = [cells.texts[0] for cells in columns]
        if self.query.time_unit:
            if len(columns) > 1:
                raise self._error("time_unit", "is for one time column", "remove it")
            return self._counter()
        has_pattern = time_format is not None and time_format not in _DATE_ORDERS
        if not has_pattern and _has_date_and_hour(columns):
            return replace(self, columns=[columns[0], _time_of_day(columns[1:])])._timestamps()
        has_text = any(kind_of(text) is not Kind.NUMBER for text in first)
        if has_pattern or has_text or _has_packed_dates(columns):
            return self._timestamps()
        if time_format:
            hint = 'remove the key, or use a "%d %m %Y" pattern'
            raise self._error("time_format", f"{excerpt(self._stamp(0))} is no date", hint)
        return self._separate_fields() if len(columns) > 1 else self._counter()

    def _error(self, key: str, cause: str, hint: str, row: int = 0) -> BadKey:
        return self.table.error_at(key, self.columns[0].lines[row], cause, hint)

    def _stamp(self, row: int) -> str:
        return " ".join(cells.texts[row] for cells in self.columns)

    def _require_times(self, seconds: Floats, hint: str) -> Floats:
        for row in map(int, np.flatnonzero(~(np.abs(seconds) < 1e20))[:1]):
            self._refuse_blocks()
            cause = f"{excerpt(self._stamp(row))} is not a time"
            raise self._error("time_column", cause, hint, row)
        return seconds

    def _refuse_blocks(self) -> None:
        """Refuse times that are given only for the first row of each block of rows."""
        for cells in self.columns:
            rows, stamped = len(cells.texts), sum(map(bool, cells.texts))
            if stamped and rows - stamped >= max(2, stamped - 1):
                cause = f"only {stamped:,} of {rows:,} rows have a time in {cells.title}"
                hint = "remove time_column, and set step_seconds to the time between rows"
                raise self._error("time_column", cause, hint, cells.texts.index(""))

    def _numbers(self, cells: Cells) -> Floats:
        numbers = parse_numbers(cells, self.query.decimal or decimal_mark(self.table, cells, []))
        hint = "correct it, or put # before the line"
        return replace(self, columns=[cells])._require_times(numbers, hint)

    def _counter(self) -> RowTimes:
        counts = self._numbers(self.columns[0])
        unit = self.query.time_unit or self._infer_unit(self.columns[0], counts)
        seconds = counts * _UNIT_SECONDS[unit]
        # Fractions of a day are inexact, so they are rounded to the millisecond.
        return RowTimes(seconds.round(3) if unit == "d" else seconds, is_calendar=False)

    def _infer_unit(self, cells: Cells, counts: Floats) -> str:
        unit = _implied_unit(cells.heading, counts)
        if _may_be_short_dates(cells):
            cause = f"{cells.texts[0]} may be a date and time or a count of seconds"
            hint = 'set time_format = "%y%m%d%H%M" for the first, or time_unit = "s" for the second'
            raise self._error("time_format", cause, hint)
        if unit is None and _within(counts, *_SPREADSHEET_DAYS):
            cause = f"{cells.texts[0]} may be a spreadsheet's date or a count of seconds"
            hint = 'set time_unit = "d" for the first, or "s" for the second'
            raise self._error("time_unit", cause, hint)
        if unit is None and _ROW_COUNTER.search(cells.heading) and np.all(np.diff(counts) == 1):
            hint = 'use step_seconds in its place, or set time_unit = "s" '
            hint += "if there is a row each second"
            raise self._error("time_column", f"{cells.title} counts the rows", hint)
        if unit != "s":
            unit = unit or "s"
            self.notes.append(f'the times in {cells.title} are read with time_unit = "{unit}"')
        return unit

    def _separate_fields(self) -> RowTimes:
        columns = self.columns
        numbers = list(map(self._numbers, columns))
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
            raise self._error("time_column", "these columns do not make up a time", hint)
        fields = min(readings, key=lambda fields: np.isnan(seconds_of(fields)).sum())
        order, named_order = "".join(fields), f"{named}M" if is_packed else named
        if order != named_order and not "YmdHMS".startswith(order):
            self.notes.append(f'the time columns are read as "%{" %".join(fields)}"')
        return self._calendar(fields, hint)

    def _timestamps(self) -> RowTimes:
        stamps, given = _stamps(self.columns), self.query.time_format
        if given is None or given in _DATE_ORDERS:
            pattern = known_pattern(stamps[0])
        else:
            pattern = strftime_pattern(given)
        try:
            fields = fields_of(pattern, stamps) if pattern else {"H": np.full(len(stamps), np.nan)}
        except MixedZones as zones:
            cause = f"{self.table.path}: the times are in {zones}, which differ by an unknown time"
            hint = "write them in one zone, or with offsets such as +02:00"
            raise BadKey("time_column", cause, hint) from None
        if "A" in fields:
            fields = self._resolve_date_order(fields, given)
        elif given is None and not has_date(fields) and "S" not in fields:
            hint = 'if not, set time_format = "%M:%S"'
            self.notes.append(f"{stamps[0]} is read as hours and minutes; {hint}")
        hint = 'correct it, or set time_format to a pattern such as "%d/%m/%Y %H:%M"'
        return self._calendar(fields, hint)

    def _calendar(self, fields: Fields, hint: str) -> RowTimes:
        """Make a clock from the fields. Times without a date are unwrapped at midnight."""
        seconds = self._require_times(seconds_of(fields), hint)
        if has_date(fields):
            return RowTimes(
                seconds, is_calendar=True, has_zone="z" in fields, zones=fields.get("z")
            )
        period = DAY if "H" in fields else HOUR
        steps = np.diff(seconds)
        direction = -1 if np.sum(steps < 0) > np.sum(steps > 0) and len(steps) > 1 else 1
        wraps = direction * np.concatenate([[0], np.cumsum(direction * steps < -period / 2)])
        if wraps[-1]:
            self.notes.append("the times have no date, and run on where the clock starts again")
        return RowTimes(seconds + period * wraps, is_calendar=False)

    def _resolve_date_order(self, fields: Fields, given: str | None) -> Fields:
        """Decide which number in a date such as 01/02/03 is the day, the month and the year.

        `time_format` decides first, then the header, and then which order gives valid dates and no
        long gaps. If the orders that remain differ in their steps, the user must choose.
        """
        stamp, header = self._stamp(0), " ".join(cells.heading for cells in self.columns).lower()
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
        note = "dates are read {}, since any other order leaves gaps of {}"
        if all(np.allclose(steps[name], steps[possible[0]]) for name in possible):
            if possible == ["year-first"] and len(longest) > 1:
                self.notes.append(note.format("year-first", "a year"))
            # The date itself matters only if the clocks change on it.
            changing = (name for name in possible if _includes_changeover(readings[name]))
            return readings[next(changing, possible[0]) if len(possible) > 1 else possible[0]]
        unbroken = [name for name in possible if longest[name] < DAY]
        if len(unbroken) == 1:
            self.notes.append(note.format(unbroken[0], "weeks"))
            return readings[unbroken[0]]
        firsts = " or ".join(f"the {name.removesuffix('-first')}" for name in possible)
        cause = f"{excerpt(stamp)} may begin with {firsts}, and no other row tells"
        choices = " or ".join(f'"{name}"' for name in possible)
        raise self._error("time_format", cause, f"set time_format = {choices}")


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
    times = PackedStrings(stamp.replace(" ", ":") + minutes for stamp in _stamps(fields))
    return replace(fields[0], texts=times)


def _has_packed_dates(columns: list[Cells]) -> bool:
    """Whether the column holds dates written as one number, such as 202401311030."""
    stamps = _stamps(columns)
    pattern = known_pattern(stamps[0])
    return pattern is not None and _valid_share(pattern, stamps) > 0.9


def _valid_share(pattern: re.Pattern[str], stamps: Sequence[str]) -> float:
    try:
        return float(np.isfinite(seconds_of(fields_of(pattern, stamps))).mean())
    except MixedZones:
        return 1.0  # Reading the timestamps will report the zones.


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
