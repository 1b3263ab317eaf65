"""Loops and arrivals whose true RMS is worked out here, with nothing of racnet's planner."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from racnet.core.arrays import Floats
from racnet.nodes import Policy, Reading, Setup


class Arrivals(Policy):
    """Sends with a chance, in every `period`-th slot, while the first state is over a threshold.

    With `burst`, the chance is the long-run rate, and losses come in runs of that mean length.
    """

    promises_rate = uses_q = uses_heard = False

    def __init__(
        self, setup: Setup, chance: float, period: int = 1, threshold: float = 0, burst: float = 0
    ) -> None:
        super().__init__(setup)
        self.z, self.period, self.threshold = chance, period, threshold
        self.after = chances_after(chance, burst)

    def decide(self, reading: Reading) -> float:
        if self.threshold and abs(reading.state[0]) < self.threshold:
            return 0.0
        return 0.0 if reading.slot % self.period else self.z

    def learn(self, reading: Reading, z: float, sent: bool) -> None:
        self.z = self.after[sent]


def chances_after(chance: float, burst: float) -> tuple[float, float]:
    """Return the chance of an arrival after a loss, and after an arrival."""
    return (1 / burst, 1 - (1 - chance) / chance / burst) if burst else (chance, chance)


class Model(NamedTuple):
    """ξ ← `lost` ξ + w or `received` ξ + w. The first state of ξ is the one that is limited."""

    lost: Floats
    received: Floats
    noise: Floats
    seen: Floats
    """The row that gives what the sensor takes the first state to be."""


@dataclass(frozen=True)
class Loop:
    """x ← a x + b u + w with u = −k x and a noise of I, and one of the keys that vary this."""

    a: Any
    b: Any
    k: Any
    keys: dict[str, Any] = field(default_factory=dict)

    def table(self) -> dict[str, Any]:
        return {"a": self.a, "b": self.b, "k": self.k, "noise": 1} | self.keys

    def model(self) -> Model:
        a, b, k = map(np.atleast_2d, (self.a, self.b, self.k))
        closed, eye, none = a - b @ k, np.eye(len(a)), np.zeros((1, 1))
        lost, received = a, closed
        if self.keys.get("on_loss") == "hold":  # ξ = [x, the last u]
            lost = np.block([[a, b], [0 * k, none + 1]])
            received = np.block([[closed, 0 * b], [-k, none]])
        elif self.keys.get("on_loss") == "predict":  # ξ = [x, x̂]
            lost = np.block([[a, -b @ k], [0 * a, closed]])
            received = np.block([[closed, 0 * a], [closed, 0 * a]])
        elif "delay_seconds" in self.keys:  # of one slot: ξ = [x, the last command]
            lost, received = np.block([[a, b], [0 * k, none]]), np.block([[a, b], [-k, none]])
        elif "c" in self.keys:  # ξ = [x, the error of the sensor's filter]
            c, r, p = np.atleast_2d(self.keys["c"]), self.keys["measurement_noise"], eye
            for _ in range(1000):
                p = a @ (p - p @ c.T @ c @ p / (c @ p @ c.T + r)) @ a.T + eye
            gain = p @ c.T / (c @ p @ c.T + r)
            left = eye - gain @ c
            lost = np.block([[a, 0 * a], [0 * a, left @ a]])
            received = np.block([[closed, b @ k], [0 * a, left @ a]])
            noise = np.block([[eye, left.T], [left, left @ left.T + r * gain @ gain.T]])
            return Model(lost, received, noise, np.hstack([eye[0], -eye[0]]))
        noise = np.pad(eye, (0, len(lost) - len(a)))
        return Model(lost, received, noise, noise[0])


def true_rms(
    loop: Loop, chance: float, period: int = 1, threshold: float = 0, burst: float = 0
) -> float:
    model = loop.model()
    if threshold:
        return _simulated_rms(model, chance, threshold)
    # A phase is a slot's place in the period and its outcome, and has its own part of E ξξᵀ.
    moves = np.zeros((period, 2, period, 2))
    for place, before in np.ndindex(period, 2):
        arrives = chances_after(chance, burst)[before] if place == period - 1 else 0
        moves[place, before, (place + 1) % period] = 1 - arrives, arrives
    moves = moves.reshape(2 * period, -1)
    shares = np.linalg.solve(np.eye(len(moves)) - moves.T + 1, np.ones(len(moves)))
    steps = [np.kron(step, step) for step in (model.lost, model.received)] * period
    step = np.block([[p * each for p, each in zip(to, steps, strict=True)] for to in moves.T])
    assert np.abs(np.linalg.eigvals(step)).max() < 1, "its mean square is infinite"
    parts = np.linalg.solve(np.eye(len(step)) - step, np.kron(shares, model.noise.ravel()))
    return float(parts[:: model.noise.size].sum() ** 0.5)


def _simulated_rms(model: Model, chance: float, threshold: float) -> float:
    """A trigger has no closed form. Four million slots give its RMS to about 0.2%."""
    rng, copies, squares = np.random.default_rng(0), 2000, []
    variances, axes = np.linalg.eigh(model.noise)
    root, states = axes * np.sqrt(variances.clip(0)), np.zeros((len(axes), copies))
    for _ in range(2200):
        arrives = (np.abs(model.seen @ states) >= threshold) & (rng.random(copies) < chance)
        states = np.where(arrives, model.received @ states, model.lost @ states)
        states += root @ rng.standard_normal(states.shape)
        squares.append(np.mean(states[0] ** 2))
    return float(np.mean(squares[200:]) ** 0.5)


_FAST, _CALM = Loop(1.2, 1, 1.2), Loop(1.025, 1, 0.875)
_SPRING = [[0.98, 0.3], [-0.3, 0.98]], [[0], [1]], [[0.6, 1.1]]
_CART = [[1.03, 0.2], [0, 0.95]], [[0], [1]], [[0.5, 0.5]]
_GENTLE_CART = *_CART[:2], [[0.15, 0.2]]
_OUTPUT = {"c": [[1, 0]], "measurement_noise": 4}

CASES: dict[str, tuple[Loop, dict[str, Any]]] = {
    "scalar, independent": (_CALM, {"chance": 0.12}),
    "scalar near its critical rate, independent": (_FAST, {"chance": 0.36}),
    "slow scalar, independent": (Loop(1.002, 1, 1.002), {"chance": 0.02}),
    "scalar, periodic": (_FAST, {"chance": 1, "period": 6}),
    "scalar, bursty": (Loop(1.05, 1, 1.05), {"chance": 0.5, "burst": 5}),
    "scalar, bursty with a heavy tail": (Loop(1.08, 1, 1.08), {"chance": 0.6, "burst": 5}),
    "scalar, triggered": (_FAST, {"chance": 0.9, "threshold": 3}),
    "oscillating, independent": (Loop(*_SPRING), {"chance": 0.22}),
    "oscillating, triggered": (Loop(*_SPRING), {"chance": 0.8, "threshold": 4}),
    "`hold`, periodic with losses": (
        Loop(*_GENTLE_CART, {"on_loss": "hold"}),
        {"chance": 0.8, "period": 3},
    ),
    "`predict`, bursty": (Loop(*_CART, {"on_loss": "predict"}), {"chance": 0.4, "burst": 6}),
    "delay, independent": (Loop(*_CART, {"delay_seconds": 0.01}), {"chance": 0.3}),
    "sensor's filter, triggered": (Loop(*_CART, _OUTPUT), {"chance": 0.8, "threshold": 6}),
}
