"""Gauges are the numbers that a policy reports about itself. Each has a column in the record."""

import re
from typing import Any

MAX_GAUGES = 32

# Gauges that every run records under their own names.
DUAL_GAUGES = ("phi", "beta", "nu", "price", "price_age")
NU_ROW = "nu_row"
"""A gauge whose value is a list, and which is sampled now and then."""
OWN_PREFIX = "gauge_"


def gauge_column(name: str) -> str:
    return name if name in DUAL_GAUGES else OWN_PREFIX + name


def valid_gauges(names: Any) -> bool:
    """Return whether these can name a sensor's gauges, and so columns and metric labels."""
    return (
        isinstance(names, tuple | list)
        and all(
            isinstance(name, str) and re.fullmatch(r"[A-Za-z_]\w{0,63}", name, re.A)
            for name in names
        )
        and len(set(names)) == len(names) <= MAX_GAUGES
    )
