"""Why a scenario is infeasible: the limit whose removal restores feasibility, and a mend."""

from collections.abc import Sequence
from math import floor

import numpy as np

from ...core.wording import listed
from .distribution import POINTS, QDistribution
from .headroom import Demand, frontier


def binding_limit(demands: Sequence[Demand], names: Sequence[str], pairwise: bool) -> str:
    if weak := [
        index for index, demand in enumerate(demands) if demand.raw_rate > demand.link.mean
    ]:
        return _channel(demands, names, weak)
    on_mains = [demand._replace(harvest=1.0) for demand in demands]
    with_energy = frontier(on_mains)
    if with_energy.headroom >= 1:
        return _energy(demands, names, with_energy.mean_zs(1.0))
    if frontier(_with_q_c(demands, 0.0)).headroom >= 1:
        return _collisions(demands, with_energy.headroom, pairwise)
    alone = frontier(_with_q_c(on_mains, 0.0)).mean_zs(1.0)
    return (
        f"{_collisions(on_mains, with_energy.headroom, pairwise)} "
        f"And even with no collisions: {_energy(demands, names, alone)}"
    )


def _channel(demands: Sequence[Demand], names: Sequence[str], weak: list[int]) -> str:
    perfect = QDistribution(np.ones(POINTS))
    mended = [d._replace(link=perfect) if i in weak else d for i, d in enumerate(demands)]
    worst = min(weak, key=lambda index: demands[index].link.mean / demands[index].raw_rate)
    rest = "" if frontier(mended).headroom >= 1 else " Other limits will then bind as well."
    demand, name = demands[worst], names[worst]
    if demand.efficiency < 0.9:
        return (
            f"The limit is the length of a slot: even alone, only {demand.efficiency:.0%} of the "
            f"packets of {name} get through their back-off in time. Raise run.slot_seconds."
        )
    if demand.raw_rate < demand.link.mean / demand.link.awake:
        return (
            f"The limit is the sleep of {name}: it needs a rate of {demand.rate:.4g}, and is awake "
            f"in {demand.link.awake:.3g} of the slots. Raise radio.awake, or leave it to the plan."
        )
    return (
        f"The limit is the channel of {listed([names[index] for index in weak])}: {names[worst]} "
        f"needs a rate of {demands[worst].rate:.4g}, and its link decodes "
        f"{demands[worst].link.mean:.4g} of packets. Give it a stronger channel.{rest}"
    )


def _energy(demands: Sequence[Demand], names: Sequence[str], needs: list[float]) -> str:
    worst = min(range(len(needs)), key=lambda i: demands[i].harvest / needs[i] if needs[i] else 2)
    short = [i for i, need in enumerate(needs) if need > demands[i].harvest or i == worst]
    return (
        f"The limit is the energy of {listed([names[index] for index in short])}: {names[worst]} "
        f"gets its required rate on {needs[worst]:.4g} packets a slot, and its harvest "
        f"pays for {demands[worst].harvest:.4g}. Give it more harvest."
    )


def _collisions(demands: Sequence[Demand], headroom_on_mains: float, pairwise: bool) -> str:
    cause = (
        f"The limit is collisions: even on mains power the plants get {headroom_on_mains:.3f} of "
        "their rates"
    )
    if not pairwise:
        return f"{cause}, by a model fitted to samples of this air. Use fewer plants, or tdma."
    low, high = 0.0, demands[0].q_c
    for _ in range(14):
        middle = (low + high) / 2
        fits = frontier(_with_q_c(demands, middle)).headroom >= 1
        low, high = (middle, high) if fits else (low, middle)
    most = floor(low * 1000) / 1000
    return f"{cause}. Use fewer plants, or a medium.collision_probability of {most:g} or less."


def _with_q_c(demands: Sequence[Demand], q_c: float) -> list[Demand]:
    return [demand._replace(q_c=q_c) for demand in demands]
