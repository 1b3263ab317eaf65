"""The `dt` of a system of python-control or scipy."""

from math import isclose
from typing import Any


def timebase_fault(system: Any, slot_seconds: float) -> str | None:
    """For continuous time scipy writes None, and python-control 0. True is any period."""
    if system.dt is None and hasattr(system, "isctime"):
        return "has no timebase; give it dt = 0, or its sampling period"
    if system.dt and system.dt is not True and not isclose(system.dt, slot_seconds):
        return f"is sampled every {system.dt:g} s; set run.slot_seconds to that"
    return None
