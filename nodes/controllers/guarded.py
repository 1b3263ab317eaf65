"""Wraps a user's controller, checks its answers, and names it when it fails."""

from typing import Any

import numpy as np

from ...core.arrays import Vector
from ...core.protocol.readings import Packet
from ...core.protocol.setups import ControllerSetup
from ...core.user_code.answers import plain_floats
from ...core.user_code.timeout import UserCall, WrongAnswer
from ...core.wording import counted
from ..controller import Controller


def describe_controller(setup: ControllerSetup) -> str:
    return f"controller {setup.controller} of plant {setup.index} ({setup.name})"


class GuardedController(Controller):
    def __init__(self, setup: ControllerSetup, inner: Controller) -> None:
        super().__init__(setup)
        self._inner, self._who = inner, describe_controller(setup)
        self._inputs, self._states = len(setup.k), len(setup.states)
        self.coasts = type(inner).coast is not Controller.coast

    def command(self, packet: Packet) -> Vector:
        with UserCall(self._who, f"in slot {packet.slot}"):
            return self._checked(self._inner.command(packet.copy()), "command()")

    def coast(self, slot: int) -> Vector:
        with UserCall(self._who, f"in slot {slot}"):
            return self._checked(self._inner.coast(slot), "coast()")

    def _checked(self, u: Any, method: str) -> Vector:
        estimate = getattr(self._inner, "estimate", None)
        self.estimate = _numbers(estimate, self._states, "its estimate is", "state")
        return _numbers(u, self._inputs, f"{method} returned", "input")


def _numbers(answer: Any, count: int, source: str, of: str) -> Vector:
    if answer is None:
        return ()
    if floats := plain_floats(answer, count):
        return floats
    try:
        values = np.asarray(answer)
    except ValueError:
        values = np.zeros(0)
    if values.dtype.kind not in "fiub" or values.size != count or not np.isfinite(values).all():
        wanted = f"{counted(count, 'finite number')}, one for each {of}, or None"
        raise WrongAnswer(f"{source} {answer!r:.200}; it must be {wanted}")
    return tuple(values.astype(float).ravel().tolist())
