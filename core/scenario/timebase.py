"""The `dt` of a system of python-control."""

from math import isclose


def timebase_fault(dt: float | None, slot_seconds: float) -> str | None:
    """0 is continuous time, True is any period, and None leaves it open."""
    if dt is None:
        return "has no timebase; give it dt = 0, or its sampling period"
    if dt and dt is not True and not isclose(dt, slot_seconds):
        return f"is sampled every {dt:g} s; set run.slot_seconds to that"
    return None
