"""A plant as a co-simulation FMU of FMI 2, through FMPy.

The standard gives no way to set the state of such an FMU, which noise and kicks need. Many allow it
all the same, between steps or as start values, so each way is tried before it is trusted.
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

_NUDGE = 1e-2  # of a state's usual size


class FmuModel:
    continuous = True

    def __init__(
        self, file: str, states: list[str], inputs: list[str], point: Point, slot_seconds: float
    ) -> None:
        self._description: Any = read_model_description(file, validate=False)
        references = {each.name: each.valueReference for each in self._description.modelVariables}
        self._states, self._inputs = (
            [references[name] for name in each] for each in (states, inputs)
        )
        self._point, self._folder = point, extract(file)
        self._remove_folder = weakref.finalize(
            self, shutil.rmtree, self._folder, ignore_errors=True
        )
        self._complaint = ""
        self._fmu: Any = instantiate_fmu(
            self._folder, self._description, "CoSimulation", logger=self._log
        )
        self._used = False
        ways = (self._set, self._restart)
        self._place = next((way for way in ways if self._works(way, slot_seconds)), None)
        self._begin(0.0, None)
        self.fixed_start = None if self._place else self._x

    def advance(self, x: Floats, u: Floats, start: float, seconds: float) -> Floats:
        try:
            if self._place and (x != self._x).any():
                self._place(x)
            return self._step(u, seconds)
        except FMICallException as error:
            raise WrongAnswer(f"{error} {self._complaint}".strip()) from None

    def linearise(self, slot_seconds: float, step: float) -> tuple[Floats, Floats]:
        """The logarithm of a step, which is shortened if the plant is too fast for that."""
        states, scales = (
            len(self._states),
            np.append(self._point.scales, np.ones(len(self._inputs))),
        )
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

    def _works(self, place: Callable[[Floats], None], seconds: float) -> bool:
        """Whether a state that is put there goes on as one that got there by itself does."""
        scales, rest, push = self._point.scales, 0 * self._point.u, _NUDGE + 0 * self._point.u
        with suppress(FMICallException):
            self._begin(0.0, None)
            place(_NUDGE * scales)
            on_its_way, arrived = self._step(push, seconds), self._step(rest, seconds)
            self._begin(0.0, None)
            self._step(-push, seconds)
            unplaced = self._step(rest, seconds)
            self._begin(0.0, None)
            self._step(-push, seconds)
            place(on_its_way)
            error = np.abs((self._step(rest, seconds) - arrived) / scales).max()
            return bool(error < 1e-4 * np.abs((unplaced - arrived) / scales).max())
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

    def _log(self, *words: Any) -> None:
        self._complaint = (words[-1] or b"").decode(errors="replace")
