"""Parses units of measurement: a prefix, a base, and perhaps an area and a time."""

import re
import unicodedata
from collections.abc import Iterator
from enum import Enum, auto
from functools import cache, lru_cache
from math import isclose
from typing import NamedTuple


class Quantity(Enum):
    POWER = auto()
    IRRADIANCE = auto()
    ILLUMINANCE = auto()
    OTHER = auto()


class Unit(NamedTuple):
    name: str  # The spelling that scenarios use.
    quantity: Quantity
    size: float  # In W, W/m2 or lux, or in J or J/m2 for an energy.
    is_energy: bool = False
    base: str = ""  # The name without its prefix, for Quantity.OTHER only.

    def rate(self, row_seconds: float) -> float:
        """Return the unit's size in W, W/m2 or lux. An energy is spread over its row's time."""
        return self.size / row_seconds if self.is_energy else self.size

    def converts_to(self, other: "Unit") -> bool:
        if Quantity.OTHER in (self.quantity, other.quantity):
            return self.base == other.base
        return (self.quantity, self.is_energy) == (other.quantity, other.is_energy)

    def is_equivalent(self, other: "Unit", row_seconds: float) -> bool:
        """Whether a number means the same in both units, as Wh/m2 and W/m2 do on hourly rows."""
        if Quantity.OTHER in (self.quantity, other.quantity):
            return self.name == other.name
        same_size = isclose(self.rate(row_seconds), other.rate(row_seconds))
        return self.quantity is other.quantity and same_size


class StatedUnit(NamedTuple):
    """The unit that a file states for a column. If it names several, any may be the right one."""

    subject: str  # The start of a sentence that goes on with "is in mW".
    units: tuple[Unit, ...]
    is_sure: bool = True


_SQUARE_FOOT = 0.3048**2
# Each table maps a name to its size and spellings. UV, NA, PV and Pa are words, so case matters.
_PREFIXES = {
    "p": (1e-12, "(?-i:p(?=[AVWJ]|$))|pico"),
    "n": (1e-9, "(?-i:n)|nano"),
    "u": (1e-6, "(?-i:u)|u(?=w|$)|micro"),
    "m": (1e-3, "m|milli"),
    "k": (1e3, "k|kilo"),
    "M": (1e6, "mega"),
}
_BASES = {
    "Wh": (3600.0, "w[-·.*]?hr?|watt[-_ ]?hours?"),
    "W": (1.0, "w|watts?"),
    "J": (1.0, "j|joules?"),
    "lux": (1.0, "lu?x"),
    "fc": (1 / _SQUARE_FOOT, "fc|ft[-_]?cd?|foot[-_ ]?candles?"),
    "lm": (1.0, "lu?m|lumens?"),
    "dBm": (1.0, "dbm"),
    "dB": (1.0, "db"),
    "dBW": (1.0, "dbw"),
    "Ah": (1.0, "ah"),
    "A": (1.0, "a|amps?|amperes?"),
    "V": (1.0, "v|vdc|volts?"),
    "mol": (1.0, "mol|moles|einsteins?"),
    "cd": (1.0, "cd"),
    "cal": (1.0, "cal"),
    "Btu": (1.0, "btu"),
    "Ly": (1.0, "ly|langleys?"),
    "°C": (1.0, "° ?c|deg ?c"),
    "°F": (1.0, "° ?f|deg ?f"),
    "%": (1.0, "%"),
}
_SQUARED = r"(?:\^|\*\*)?\{?-?2\}?"
_AREAS = {
    "m2": (1.0, rf"m{_SQUARED}|qm|sq(?:uare|\.)?[ _]?m(?:eter|etre)?"),
    "cm2": (1e-4, rf"cm{_SQUARED}|sq\.?[ _]?cm"),
    "ft2": (_SQUARE_FOOT, rf"ft{_SQUARED}|sq(?:uare|\.)?[ _]?f(?:oo)?t"),
}
_TIMES = {
    "s": (1.0, "s|sec"),
    "min": (60.0, "min"),
    "h": (3600.0, "hr?|hour"),
    "day": (86_400.0, "d|day"),
}
_PER = r" ?/ ?|[ _]per[ _]"
_TIMES_SIGN = r"[ _.·*]?"


def normalise_spelling(text: str) -> str:
    """Write u for µ and 2 for ², and drop the Â left by reading UTF-8 as Windows-1252."""
    return unicodedata.normalize("NFKC", text).translate(str.maketrans("μ−⋅", "u-·", "Â"))


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """Return the unit that the whole text spells, or None."""
    found = _pattern().fullmatch(normalise_spelling(text).strip())
    return _unit(found) if found else None


def units_in(text: str) -> Iterator[tuple[Unit, re.Match[str]]]:
    """Yield each word that may be a unit, with its match in `normalise_spelling(text)`."""
    return ((_unit(found), found) for found in _pattern().finditer(normalise_spelling(text)))


@cache
def _pattern() -> re.Pattern[str]:
    def any_of(table: dict[str, tuple[float, str]]) -> str:
        return "|".join(spellings for _, spellings in table.values())

    def per_time(group: str) -> str:
        # W_min is a minimum, so a time needs a slash or an exponent.
        lead = rf"{_PER}|{_TIMES_SIGN}(?=[a-z]+\^?-1)"
        return rf"(?:(?:{lead})(?P<{group}>{any_of(_TIMES)})(?:\^?-1)?)?"

    return re.compile(
        r"(?:(?<![^\W_])|(?-i:(?<=[a-z]{3})(?=[A-Z][a-z]{2})))"  # A word, as in a_lux or sunLux.
        rf"(?P<prefix>{any_of(_PREFIXES)})?(?P<base>{any_of(_BASES)}){per_time('time')}"
        rf"(?:(?:{_PER}|{_TIMES_SIGN})(?P<area>{any_of(_AREAS)}){per_time('last_time')})?"
        r"(?![^\W_]|/)",
        re.IGNORECASE,
    )


def _named(table: dict[str, tuple[float, str]], spelling: str | None) -> tuple[str, float]:
    """Return the name and the size of the table's entry that has this spelling."""
    fitting = (name for name in table if re.fullmatch(table[name][1], spelling or "", re.I))
    name = next(fitting, "")
    return name, table[name][0] if name else 1.0


def _unit(found: re.Match[str]) -> Unit:
    prefix = _prefix(found)
    base, size = _named(_BASES, found["base"])
    area, square_metres = _named(_AREAS, found["area"])
    time, seconds = _named(_TIMES, found["time"] or found["last_time"])
    size *= (_PREFIXES[prefix][0] if prefix else 1) / square_metres / seconds
    base = "/".join(filter(None, [base, area, time]))
    base = {"lm/m2": "lux", "lm/ft2": "fc"}.get(base, base)
    if base in ("lux", "fc"):
        return Unit(prefix + base, Quantity.ILLUMINANCE, size)
    if parts := re.fullmatch(r"W(/\w+2)?|(Wh|J)(/\w+2)?(/\w+)?", base):
        quantity = Quantity.IRRADIANCE if area else Quantity.POWER
        return Unit(prefix + base, quantity, size, is_energy=bool(parts[2]) and not time)
    return Unit(prefix + base, Quantity.OTHER, size, base=base)


def _prefix(found: re.Match[str]) -> str:
    """Return the prefix that was meant, where its letter case may mislead.

    M is mega, except before A or V and in an upper-case name such as POWER_MW. The m of mj_m2 is
    mega too.
    """
    written = found["prefix"]
    if written == "M":
        is_shouted = found.string.isupper() and "_" in found.string
        return "m" if found["base"] in "AV" or (is_shouted and found["base"] != "J") else "M"
    if written == "m" and found["base"] == "j" and (found["area"] or "").startswith("m"):
        return "M"
    return _named(_PREFIXES, written)[0]
