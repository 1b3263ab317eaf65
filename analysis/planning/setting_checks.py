"""Warnings and notes on a scenario's settings and files, whatever its plan turns out to be."""

from collections import defaultdict
from itertools import count
from math import gcd
from pathlib import Path

import numpy as np

from ...core.models.decoding import Ieee802154
from ...core.models.radio import BYTE_SECONDS
from ...core.models.radio_link import channels_in
from ...core.scenario.schema import Medium, Scenario, is_placed
from .analysed import Findings, if_any
from .plan import Finding
from .turns import Turns

_EXCHANGE_KEYS = {
    "overhear_probability": "piggyback",
    "availability": "intermittent",
    "staleness_bound": "intermittent",
}


def on_settings(scenario: Scenario) -> Findings:
    """Yield warnings of settings that the plan ignores, or that cannot mean what they seem to."""
    medium, default, plants = scenario.medium, Medium(), scenario.plants
    still = (
        plant.name
        for plant, loop in zip(plants, scenario.loops, strict=True)
        if not (plant.code or plant.controller or loop.noise.any() or scenario.is_kicked(plant))
    )
    yield from if_any("no_noise", "warning", still)
    yield from if_any("feedthrough", "warning", scenario.with_feedthrough)
    conditions = {key: ("exchange", value) for key, value in _EXCHANGE_KEYS.items()}
    for key, (other, value) in (
        conditions | {"collision_probability": ("air", "pairwise")}
    ).items():
        if getattr(medium, other) != value and getattr(medium, key) != getattr(default, key):
            yield Finding("unused_key", "warning", [], {"key": key, "other": other, "value": value})
    if medium.decoding != default.decoding and all(plant.channel.is_delivery for plant in plants):
        yield Finding("unused_decoding", "warning")
    if medium.path_loss != default.path_loss and not any(map(is_placed, plants)):
        yield Finding("unused_path_loss", "warning")
    if medium.exchange in ("ideal", "intermittent") and any(plant.radio for plant in plants):
        yield Finding("free_prices", "warning", [], {"exchange": medium.exchange})
    beyond = {p.name: p.radio for p in plants if p.radio and p.radio.nearest_dbm is not None}
    for radio in list(beyond.values())[:1]:
        figures = {"given": radio.transmit_dbm, "model": radio.model, "nearest": radio.nearest_dbm}
        yield Finding("power_out_of_range", "warning", list(beyond), figures)
    yield from _on_frames(scenario)
    for clash in filter(None, dict.fromkeys(trace.unit_clash for *_, trace in scenario.traces())):
        yield Finding("file", "warning", [], {"text": clash})


def _on_frames(scenario: Scenario) -> Findings:
    """Yield a warning of IEEE 802.15.4 frames that outlast a slot, if the air takes no time."""
    medium, slot = scenario.medium, scenario.run.slot_seconds
    sizes = {
        plant.name: scenario.usual_frame(index)
        for index, plant in enumerate(scenario.plants)
        if plant.radio or isinstance(medium.decoding, Ieee802154)
    }
    too_long = [name for name, size in sizes.items() if size * BYTE_SECONDS > slot * (1 + 1e-9)]
    if too_long and medium.air != "csma":
        size = max(sizes.values())
        figures = {"bytes": size, "frame_ms": 1e3 * size * BYTE_SECONDS, "slot_ms": 1e3 * slot}
        yield Finding("long_frame", "warning", too_long, figures | {"air": medium.air})


def on_hopping(scenario: Scenario, turns: Turns) -> Findings:
    """Yield a warning of sensors that keep in step with the hopping, and so lose its variety."""
    hopping, narrowed = tuple(scenario.medium.hopping or ()), defaultdict[bool, list[str]](list)
    firsts: dict[bool, dict[str, object]] = {}
    for name, clock, own in zip(scenario.names, scenario.clocks, turns.slots, strict=True):
        has_period = clock.period > 1
        slots, length = own if own and not has_period else (np.array([clock.phase]), clock.period)
        if not (hopping and len(slots)):
            continue
        step = gcd(length, len(hopping))
        places = np.add.outer(np.unique(slots % step), np.arange(0, len(hopping), step))
        if len(used := np.unique(channels_in(hopping, places))) < len(set(hopping)):
            longer = next(n for n in count(length) if gcd(n, len(hopping)) == 1)
            figures = {"used": len(used), "all": len(set(hopping)), "hops": len(hopping)}
            seconds = longer * scenario.run.slot_seconds
            firsts.setdefault(has_period, {**figures, "seconds": seconds})
            narrowed[has_period].append(name)
    for has_period, names in narrowed.items():
        kind = "period_in_step_with_hopping" if has_period else "turns_in_step_with_hopping"
        yield Finding(kind, "warning", names, firsts[has_period])


def on_inputs(scenario: Scenario) -> Findings:
    """Yield notes on energy that is left out, and on what the readers of files had to decide."""
    bare = (plant.name for plant in scenario.plants if plant.joules_per_packet)
    yield from if_any("no_radio", "note", bare)
    by_file: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for _, _, trace in scenario.traces():
        by_file[Path(trace.file).name].update(dict.fromkeys(trace.notes))
    for file, notes in by_file.items():
        yield from (Finding("trace", "note", [], {"file": file, "text": note}) for note in notes)
    yield from (Finding("file", "note", [], {"text": note}) for note in scenario.notes)
