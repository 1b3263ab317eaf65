"""Turns the periods, windows and phases that plants state in seconds into clocks of whole slots."""

from collections import Counter
from collections.abc import Iterator, Sequence

from ..clock import EVERY_SLOT, Clock
from ..errors import BadKey

DEFAULT_WINDOW = 10  # slots
MAX_PERIOD, MAX_WINDOW = 10**9, 10_000  # slots
MAX_PERIODS = 64  # that differ, since the plan sets the windows of each against all the others
_ROUNDING = 1e-9


def whole_slots(key: str, seconds: float, slot_seconds: float, most: int) -> int:
    slots = seconds / slot_seconds
    if slots > most * (1 + _ROUNDING):
        cause = f"is {seconds:g}, which is more than {most:,} slots of {slot_seconds:g} s"
        raise BadKey(key, cause, f"give at most {most * slot_seconds:g}, or check its unit")
    if abs(slots - round(slots)) > _ROUNDING * slots:
        near = [f"{each * slot_seconds:.10g}" for each in (int(slots), int(slots) + 1) if each]
        cause = f"is {seconds:.10g}, which is no whole number of slots of {slot_seconds:g} s"
        raise BadKey(key, cause, f"give {' or '.join(near)}, or change run.slot_seconds")
    return round(slots)


def clock_of(period: float | None, window: float | None, slot_seconds: float) -> Clock:
    """Return the clock for a period and a window in seconds, with its first sample in slot 0."""
    if period is None:
        return EVERY_SLOT
    slots = whole_slots("period_seconds", period, slot_seconds, MAX_PERIOD)
    if window is None:
        return Clock(slots, min(slots, DEFAULT_WINDOW))
    if window > period * (1 + _ROUNDING):
        cause = f"is {window:g}, longer than the period; give at most {period:g}"
        raise BadKey("window_seconds", cause)
    return Clock(slots, whole_slots("window_seconds", window, slot_seconds, MAX_WINDOW))


def staggered(
    clocks: Sequence[Clock], phases: Sequence[float | None], slot_seconds: float
) -> Iterator[Clock]:
    """Yield each clock with its phase. The r-th of m equal periods has ⌊rN / m⌋ by default."""
    counts, ranks = Counter(clock.period for clock in clocks), Counter[int]()
    if len(counts) > MAX_PERIODS:
        cause = f"have {len(counts)} different periods, past the limit of {MAX_PERIODS}"
        raise BadKey("plants", cause, "give some of them the same period_seconds")
    for index, (clock, given) in enumerate(zip(clocks, phases, strict=True)):
        period, key = clock.period, f"plants.{index}.phase_seconds"
        phase = ranks[period] * period // counts[period]
        ranks[period] += 1
        if given is not None:
            if given >= period * slot_seconds * (1 - _ROUNDING):
                hint = f"give less than the period of {period * slot_seconds:g} s"
                raise BadKey(key, f"is {given:g}", hint)
            phase = whole_slots(key, given, slot_seconds, MAX_PERIOD)
        yield clock if phase == clock.phase else Clock(period, clock.window, phase)
