"""Gives each plant its verdicts, from a run's totals and from what only verdicts need."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Floats, buffer
from ...core.records import Block
from ...core.scenario.schema import Scenario
from ..planning.plan import PlantPlan
from ..planning.requirements import least_possible_rate
from . import verdicts
from .coverage import Coverage
from .drift import HighStates, drift_forms
from .series import Series, quadratics
from .trajectories import Trajectories
from .verdicts import BATCHES, MISSED, SETTLING_TIMES, Judgement


class Judge:
    def __init__(
        self,
        scenario: Scenario,
        plans: Sequence[PlantPlan],
        received: Series,
        lyapunov: Series,
        squares: Series,
        state_columns: list[dict[str, int]],
        trajectories: Trajectories,
    ) -> None:
        """The caller keeps the series up to date."""
        self._plans, self.state_columns, plants = plans, state_columns, len(plans)
        self.received, self.lyapunov, self.squares = received, lyapunov, squares
        self._between, self._between_columns = trajectories.between, trajectories.between_columns
        self._limits_worst_case = [bool(plant.worst_case_keys) for plant in scenario.plants]
        self._coverage = Coverage(scenario)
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

    def add(self, block: Block, received: NDArray[np.bool_]) -> None:
        whole = block.states if block.loop_states is None else block.loop_states
        reliefs = None if self._all_scalar else quadratics(self._reliefs, whole)
        self._high_states.add(quadratics(self._sizes, whole), reliefs, received)

    @property
    def slots(self) -> int:
        return self.received.slots

    def batches(self) -> dict[Series, Floats]:
        judged = (self.received, self.lyapunov, self.squares, self._between)
        return {series: series.batch_means(BATCHES).T for series in judged}

    def critical_rate(self, index: int) -> float | None:
        return self._critical_rates[index] or self._plans[index].critical_rate

    def high_state_rate(self, index: int) -> float | None:
        high = self._high_states.highest(index)
        return high.receptions / high.slots if high.slots else None

    def of(
        self,
        index: int,
        batches: dict[Series, Floats],
        spent: float,
        battery: float,
        diverged: bool,
    ) -> tuple[Judgement, Judgement]:
        """Return a plant's judgements on reception and on control."""
        if not self.slots:
            return verdicts.unclear("short", None), verdicts.unclear("short", None)
        income = self._plans[index].mean_harvest
        coverage = self._coverage.of(index, self.slots, spent, battery, income)
        control = [MISSED] if diverged else self._on_control(index, batches)
        reception = self._on_reception(index, batches)
        return verdicts.worst([coverage, *reception]), verdicts.worst([coverage, *control])

    def _on_reception(self, index: int, batches: dict[Series, Floats]) -> list[Judgement]:
        required = self._plans[index].required_rate
        error = verdicts.standard_error(batches[self.received][index], self.slots, required)
        return [
            verdicts.on_shortfall(required - self.received.mean(index), error, self.slots),
            verdicts.on_length(self.slots, required and BATCHES / required),
        ]

    def _on_control(self, index: int, batches: dict[Series, Floats]) -> list[Judgement]:
        planned, slots = self._plans[index], self.slots
        columns = self.state_columns[index]
        limits = [(self.squares, columns[name], rms**2) for name, rms in planned.max_rms.items()]
        if between := self._between_columns[index]:
            limits += [(self._between, between[n], rms**2) for n, rms in planned.max_rms.items()]
        if planned.judged_on_v:
            limits.append((self.lyapunov, index, planned.lyapunov_bound))
        judgements = []
        for series, column, bound in limits:
            error = verdicts.standard_error(batches[series][column], slots, planned.required_rate)
            judgements.append(verdicts.on_mean_square(series.mean(column), bound, error, slots))
        if not (limits or self._limits_worst_case[index]) and self._may_move[index]:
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
