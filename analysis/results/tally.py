"""A run's totals and digest, kept in bounded memory as its blocks arrive."""

from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha256
from itertools import accumulate

import numpy as np

from ...core.arrays import Floats, buffer, view
from ...core.records import LOSSES, USES, Block, Outcome, use_column
from ...core.scenario.schema import Scenario
from ...core.user_code.loading import label
from ..planning.plan import PlantPlan
from . import verdicts
from .gaps import Gaps
from .judge import Judge
from .series import Peaks, Series, Totals, expected_receptions, quadratics
from .summary import PlantSummary
from .trajectories import Trajectories
from .verdicts import Judgement

# The recent window holds this many required packets of the least demanding plant, within limits.
_WINDOW_PACKETS, _WINDOW_LIMITS = 100, (500, 20_000)
_TOTALS = ("z", "z²", "expected", "harvest", "spent", "bytes")
_LEDGER = {"harvested": "harvest", **{use: use_column(use) for use in USES}, "overflow": "overflow"}


class Tally:
    def __init__(self, scenario: Scenario, plans: Sequence[PlantPlan], assured: bool) -> None:
        self._plans, self._keys = plans, scenario.plants
        self.promises_rate = [scenario.profile_of(i).promises_rate for i in range(len(plans))]
        self.policies = list(map(label, scenario.policy_names))
        self.controllers = [p.controller and label(p.controller.name) for p in scenario.plants]
        self._forms = [buffer(plant.lyapunov) for plant in plans]
        *first_states, states = accumulate(map(len, self._forms), initial=0)
        self.state_columns = [
            {name: first + place for place, name in enumerate(plant.state_names)}
            for plant, first in zip(scenario.plants, first_states, strict=True)
        ]
        """For each plant, where `squares` has each of its named states."""
        plants = len(plans)
        rates = [plant.required_rate for plant in plans if plant.required_rate]
        self.window = int(np.clip(_WINDOW_PACKETS / min(rates, default=1), *_WINDOW_LIMITS))
        self.received, self.lyapunov = Series(plants, self.window), Series(plants, self.window)
        self.squares = Series(states, self.window)
        self.gaps, self.trajectories = Gaps(scenario), Trajectories(scenario, self.window)
        self._units = [plant.packet_joules for plant in scenario.plants]
        ledger = _LEDGER.values() if any(self._units) else ()
        self.totals = {name: Totals(plants) for name in (*_TOTALS, *ledger)}
        self._drains, self._price_ages = Peaks(plants), Peaks(plants)
        series = self.received, self.lyapunov, self.squares
        self.judge = Judge(
            scenario, plans, *series, self.state_columns, self.trajectories, self.gaps, assured
        )
        self._inputs = _InputTotals(scenario)
        self.outcomes = np.zeros((len(Outcome), plants), np.int64)
        self.battery = np.array([plant.capacity for plant in plans])
        self._diverged, self._stored = [False] * plants, self.battery.tolist()
        self._digest = sha256()

    def add(self, block: Block) -> Floats:
        """Count a block in, and return V for each of its slots and plants."""
        numbers = block.numbers
        z, outcome = numbers["z"], numbers["outcome"]
        self._digest.update(np.hstack([z, outcome, numbers["battery"], block.states]).data)

        lyapunov, expected = quadratics(self._forms, block.states), np.empty(z.shape)
        expected_receptions(*map(view, (z, numbers["q"], block.collision_probability, expected)))
        received = outcome == np.int8(Outcome.RECEIVED)
        self.received.add(received)
        self.lyapunov.add(lyapunov)
        self.squares.add(block.states**2)
        self.judge.add(block, received)
        self._inputs.add(block)
        self.gaps.add(received, numbers["battery"])
        self.trajectories.add(block)
        columns = numbers | {"z²": z**2, "expected": expected}
        for name, totals in self.totals.items():
            totals.add(columns[name])
        self._drains.add(-numbers["battery"])
        self._price_ages.add(numbers["price_age"])

        cells = outcome * np.int64(z.shape[1]) + np.arange(z.shape[1])
        counts = np.bincount(cells.ravel(), minlength=self.outcomes.size)
        self.outcomes = self.outcomes + counts.reshape(self.outcomes.shape)
        self.battery, self._diverged = numbers["battery"][-1], block.diverged
        self._stored = block.batteries
        return lyapunov

    def joules(self, index: int) -> dict[str, float]:
        """Return a plant's ledger so far, which is empty if its energy has no physical unit."""
        if not (unit := self._units[index]):
            return {}
        return {use: unit * float(self.totals[name].sums[index]) for use, name in _LEDGER.items()}

    @property
    def slots(self) -> int:
        return self.received.slots

    @property
    def digest(self) -> str:
        return self._digest.hexdigest()

    @property
    def cost(self) -> float:
        return float(self.totals["z²"].sums.sum()) / max(self.slots, 1)

    def plants(self) -> list[PlantSummary]:
        batches = self.judge.batches()
        return [self._plant(index, batches) for index in range(len(self._forms))]

    def _plant(self, index: int, batches: dict[Series, Floats]) -> PlantSummary:
        planned, counts = self._plans[index], self.outcomes[:, index].tolist()
        means = {name: totals.mean(index) for name, totals in self.totals.items()}
        battery, diverged = float(self.battery[index]), self._diverged[index]
        reception, control = self.judge.of(index, batches, means["spent"], battery, diverged)
        reception = reception if self.promises_rate[index] else None
        doubts, age = reception.doubts if reception else {}, float(self._price_ages.values[index])
        unit, keys, between = self._units[index], self._keys[index], self.trajectories.mean_square
        summary = PlantSummary(
            name=planned.name,
            policy=self.policies[index],
            required_rate=planned.required_rate,
            reception_rate=self.received.mean(index),
            expected_reception_rate=means["expected"],
            mean_z=means["z"],
            attempts=self.slots - counts[Outcome.SILENT],
            received=counts[Outcome.RECEIVED],
            lost={cause.label: counts[cause] for cause in LOSSES},
            bytes_on_air=int(self.totals["bytes"].sums[index]),
            mean_lyapunov=self.lyapunov.mean(index),
            lyapunov_bound=planned.lyapunov_bound,
            energy_balance=means["harvest"] - means["spent"],
            min_battery=min(-float(self._drains.values[index]), planned.capacity),
            battery=float(self.battery[index]),
            capacity=planned.capacity,
            max_price_age=age if np.isfinite(age) else None,
            diverged=self._diverged[index],
            reception=reception.verdict if reception else None,
            control=control.verdict,
            rms={
                name: max(self.squares.mean(column), between(index, name)) ** 0.5
                for name, column in self.state_columns[index].items()
            },
            planned_rms=planned.rms,
            max_rms=planned.max_rms,
            judged_on_v=planned.judged_on_v,
            critical_rate=self.judge.critical_rate(index),
            high_state_rate=self.judge.high_state_rate(index),
            doubts=verdicts.worst(Judgement("unclear", d) for d in (doubts, control.doubts)).doubts,
            joules=self.joules(index),
            stored_joules=unit and unit * self._stored[index],
            controller=self.controllers[index],
            input_rms=self._inputs.rms(index),
            saturated_share=self._inputs.saturated_share(index),
            peak=self.trajectories.peak(index),
            longest_gap_seconds=self.gaps.longest_gap_seconds(index),
            outage_seconds=self.gaps.outage_seconds(index),
            mean_age_seconds=self.gaps.mean_age_seconds(index),
            lqg_cost=self.trajectories.lqg_cost(index),
            mean_spending=means["spent"],
            max_error=keys.max_error or {},
            max_gap_seconds=keys.max_gap_seconds,
            max_outage_seconds=keys.max_outage_seconds,
        )
        # No chance or doubt excuses a breach, since it has happened.
        return replace(summary, control="missed", doubts=doubts) if summary.breaches else summary


class _InputTotals:
    """How hard each actuator has worked."""

    def __init__(self, scenario: Scenario) -> None:
        self._plants = scenario.plants
        counts = [
            p.signal_widths(loop)[0] for p, loop in zip(self._plants, scenario.loops, strict=True)
        ]
        firsts = list(accumulate(counts, initial=0))
        self._columns = list(map(range, firsts, firsts[1:]))
        self._limits = np.tile([-np.inf, np.inf], (firsts[-1], 1))
        for plant, columns in zip(self._plants, self._columns, strict=True):
            if plant.input_limits:
                self._limits[columns] = plant.limits
        self._squares, self._saturated = Totals(firsts[-1]), Totals(firsts[-1])

    def add(self, block: Block) -> None:
        if len(self._limits):
            inputs, (low, high) = (
                block.lists["input"].values.reshape(block.slots, -1),
                self._limits.T,
            )
            self._squares.add(inputs**2)
            self._saturated.add(1.0 * ((inputs <= low) | (inputs >= high)))

    def rms(self, plant: int) -> dict[str, float]:
        names = self._plants[plant].input_names
        squares = map(self._squares.mean, self._columns[plant])
        return {name: square**0.5 for name, square in zip(names, squares, strict=False)}

    def saturated_share(self, plant: int) -> float | None:
        """Return the share of slots at a limit, for the input that was there most often."""
        if not self._plants[plant].input_limits:
            return None
        return max(map(self._saturated.mean, self._columns[plant]))
