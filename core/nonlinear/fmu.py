"""A plant that is given as an FMU for co-simulation with FMI 2, and run through FMPy.

Noise and disturbances must set the state, and the standard gives no way to do that. Many FMUs allow
it all the same, between steps or as start values, so each method is tested before use.
"""

import shutil
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from fmpy import extract, read_model_description
from fmpy.fmi1 import FMICallException
from fmpy.simulation import instantiate_fmu
from scipy.linalg import expm, logm

from ..arrays import Floats
from ..user_code.timeout import WrongAnswer
from .model import Point, checked_state, jacobians

_TEST_SIZE = 1e-2  # of a state's usual size


class FmuModel:
    continuous = True

    def __init__(
        self, file: str, states: list[str], inputs: list[str], point: Point, slot_seconds: float
    ) -> None:
        self._description: Any = read_model_description(file, validate=False)
        references = {each.name: each.valueReference for each in self._description.modelVariables}
        self._states = [references[name] for name in states]
        self._inputs = [references[name] for name in inputs]
        self._point, self._folder = point, extract(file)
        self._remove_folder = weakref.finalize(
            self, shutil.rmtree, self._folder, ignore_errors=True
        )
        self._last_log = ""
        self._fmu: Any = instantiate_fmu(
            self._folder, self._description, "CoSimulation", logger=self._log
        )
        self._used = False
        methods = (self._set, self._restart)
        self._set_state = next((m for m in methods if self._works(m, slot_seconds)), None)
        self._begin(0.0, None)
        self.fixed_start = None if self._set_state else self._x

    def advance(self, x: Floats, u: Floats, start: float, seconds: float) -> Floats:
        try:
            if self._set_state and (x != self._x).any():
                self._set_state(x)
            return self._step(u, seconds)
        except FMICallException as error:
            raise WrongAnswer(f"{error} {self._last_log}".strip()) from None

    def linearise(self, slot_seconds: float, step: float) -> tuple[Floats, Floats]:
        """Return A and B from the logarithm of one step, which is shortened for a fast plant."""
        states = len(self._states)
        scales = np.append(self._point.scales, np.ones(len(self._inputs)))
        for seconds in slot_seconds / 16.0 ** np.arange(4):

            def stepped(x: Floats, u: Floats, seconds: float = seconds) -> Floats:
                self._begin(0.0, None)
                return self.advance(x, u, 0.0, seconds)

            joint = np.eye(len(scales))
            joint[:states] = np.hstack(jacobians(stepped, self._point, 100 * step))
            joint = joint * scales / scales[:, None]
            if np.abs(np.linalg.eigvals(joint)).min() < 1e-3:
                continue
            rates: Floats = np.real(np.asarray(logm(joint)))
            if np.allclose(np.asarray(expm(rates)), joint, atol=1e-7):
                rates = rates / scales * scales[:, None] / seconds
                self._begin(0.0, None)
                return rates[:states, :states], rates[:states, states:]
        raise WrongAnswer("its steps are not those of a differential equation")

    def close(self) -> None:
        self._fmu.freeInstance()
        self._remove_folder()

    def _works(self, set_state: Callable[[Floats], None], seconds: float) -> bool:
        """Return whether a state set by this method evolves like the same state when reached."""
        scales, rest, push = self._point.scales, 0 * self._point.u, _TEST_SIZE + 0 * self._point.u
        with suppress(FMICallException):
            self._begin(0.0, None)
            set_state(_TEST_SIZE * scales)
            halfway, arrived = self._step(push, seconds), self._step(rest, seconds)
            self._begin(0.0, None)
            self._step(-push, seconds)
            unset = self._step(rest, seconds)
            self._begin(0.0, None)
            self._step(-push, seconds)
            set_state(halfway)
            error = np.abs((self._step(rest, seconds) - arrived) / scales).max()
            return bool(error < 1e-4 * np.abs((unset - arrived) / scales).max())
        return False

    def _set(self, x: Floats) -> None:
        self._fmu.setReal(self._states, self._point.x + x)

    def _restart(self, x: Floats) -> None:
        self._begin(self._time, x)

    def _begin(self, time: float, x: Floats | None) -> None:
        if self._used:
            self._fmu.reset()
        self._used, self._time = True, time
        self._fmu.setupExperiment(startTime=time)
        if x is not None:
            self._set(x)
        self._fmu.enterInitializationMode()
        self._fmu.setReal(self._inputs, self._point.u)
        self._fmu.exitInitializationMode()
        self._x = np.array(self._fmu.getReal(self._states)) - self._point.x

    def _step(self, u: Floats, seconds: float) -> Floats:
        self._fmu.setReal(self._inputs, self._point.u + u)
        self._fmu.doStep(self._time, seconds)
        self._time += seconds
        values = self._fmu.getReal(self._states)
        self._x = checked_state(values, len(values), self._x, self._point) - self._point.x
        return self._x

    def _log(self, *arguments: Any) -> None:
        self._last_log = (arguments[-1] or b"").decode(errors="replace")
