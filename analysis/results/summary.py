"""The result of a run, as `summary.json` holds it. An added field needs a default."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any, Literal, NamedTuple, Self

from ...core.files import known_fields, public_fields
from ...core.records import USES
from .verdicts import Doubts, Verdict

FORMAT, FORMAT_WITHOUT_PERIODS = 2, 1
"""In format 2 a plant has no rows while it sleeps. Older releases can open the other folders."""

Status = Literal["running", "finished", "interrupted", "failed"]


class Breach(NamedTuple):
    key: str
    measured: float
    limit: float
    state: str | None = None


@dataclass(frozen=True)
class PlantSummary:
    name: str
    policy: str
    required_rate: float
    reception_rate: float
    expected_reception_rate: float
    """The mean of equation (2)."""
    mean_z: float
    attempts: int
    received: int
    lost: dict[str, int]
    bytes_on_air: int
    mean_lyapunov: float
    lyapunov_bound: float
    energy_balance: float
    """Packets harvested less packets spent, for each slot."""
    min_battery: float
    battery: float
    """The charge in the last slot."""
    capacity: float
    max_price_age: float | None
    diverged: bool
    reception: Verdict | None
    """None for a policy that promises no rate, and under a required rate that is only a bound."""
    control: Verdict
    rms: dict[str, float] = field(default_factory=dict)
    planned_rms: dict[str, float | None] = field(default_factory=dict)
    max_rms: dict[str, float] = field(default_factory=dict)
    judged_on_v: bool = True
    critical_rate: float | None = None
    high_state_rate: float | None = None
    """The reception rate in the slots where the state was largest."""
    doubts: Doubts = field(default_factory=dict)
    joules: dict[str, float] = field(default_factory=dict)
    """What was harvested, spent by use, and lost to a full battery. Empty without a unit."""
    stored_joules: float | None = None
    """The joules in the battery after the last slot."""
    controller: str | None = None
    """The name of a user's controller."""
    input_rms: dict[str, float] = field(default_factory=dict)
    saturated_share: float | None = None
    """The share of slots in which an input was at its limit. None without limits."""
    peak: dict[str, float] = field(default_factory=dict)
    """The greatest magnitude of each state."""
    longest_gap_seconds: float | None = None
    """The longest time without an arrival, also at the start or the end of the run."""
    outage_seconds: float | None = None
    """The time, in all, for which the sensor lacked the energy for a packet."""
    mean_age_seconds: float | None = None
    """The age of information: the mean over time of the time since the last arrival."""
    lqg_cost: float | None = None
    """The mean of xᵀQx + uᵀRu, where `lqr` is stated."""
    mean_spending: float | None = None
    """The packets' worth of energy that it spent in a slot."""
    max_error: dict[str, float] = field(default_factory=dict)
    max_gap_seconds: float | None = None
    max_outage_seconds: float | None = None
    period_slots: int = 1
    samples: int | None = None
    delivery_ratio: float | None = None
    """The share of its samples that arrived."""
    required_ratio: float | None = None
    initial_joules: float | None = None
    brownouts: int = 0
    """How often its store ran so low that it was off until the restart threshold."""
    attempts_by_channel: dict[str, int] = field(default_factory=dict)
    """By the channel's number, as text. It is empty without hopping."""
    received_by_channel: dict[str, int] = field(default_factory=dict)
    faults: list[dict[str, Any]] = field(default_factory=list)
    """If a verdict is "missed", the first events that struck it."""
    outside: str | None = None
    """The name that it gave itself, if it was a process of its own."""
    absent_samples: int = 0
    """The samples that such a plant did not give, because it was lost or late."""
    mains: bool = False

    @property
    def verdict(self) -> Verdict:
        """The worse of its verdicts."""
        given = self.reception, self.control
        return "missed" if "missed" in given else "unclear" if "unclear" in given else "met"

    @property
    def breaches(self) -> list[Breach]:
        """The limits on its peaks, its longest gap and its outages that it was over."""
        times = (
            ("max_gap_seconds", self.longest_gap_seconds, self.max_gap_seconds),
            ("max_outage_seconds", self.outage_seconds, self.max_outage_seconds),
        )
        limited = [
            *(Breach("max_error", self.peak[s], limit, s) for s, limit in self.max_error.items()),
            *(Breach(key, time or 0.0, limit) for key, time, limit in times if limit is not None),
        ]
        return [each for each in limited if each.measured > each.limit]

    @property
    def spent_joules(self) -> float | None:
        return sum(self.joules.get(use, 0.0) for use in USES) if self.joules else None

    @property
    def rms_ratio(self) -> float | None:
        """The greatest RMS as a share of its limit. None without limits."""
        return max((self.rms[name] / limit for name, limit in self.max_rms.items()), default=None)

    @property
    def strain(self) -> float:
        """How near it is to a limit: the greater of RMS / limit and √(mean V / bound)."""
        on_v = self.mean_lyapunov / (self.lyapunov_bound or inf) if self.judged_on_v else 0.0
        return max(self.rms_ratio or 0.0, max(on_v, 0.0) ** 0.5)

    @property
    def lowest_charge(self) -> float | None:
        """The least that its battery held, as a share of its capacity. None on mains."""
        return None if self.mains else self.min_battery / self.capacity

    @property
    def most_strained_state(self) -> str:
        """The state that is largest against its limit, or else against the plan's RMS."""
        usual = self.max_rms or self.planned_rms
        return max(usual, key=lambda name: self.rms[name] / (usual[name] or inf))

    @property
    def over_bound(self) -> bool:
        return self.mean_lyapunov > self.lyapunov_bound

    @property
    def known_doubts(self) -> Doubts:
        """Its doubts. The first release stored none, and knew only "chance"."""
        unclear = "unclear" in (self.reception, self.control)
        return self.doubts or ({"chance": None} if unclear else {})


@dataclass(frozen=True)
class Extremes:
    """What a plant's means hide, at its worst over some runs or copies."""

    name: str
    peak: dict[str, float]
    longest_gap_seconds: float
    outage_seconds: float
    mean_age_seconds: float
    lqg_cost: float | None
    lowest_charge: float | None = None
    brownouts: int = 0

    @classmethod
    def of(cls, *runs: "PlantSummary | Extremes") -> Self:
        return cls(
            runs[0].name,
            {state: max(run.peak[state] for run in runs) for state in runs[0].peak},
            max(run.longest_gap_seconds or 0.0 for run in runs),
            max(run.outage_seconds or 0.0 for run in runs),
            max(run.mean_age_seconds or 0.0 for run in runs),
            max((run.lqg_cost for run in runs if run.lqg_cost is not None), default=None),
            min((run.lowest_charge for run in runs if run.lowest_charge is not None), default=None),
            max(run.brownouts for run in runs),
        )


@dataclass(frozen=True)
class RunResult:
    """The fields of a `Summary`, which adds their sentences."""

    format: int
    status: Status
    reason: str | None
    """Why it failed, or was cut short."""
    slots: int
    seed: int
    digest: str
    cost: float
    optimal_cost: float | None
    slots_per_second: float
    startup_seconds: float
    overruns: int
    dropped_frames: int
    nodes_lost: int
    """How many times a node was lost."""
    incidents: list[str]
    """The first losses and returns of nodes, in words."""
    folder: str | None
    plants: list[PlantSummary]
    simulated_seconds: float | None = None
    keep_every: int = 1
    """The folder has the rows of one slot in so many. With 0 it has none."""
    faults: list[dict[str, Any]] = field(default_factory=list)
    """The events that are in force in the last slot."""
    recent: list[dict[str, Any]] | None = None
    """While it is running, each plant's figures over its recent window."""
    in_seconds: bool = True
    """Whether the scenario states anything in physical time. If not, it is told in slots."""
    minimises_cost: bool = True
    """Whether every policy seeks the least `cost`. If not, that figure says nothing of them."""
    _failed_by_loss: bool = field(default=False, repr=False, compare=False)
    """Whether a lost node ended the run. It is for the command's hint, and is not stored."""

    @property
    def missed(self) -> bool:
        """Whether any verdict is "missed"."""
        return any(plant.verdict == "missed" for plant in self.plants)

    @property
    def unclear(self) -> bool:
        """Whether any verdict is "unclear"."""
        return any("unclear" in (plant.reception, plant.control) for plant in self.plants)

    def as_dict(self) -> dict[str, Any]:
        return public_fields(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        plants = [PlantSummary(**known_fields(PlantSummary, plant)) for plant in stored["plants"]]
        return cls(**known_fields(cls, stored | {"plants": plants}))


def by_strain(plants: Sequence[PlantSummary]) -> list[int]:
    """Return the plants' indices: first those that missed, and then by their strain."""
    ranks = [(plant.verdict == "missed", plant.strain) for plant in plants]
    return sorted(range(len(plants)), key=ranks.__getitem__, reverse=True)
