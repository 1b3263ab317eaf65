"""Faults in plain words. Each is given as the table of its event."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...core.wording import listed
from .units import Units

Fault = Mapping[str, Any]


def effect(fault: Fault) -> str:
    match fault["kind"], fault.get("factor"):
        case "jam", _ if channels := fault.get("channels"):
            return (
                f"a jam on channel{'s' if channels[1:] else ''} {listed([*map(str, channels)], 8)}"
            )
        case "jam", _:
            return "a jam"
        case "harvest", None | 0:
            return "no harvest"
        case "harvest" | "gain" as kind, factor:
            return f"{factor:g} times the {kind}"
        case "collision", _:
            return f"a collision probability of {fault['probability']:g}"
        case "disturbance", _:
            state = fault.get("state", "")
            where = f" to state {state}" if str(state).isdecimal() else state and f" to {state}"
            return f"a disturbance of {fault['amount']:+g}{where}"
        case kind, _:
            return f"the {kind.removesuffix('-off')} switched off"


def in_words(fault: Fault, names: Sequence[str], units: Units) -> str:
    """Return what it does, to whom and when, as in "no harvest at pump from slot 5 on"."""
    plant, slot, slots = fault.get("plant"), fault["slot"], fault.get("duration")
    if plant is not None and plant not in names and str(plant).isdecimal():
        plant = names[int(plant)]
    is_shared = fault["kind"] in ("jam", "collision")
    where = "" if is_shared else " at every plant" if plant is None else f" at {plant}"
    start = f"slot {slot:,}" + (f" ({units.slots(slot)})" if units.in_seconds and slot else "")
    if slots == 1 or (fault["kind"] == "disturbance" and not slots):
        when = f"in {start}"
    elif slots:
        time = f" ({units.slots(slots)})" if units.in_seconds else ""
        when = f"from {start} for {slots:,} slots{time}"
    else:
        when = f"from {start} on"
    return f"{effect(fault)}{where} {when}"


def all_in_words(faults: Sequence[Fault], names: Sequence[str], units: Units, most: int = 3) -> str:
    words = [in_words(fault, names, units) for fault in faults[:most]]
    return "; ".join([*words, "and more"] if len(faults) > most else words)
