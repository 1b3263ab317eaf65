"""A run's totals and digest, kept in bounded memory as its blocks arrive."""

from collections.abc import Sequence
from hashlib import sha256
from itertools import accumulate

import numpy as np

from ...core.arrays import Buffer, Floats, buffer, view
from ...core.records import LOSSES, USES, Block, Outcome, use_column
from ...core.scenario.schema import Scenario
from ...core.user_code.loading import label
from ..planning.plan import PlantPlan
from ..planning.requirements import least_possible_rate
from . import verdicts
from .coverage import Coverage
from .drift import HighStates, drift_forms
from .series import Peaks, Series, Totals, expected_receptions, quadratic_forms
from .summary import PlantSummary
from .verdicts import BATCHES, MISSED, SETTLING_TIMES, Judgement

# The recent window holds this many required packets of the least demanding plant, within limits.
_WINDOW_PACKETS, _WINDOW_LIMITS = 100, (500, 20_000)
_TOTALS = ("z", "z²", "expected", "harvest", "spent", "bytes")
_LEDGER = {"harvested": "harvest", **{use: use_column(use) for use in USES}, "overflow": "overflow"}


class Tally:
    def __init__(self, scenario: Scenario, plans: Sequence[PlantPlan]) -> None:
        self._plans = plans
        self.promises_rate = [scenario.profile_of(i).promises_rate for i in range(len(plans))]
        self.policies = list(map(label, scenario.policy_names))
        self.controllers = [p.controller and label(p.controller.name) for p in scenario.plants]
        self._coverage = Coverage(scenario)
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
        self._units = [plant.packet_joules for plant in scenario.plants]
        ledger = _LEDGER.values() if any(self._units) else ()
        self.totals = {name: Totals(plants) for name in (*_TOTALS, *ledger)}
        self._drains, self._price_ages = Peaks(plants), Peaks(plants)
        self._high_states = HighStates(plants)
        critical = {loop: p.critical_rate for loop, p in zip(scenario.loops, plans, strict=True)}
        forms = {loop: [*map(buffer, drift_forms(loop, rate))] for loop, rate in critical.items()}
        self._sizes, self._reliefs = ([forms[loop][k] for loop in scenario.loops] for k in (0, 1))
        self._all_scalar = sum(map(len, self._sizes)) == plants
        self._critical_rates = [
            least_possible_rate(loop) if critical[loop] is None else critical[loop]
            for loop in scenario.loops
        ]
        self._is_exact = [
            planned.critical_rate is not None and not (p.code or p.controller or p.input_limits)
            for p, planned in zip(scenario.plants, plans, strict=True)
        ]
        self._may_move = [
            bool(p.code or p.controller or scenario.is_kicked(p)) for p in scenario.plants
        ]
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

        lyapunov, expected = _quadratic(self._forms, block.states), np.empty(z.shape)
        expected_receptions(*map(view, (z, numbers["q"], block.collision_probability, expected)))
        received = outcome == np.int8(Outcome.RECEIVED)
        self.received.add(received)
        self.lyapunov.add(lyapunov)
        self.squares.add(block.states**2)
        whole = block.states if block.loop_states is None else block.loop_states
        reliefs = None if self._all_scalar else _quadratic(self._reliefs, whole)
        self._high_states.add(_quadratic(self._sizes, whole), reliefs, received)
        self._inputs.add(block)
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
        judged = (self.received, self.lyapunov, self.squares)
        batches = {series: series.batch_means(BATCHES).T for series in judged}
        return [self._plant(index, batches) for index in range(len(self._forms))]

    def _plant(self, index: int, batches: dict[Series, Floats]) -> PlantSummary:
        planned, counts = self._plans[index], self.outcomes[:, index].tolist()
        means = {name: totals.mean(index) for name, totals in self.totals.items()}
        reception = control = verdicts.unclear("short", None)
        if self.slots:
            battery, income = float(self.battery[index]), planned.mean_harvest
            coverage = self._coverage.of(index, self.slots, means["spent"], battery, income)
            reception = verdicts.worst([coverage, *self._on_reception(index, batches)])
            control = verdicts.worst([coverage, *self._on_control(index, batches)])
        promises_rate, age = self.promises_rate[index], float(self._price_ages.values[index])
        doubts = reception.doubts if promises_rate else {}
        high, unit = self._high_states.highest(index), self._units[index]
        return PlantSummary(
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
            reception=reception.verdict if promises_rate else None,
            control=control.verdict,
            rms={
                name: self.squares.mean(column) ** 0.5
                for name, column in self.state_columns[index].items()
            },
            planned_rms=planned.rms,
            max_rms=planned.max_rms,
            judged_on_v=planned.judged_on_v,
            critical_rate=self._critical_rates[index] or planned.critical_rate,
            high_state_rate=high.receptions / high.slots if high.slots else None,
            doubts=verdicts.worst(Judgement("unclear", d) for d in (doubts, control.doubts)).doubts,
            joules=self.joules(index),
            stored_joules=unit and unit * self._stored[index],
            controller=self.controllers[index],
            input_rms=self._inputs.rms(index),
            saturated_share=self._inputs.saturated_share(index),
        )

    def _on_reception(self, index: int, batches: dict[Series, Floats]) -> list[Judgement]:
        required = self._plans[index].required_rate
        error = verdicts.standard_error(batches[self.received][index], self.slots, required)
        return [
            verdicts.on_shortfall(required - self.received.mean(index), error, self.slots),
            verdicts.on_length(self.slots, required and BATCHES / required),
        ]

    def _on_control(self, index: int, batches: dict[Series, Floats]) -> list[Judgement]:
        planned, slots = self._plans[index], self.slots
        if self._diverged[index]:
            return [MISSED]
        columns = self.state_columns[index]
        limits = [(self.squares, columns[name], rms**2) for name, rms in planned.max_rms.items()]
        if planned.judged_on_v:
            limits.append((self.lyapunov, index, planned.lyapunov_bound))
        judgements = []
        for series, column, bound in limits:
            error = verdicts.standard_error(batches[series][column], slots, planned.required_rate)
            judgements.append(verdicts.on_mean_square(series.mean(column), bound, error, slots))
        if not limits and self._may_move[index]:
            judgements.append(verdicts.unclear("unstated", None))
        if not (self._is_exact[index] and planned.lyapunov_bound):
            for column in columns.values() if limits else ():
                judgements.append(verdicts.on_growth(batches[self.squares][column], slots))
        if self._may_move[index] and not any(map(self.squares.mean, columns.values())):
            judgements.append(verdicts.unclear("still", None))
        if planned.lyapunov_bound:  # else it has no noise, and never moves
            high, is_vector = self._high_states.highest(index), len(self._sizes[index]) > 1
            least = SETTLING_TIMES * (planned.settling_slots or 1)
            judgements.append(verdicts.on_length(slots, least))
            rates = self.received.mean(index), self._critical_rates[index] or 0
            if rates[0] or not planned.stable_without_packets:
                judgements.append(verdicts.on_drift(high, *rates, is_vector, slots))
            judgements.append(self._coverage.of_fades(index, slots, planned))
        return judgements


def _quadratic(forms: list[Buffer], states: Floats) -> Floats:
    values = np.empty((len(states), len(forms)))
    rows, out, first = view(states), view(values), 0
    for plant, form in enumerate(forms):
        quadratic_forms(rows, first, form, out, plant)
        first += len(form)
    return values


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
