"""Lists and quantities as messages write them."""

from collections.abc import Sequence
from math import floor, isfinite, log10

_PREFIXES = {-3: "n", -2: "µ", -1: "m", 0: "", 1: "k"}


def listed(names: Sequence[str], most: int = 4) -> str:
    """Join names as in "a, b and c", or as in "a, b, c and 9 more"."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def abridged(names: Sequence[str], most: int) -> str:
    """Join the first `most` names with commas, and add an ellipsis if there are more."""
    return ", ".join(names[:most]) + (", …" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spell_number(value: float, digits: int = 3) -> str:
    """Write so many significant digits, but all that stand before the point, as in "27,420"."""
    is_long = 10**digits - 0.5 <= abs(value) < 1e12
    return f"{value:,.0f}" if is_long else f"{value + 0.0:.{digits}g}"  # the sum has no −0


def spell_quantity(value: float, unit: str, digits: int = 3) -> str:
    """Write a quantity with a prefix, as in "1.3 mW"."""
    value = float(f"{value:.{digits}g}")
    power = floor(log10(abs(value)) / 3) if value and isfinite(value) else 0
    power = min(max(power, min(_PREFIXES)), max(_PREFIXES))
    return f"{spell_number(value / 1000**power, digits)} {_PREFIXES[power]}{unit}"


def spell_seconds(seconds: float, digits: int = 4) -> str:
    """Write a duration in the largest unit of which it has at least two, as in "90 min"."""
    for unit, length in (("days", 86_400.0), ("h", 3600.0), ("min", 60.0)):
        if seconds >= 2 * length:
            return f"{spell_number(seconds / length, digits)} {unit}"
    return spell_quantity(seconds, "s", digits)


def spell_size(count: int) -> str:
    return f"{count / 2**20:,.4g} MiB" if count >= 2**20 else f"{count:,} bytes"
