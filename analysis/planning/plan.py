"""What the planner returns. `plan.json` stores these, so a field that is added needs a default."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

Fate = Literal["holds", "short", "hopeless", "unknown"]
Severity = Literal["refusal", "doubt", "warning", "note"]
"""A refusal makes a plan infeasible, and a doubt keeps it from being assured."""


@dataclass(frozen=True)
class PlantPlan:
    name: str
    required_rate: float
    """Like every rate here, it is in packets a slot."""
    lyapunov_bound: float
    lyapunov: list[list[float]]
    theta_min: float | None
    """The least required rate for any P, where the plan chose P."""
    target_rate: float
    """The rate aimed at: the required one with its margin."""
    mean_z: float
    mean_q: float
    mean_harvest: float
    capacity: float
    battery_needed: float | None
    """The packets needed for the harvest's worst gap, or for `battery.risk` if it is random."""
    nu: float
    phi: float
    beta: float
    threshold: float
    """c in z(q) = clip((ν q − c) / 2, 0, 1)."""
    blind_z: float
    """The z of the `aloha` policy, while a sample waits."""
    critical_rate: float | None = None
    """Under this rate of random receptions the loop is mean-square unstable. None if unknown."""
    rms: dict[str, float | None] = field(default_factory=dict)
    """The RMS of each state under its policy. None where it is infinite or unknown."""
    best_rms: dict[str, float | None] = field(default_factory=dict)
    """The RMS of each state on a perfect link."""
    max_rms: dict[str, float] = field(default_factory=dict)
    judged_on_v: bool = True
    """Whether it states a decay. If not, V and its bound are only a measure of the loop."""
    decay: float | None = None
    settling_slots: float | None = None
    """How long the loop takes to forget its start at rest."""
    empty_share: float | None = None
    """The share of slots in which a random harvest leaves this battery empty."""
    stable_without_packets: bool = False
    through_fades: Fate | None = None
    """Whether the requirement holds on a channel with memory: under its policy, or any at all."""
    joules: dict[str, float] = field(default_factory=dict)
    """The joules harvested, and spent by use, over the scenario's slots. Empty without a unit."""
    packet_joules: float | None = None
    awake: float = 1.0
    """The share of slots in which it measures its channel."""
    listen: float = 1.0
    """The share of slots in which it overhears."""
    collision_probability: float | None = None
    """Its own q_c, fitted to an air that is not the paper's."""
    air_efficiency: float = 1.0
    """The factor by which retries and the end of the slot change a rate."""
    turn_share: float = 0.0
    """The share of all slots that `tdma` gives it."""
    input_rms: dict[str, float] = field(default_factory=dict)
    """The RMS of the commands that answer a packet, at the target rate and without limits."""
    lqg_cost: float | None = None
    """The mean of xᵀQx + uᵀRu over all slots, where `lqr` is stated and the RMS is known."""
    reception_rate: float | None = None
    """The rate that its policy will get. None if the plan cannot know when that sends."""
    outage_interval_seconds: float | None = None
    """The mean time until a random harvest leaves the battery empty, if that ever happens."""
    period_slots: int = 1
    window_slots: int = 1
    required_ratio: float | None = None
    """The share of its samples that must arrive."""
    delivery_ratio: float | None = None
    """The share that will. None if the plan cannot know when its policy sends."""
    waiting: float = 1.0
    """The share of all slots in which a sample waits to be sent."""
    energy_margin: float | None = None
    """Its mean harvest over all that its policy spends. None on mains, or if it spends nothing."""
    worst_stretch_seconds: float | None = None
    """The length of the stretch that drains its battery most, in a harvest known in advance."""
    worst_stretch_margin: float | None = None
    """Harvest over need in that stretch."""
    stored_margin: float | None = None
    """The same with a full battery added to the harvest. Under 1 the battery runs empty."""
    policy: str | None = field(default=None, compare=False)
    """A label alone, since the plan goes by a policy's profile."""
    mains: bool = False
    farads: float | None = None
    """The size of its battery, if that is a capacitor."""

    def per_sample(self) -> "PlantPlan":
        """Return this plan with the loop's rates and times in periods, as its analysis has them."""
        period = self.period_slots
        return replace(
            self,
            required_rate=min(self.required_rate * period, 1.0),
            critical_rate=self.critical_rate and min(self.critical_rate * period, 1.0),
            settling_slots=self.settling_slots and self.settling_slots / period,
        )


@dataclass(frozen=True)
class Finding:
    kind: str
    severity: Severity
    plants: list[str] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)


class Solution(NamedTuple):
    """The fields of a plan, but for its sentences."""

    feasible: bool
    assured: bool
    headroom: float | None
    margin: float
    optimal_cost: float | None
    plants: list[PlantPlan]
    findings: list[Finding]
