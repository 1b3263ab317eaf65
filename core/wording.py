"""Lists, durations and sizes as messages write them."""

from collections.abc import Sequence


def listed(names: Sequence[str], most: int = 4) -> str:
    """Join names as in "a, b and c", or as in "a, b, c and 9 more"."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def abridged(names: Sequence[str], most: int) -> str:
    """Join the first `most` names with commas, and add an ellipsis if there are more."""
    return ", ".join(names[:most]) + (", …" if len(names) > most else "")


def spell_seconds(seconds: float) -> str:
    """Write a duration in the largest unit of which it has at least two, as in "90 min"."""
    for unit, length in (("days", 86_400.0), ("h", 3600.0), ("min", 60.0)):
        if seconds >= 2 * length:
            return f"{seconds / length:.4g} {unit}"
    return f"{seconds:.4g} s"


def spell_size(count: int) -> str:
    return f"{count / 2**20:,.4g} MiB" if count >= 2**20 else f"{count:,} bytes"
