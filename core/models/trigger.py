"""What a packet is worth to a loop, as a quadratic form of its state."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from .scaling import rescaled


def worth_form(
    modes: Sequence[tuple[Floats, float, float]],
    noise: Floats,
    load_forms: list[Floats],
    background: Floats,
    scales: Floats,
    required_rate: float,
) -> tuple[Floats, Floats]:
    """Return G and the usual E[ξξᵀ], where ξᵀGξ is what a packet takes off all future loads.

    A mode is a step with its probability without a reception and with one. `background` is a small
    weight on every state, so that one with no limit does not drift. Later packets are assumed to
    arrive at random. Unlike the next slot's load, G includes benefits that take time to show.
    """
    squares, rate = np.outer(scales, scales), usual_rate(required_rate)
    scaled = [(rescaled(step, scales), lost, received) for step, lost, received in modes]
    settling = np.eye(noise.size)
    for step, lost, received in scaled:
        settling -= (rate * received + (1 - rate) * lost) * np.kron(step, step)
    stage = (np.sum(load_forms, axis=0) + background) * squares
    cost_to_go = np.linalg.solve(settling.T, stage.ravel()).reshape(noise.shape)
    covariance = np.linalg.solve(settling, np.ravel(noise / squares)).reshape(noise.shape)
    gains = [(lost - received) * step.T @ cost_to_go @ step for step, lost, received in scaled]
    return np.sum(gains, axis=0) / squares, covariance * squares


def usual_rate(required_rate: float) -> float:
    """Return a rate somewhat above the required one, so that the sum of loads converges well."""
    return min(1.25 * required_rate or 1e-4, 1.0)


def normalised_form(form: Floats, covariance: Floats, load: float) -> Floats:
    """Scale the form to be about 1 when a loop with this covariance and load is at its limit."""
    scales = np.sqrt(np.abs(np.diag(covariance)))
    # A packet can do harm in some directions, which must not cancel the good in others.
    usual = np.abs(
        np.linalg.eigvals(rescaled(covariance @ form, np.where(scales > 0, scales, 1)))
    ).sum()
    return form / (usual / (load or 1.0) or 1.0)
