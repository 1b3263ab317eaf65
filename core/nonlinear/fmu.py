"""A plant that is given as an FMU for co-simulation with FMI 2.0.

Noise and disturbances must set the state, and the standard gives no way to do that. Many FMUs allow
it all the same, between steps or as start values, so each method is tested before use.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from itertools import count, islice
from math import isclose
from pathlib import Path

import numpy as np
from scipy.linalg import expm, logm

from ..arrays import Floats, Vector
from ..readers.fmu import read_description
from ..scenario.loop import Caveat, LoopKeys
from ..user_code.timeout import WrongAnswer
from ..wording import listed
from .fmu_library import FmuLibrary
from .fmu_steps import (
    SolverStep,
    check_steps,
    constant_step,
    ignores_step,
    solver_step,
    step_beyond_slot,
)
from .model import Diverged, Point, checked_state, jacobians

_TEST_SIZE = 1e-2  # of a state's usual size
_LONG_TEST_SLOTS = 200

_Setter = Callable[[Floats, float], None]
"""Sets the state at a time."""


class FmuModel:
    continuous = True

    def __init__(
        self, plant: LoopKeys, point: Point, slot_seconds: float, early_seconds: float
    ) -> None:
        """`early_seconds` is the part of a slot before a delayed command acts."""
        assert plant.fmu
        self._description = description = read_description(Path(plant.fmu))
        self._states = [description.variables[name].reference for name in plant.state_names]
        self._inputs = [description.variables[name].reference for name in plant.input_names]
        self._point, self._slot_seconds = point, slot_seconds
        uneven = np.log(2 + np.arange(len(point.u)))  # so that no two forces cancel by chance
        self._push = _TEST_SIZE * uneven * np.maximum(np.abs(point.u), 1)
        self.caveats: list[Caveat] = []
        self._constant_step = None
        self._steps = [each for each in (early_seconds, slot_seconds - early_seconds) if each]
        if not description.takes_any_step:
            self._constant_step = constant_step(slot_seconds, early_seconds)
            self._steps = [self._constant_step]
        self._solver: SolverStep | None = None
        self._set_state: _Setter | None = None
        self._library = FmuLibrary(plant.fmu, description)
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._check_that_it_steps()
            self._set_state = self._find_setter()
            self._solver = self._find_solver()
            self._set_state = self._set_state or self._find_setter()  # now by the solver's steps
            self._check_for_hidden_states(description.hidden_states(plant.state_names))
            self._begin()
            on_failure.pop_all()
        self.fixed_start = None if self._set_state else self._x

    def advance(self, x: Vector, u: Vector, start: float, seconds: float) -> Vector:
        state, step = np.array(x), self._constant_step or seconds
        try:
            if self._set_state and (state != self._x).any():
                self._set_state(state, start)
            for index in range(round(seconds / step)):
                self._step(np.array(u), start + index * step, step)
        except WrongAnswer:
            if self._point.is_far(state):  # its solver gives up on a plant that has run away
                raise Diverged from None
            raise
        return tuple(self._x.tolist())

    def linearise(self, step: float) -> tuple[Floats, Floats]:
        """Return A and B from the logarithm of one step, which is shortened for a fast plant."""
        states = len(self._states)
        scales = np.append(self._point.scales, np.ones(len(self._inputs)))
        whole: tuple[Floats, float] | None = None
        for seconds in self._ever_shorter_steps():
            joint = np.eye(len(scales))
            stepped = partial(self._first_step, seconds=seconds)
            joint[:states] = np.hstack(jacobians(stepped, self._point, 100 * step))
            joint = joint * scales / scales[:, None]
            whole = whole or (joint, seconds)
            if np.abs(np.linalg.eigvals(joint)).min() < 1e-3:
                continue
            rates: Floats = np.real(np.asarray(logm(joint))) / seconds
            if np.allclose(np.asarray(expm(rates * seconds)), joint, atol=1e-7) and np.allclose(
                np.asarray(expm(rates * whole[1])), whole[0], rtol=1e-2, atol=1e-3
            ):
                rates = rates / scales * scales[:, None]
                self._begin()
                return rates[:states, :states], rates[:states, states:]
        raise WrongAnswer(f"its steps are not those of a differential equation{self._hint()}")

    def close(self) -> None:
        self._library.close()

    def _hint(self) -> str:
        own = [each.variable for each in self._description.states]
        if own and not {each.reference for each in own}.issuperset(self._states):
            return f", and its states are only {listed([each.name for each in own])}"
        if self._solver:
            return f", and its solver's step of {self._solver.seconds:g} s may be too long for it"
        return ""

    def _ever_shorter_steps(self) -> list[float]:
        steps = [self._slot_seconds / 16**power for power in range(4)]
        return list(dict.fromkeys(map(self._solver.nearest, steps))) if self._solver else steps

    def _check_that_it_steps(self) -> None:
        self._begin()
        try:
            first, second = ([*map(self._response, [0.0, *self._steps])] for _ in range(2))
        except WrongAnswer as error:
            step = self._description.step
            hint = f" It asks for steps of {step:g} s." if step else ""
            steps = listed([f"{each:g}" for each in self._steps])
            raise WrongAnswer(f"in a first step of {steps} s, {error}{hint}") from None
        if first != second:
            self._library.reloads = True  # one instance leaves something behind for the next

    def _find_solver(self) -> SolverStep | None:
        """Return the solver's fixed step if it has one, and refuse a slot that it does not fit."""
        slot_seconds = self._slot_seconds
        try:
            has_one_step = ignores_step(self._response, slot_seconds) and self._has_memory()
            solver = None if has_one_step else solver_step(self._response, slot_seconds)
        except (WrongAnswer, Diverged):
            return self._shortest_safe_step()
        if has_one_step:
            return self._only_step()
        if solver:
            check_steps(solver, slot_seconds, self._steps)
        return solver

    def _shortest_safe_step(self) -> SolverStep:
        """Return a step for an FMU that refuses some, and has accepted those of a run."""
        stated, solver = self._description.step, None
        with suppress(WrongAnswer, Diverged):
            solver = step_beyond_slot(self._response, self._slot_seconds)
        if solver:
            check_steps(solver, self._slot_seconds, self._steps)
        fits = stated and all(map(SolverStep(stated).divides, self._steps))
        return SolverStep(stated if stated and fits else min(self._steps))

    def _only_step(self) -> SolverStep:
        """Return the step of an FMU that moves by the same time whatever it is asked for."""
        stated = self._description.step
        if not stated:
            self.caveats.append(Caveat("fmu_ignores_step"))
        step = stated or self._slot_seconds
        if len(self._steps) > 1 or not isclose(step, self._steps[0], rel_tol=1e-6):
            raise WrongAnswer(
                f"it moves by {step:g} s in each step, however long that is; set run.slot_seconds "
                "to that, and delay_seconds to a multiple of it"
            )
        return SolverStep(self._slot_seconds)

    def _has_memory(self) -> bool:
        first = self._response(self._slot_seconds)
        return first != tuple(
            self._step(self._push, self._slot_seconds, self._slot_seconds).tolist()
        )

    def _find_setter(self) -> _Setter | None:
        """Return a method whose state evolves like the same state when the FMU has reached it."""
        for setter in (self._set, self._restart):
            with suppress(WrongAnswer, Diverged):
                for seconds in self._ever_shorter_steps():
                    error, effect = self._compare(setter, seconds, slots=1)
                    if effect > 1e-4 * _TEST_SIZE:  # else it forgets its state within this step
                        if error < 1e-4 * effect:
                            return setter
                        break
        return None

    def _check_for_hidden_states(self, hidden: tuple[str, ...]) -> None:
        """A slow state hardly shows in one slot, and a new instance would wipe it in each."""
        hides = bool(hidden)
        if self._set_state and not hides:
            with suppress(WrongAnswer, Diverged):  # it may not bear a long push
                seconds = self._ever_shorter_steps()[0]
                error, effect = self._compare(self._set_state, seconds, _LONG_TEST_SLOTS)
                hides = error > 1e-2 * max(effect, _TEST_SIZE)
        if hides:
            self.caveats.append(Caveat("hidden_states", hidden))
        if self._set_state == self._restart:
            if hides:
                self._set_state = None
            elif not self._description.states:
                self.caveats.append(Caveat("fmu_restarts"))

    def _compare(self, setter: _Setter, seconds: float, slots: int) -> tuple[float, float]:
        """Reach a state by pushing. Set it in an instance that was pushed the other way.

        Return how far that instance then strays from the first, and how far one that is not set.
        """
        scales = self._point.scales

        def path(push: Floats, first: int = 0) -> Iterator[Floats]:
            return (self._step(push, slot * seconds, seconds) for slot in count(first))

        self._begin()
        setter(_TEST_SIZE * scales, 0.0)
        pushed = 0
        for x in islice(path(self._push), slots):
            pushed += 1
            if (np.abs(x) > scales).any():
                break
        reached = self._x
        onward = np.array([*islice(path(0 * self._push, pushed), pushed)])

        def distance(sets: bool) -> float:
            self._begin()
            setter(-_TEST_SIZE * scales, 0.0)
            list(islice(path(-self._push), pushed))
            if sets:
                setter(reached, pushed * seconds)
            other = np.array([*islice(path(0 * self._push, pushed), pushed)])
            return float(np.abs((other - onward) / scales).max())

        return distance(sets=True), distance(sets=False)

    def _response(self, seconds: float) -> Vector:
        self._begin()
        if self._set_state:
            self._set_state(_TEST_SIZE * self._point.scales, 0.0)
        return tuple((self._step(self._push, 0.0, seconds) if seconds else self._read()).tolist())

    def _first_step(self, x: Floats, u: Floats, seconds: float) -> Floats:
        assert self._set_state
        self._begin()
        self._set_state(x, 0.0)
        return self._step(u, 0.0, seconds + (self._solver.offset if self._solver else 0))

    def _set(self, x: Floats, time: float) -> None:
        self._library.set(self._states, self._point.x + x)

    def _restart(self, x: Floats, time: float) -> None:
        self._library.start(time, (self._states, self._point.x + x), (self._inputs, self._point.u))

    def _begin(self) -> None:
        self._library.start(0.0, None, (self._inputs, self._point.u))
        self._x = 0 * self._point.x
        self._read()

    def _step(self, u: Floats, time: float, seconds: float) -> Floats:
        self._library.set(self._inputs, self._point.u + u)
        self._library.step(time, seconds)
        return self._read()

    def _read(self) -> Floats:
        values = self._library.get(self._states)
        self._x = checked_state(values, len(values), self._x, self._point) - self._point.x
        return self._x
