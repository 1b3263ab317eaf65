"""Moves a nonlinear plant through one slot after another."""

from ...core.arrays import Floats
from ...core.models.control_loop import ControlLoop
from ...core.nonlinear.model import Diverged
from ...core.nonlinear.opening import open_model
from ...core.scenario.loop import LoopKeys
from ...core.user_code.timeout import Blame


class Motion:
    def __init__(self, keys: LoopKeys, loop: ControlLoop, slot_seconds: float) -> None:
        self._model = open_model(keys, slot_seconds, loop.scales[: loop.order])
        self._who, self._slot = keys.code_in_words, 0
        self._slot_seconds, self._early_seconds = slot_seconds, loop.delay.seconds
        self.inputs_in_a_slot = 2 if self._early_seconds else 1
        self.start = self._model.fixed_start if self._model.fixed_start is not None else keys.start

    def after_slot(self, x: Floats, inputs: Floats) -> list[float] | None:
        """None if it runs away. Of two inputs, the second is the older, and acts first."""
        start, early = self._slot * self._slot_seconds, self._early_seconds
        with Blame(self._who, f"in slot {self._slot}"):
            self._slot += 1
            try:
                if early:
                    x = self._model.advance(x, inputs[1], start, early)
                x = self._model.advance(x, inputs[0], start + early, self._slot_seconds - early)
            except Diverged:
                return None
        return x.tolist()

    def close(self) -> None:
        self._model.close()
