"""From a plant's dynamics and decay to a reception rate that is enough: Proposition 1."""

import logging
import warnings
from math import ceil
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.errors import BadKey
from ...core.models.dynamics import Dynamics
from ...core.models.scaling import rescaled, spectral_radius
from ...core.section import MAX_MAGNITUDE
from .moments import Moments

log = logging.getLogger("racnet")

# P is chosen at this many times the least rate, where it is well conditioned.
RATE_SLACK = 1.03
_NEAR = 1.005
_TOLERANCE = 1e-12
_SLOW_STATES = 12


class Certificate(NamedTuple):
    lyapunov: Floats
    required_rate: float
    bound: float
    """The bound on the mean of xᵀPx."""
    theta_min: float | None
    """The least rate for any P, where P was chosen here."""


def certify(
    dynamics: Dynamics, moments: Moments, decay: float, lyapunov: Floats | None
) -> Certificate:
    _check_decay(dynamics.a_closed, decay)
    theta_min = None
    if lyapunov is None and dynamics.states > 1:
        theta_min, scaled = _choose_lyapunov(dynamics, moments, decay)
        lyapunov = in_units(scaled, dynamics.scales, dynamics.noise)
    elif lyapunov is None:
        lyapunov = np.eye(1)
    rate = required_rate(dynamics, lyapunov, decay)
    if rate is None:
        growth = np.linalg.eigvalsh(_growths(dynamics, lyapunov)[1])[-1]
        hint = f"raise decay to {_rounded_up(growth)}, or " if growth < 1 else ""
        raise BadKey(
            "lyapunov",
            f"with this P the closed loop multiplies V by up to {growth:.6g} in a slot, more than "
            f"decay = {decay:g}; {hint}leave lyapunov out to have P chosen",
        )
    bound = float(np.trace(lyapunov @ dynamics.noise)) / (1 - decay)
    return Certificate(lyapunov, rate, bound, theta_min)


def in_units(scaled: Floats, scales: Floats, noise: Floats) -> Floats:
    """Return a P for scaled states in the user's units, scaled so that tr(PC) = 1."""
    lyapunov = scaled / np.outer(scales, scales)
    most = 2 * np.abs(lyapunov).max() / MAX_MAGNITUDE  # so that a scenario can hold it
    return lyapunov / max(np.trace(lyapunov @ noise) or 1.0, most)


def required_rate(dynamics: Dynamics, lyapunov: Floats, decay: float) -> float | None:
    """Return the least θ of (4), or None if even a packet in every slot would not do."""
    opened, closed = _growths(dynamics, lyapunov)

    def holds(theta: float) -> bool:
        return np.linalg.eigvalsh(theta * closed + (1 - theta) * opened)[-1] <= decay + _TOLERANCE

    if not holds(1.0):
        return None
    low, high = 0.0, 0.0 if holds(0.0) else 1.0
    while high - low > 1e-12:
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _growths(dynamics: Dynamics, lyapunov: Floats) -> list[Floats]:
    """Return AᵀPA of the open and the closed loop, in coordinates in which P is the identity."""
    return [a.T @ a for a in _whitened(dynamics, lyapunov)[1:]]


def _whitened(dynamics: Dynamics, lyapunov: Floats) -> tuple[Floats, Floats, Floats]:
    """Return R with RᵀR = P, and the open and the closed loop for the states Rx."""
    scales = 1 / np.sqrt(np.diag(lyapunov))
    root = np.linalg.cholesky(lyapunov * np.outer(scales, scales))
    opened, closed = (
        np.linalg.solve(root, rescaled(a, scales).T @ root).T
        for a in (dynamics.a_open, dynamics.a_closed)
    )
    return root.T / scales, opened, closed


def _check_decay(a_closed: Floats, decay: float) -> None:
    fastest = spectral_radius(a_closed) ** 2
    if decay + _TOLERANCE < fastest:
        raise BadKey(
            "decay",
            f"{decay:g} is faster than the closed loop allows, even with no packet lost; the "
            f"fastest possible is {_rounded_up(fastest)}, so give a decay between that and 1",
        )


def _rounded_up(decay: float) -> str:
    """Write a decay with enough digits to show its distance from 1."""
    digits = max(4, 3 - int(np.log10(1 - decay)))
    return f"{ceil(decay * 10**digits - 1e-6) / 10**digits:.{digits}f}".rstrip("0")


def _stepped_back(rate: float) -> float:
    return min(RATE_SLACK * rate, (rate + 1) / 2)


def _choose_lyapunov(dynamics: Dynamics, moments: Moments, decay: float) -> tuple[float, Floats]:
    """Return θ_min, and a P for scaled states at a little above it."""
    # No P can do with less than makes the second moments themselves decay. The cost to go at that
    # rate is such a P, unless a packet in every slot fails to lower it fast enough.
    least, stage = moments.least_rate_for_decay(decay), np.eye(dynamics.states)
    at_least, at_one = (
        moments.cost_to_go(rate, stage, decay) for rate in (_stepped_back(least), 1.0)
    )
    if at_least is None or at_one is None or not _is_enough(at_one, dynamics, decay, 1.0):
        raise BadKey(
            "decay",
            f"no P was found for {decay:g}, which is too near the fastest possible; give a decay "
            "nearer to 1, or state max_rms in its place",
        )
    if _is_enough(at_least, dynamics, decay, _stepped_back(least)):
        return least, at_least
    return _search(dynamics, decay, least, at_least, at_one)


def _is_enough(scaled: Floats, dynamics: Dynamics, decay: float, rate: float) -> bool:
    """Solvers report "optimal" even for unstable systems, so only this check counts."""
    try:
        with np.errstate(invalid="ignore"):
            checked = required_rate(
                dynamics, in_units(scaled, dynamics.scales, dynamics.noise), decay
            )
    except np.linalg.LinAlgError:
        return False
    return checked is not None and checked <= rate * 1.001 + 1e-9


def _search(
    dynamics: Dynamics, decay: float, low: float, at_low: Floats, at_one: Floats
) -> tuple[float, Floats]:
    """Bisect with a semidefinite program, in coordinates in which the P sought is near I."""
    import cvxpy as cp

    states = dynamics.states
    if states >= _SLOW_STATES:
        log.info("Choosing P for a plant of %d states, which may take a minute.", states)
    guess = at_low / np.trace(at_low) + at_one / np.trace(at_one)
    root, *steps = _whitened(dynamics, guess / np.outer(dynamics.scales, dynamics.scales))
    root = root * dynamics.scales
    p, theta = cp.Variable((states, states), symmetric=True), cp.Parameter(nonneg=True)
    # Scaled by 1 − ρ, or the inequalities of a finely sampled plant drown in the tolerances.
    opened, closed = ((a.T @ p @ a - decay * p) / (1 - decay) for a in steps)
    strict = -1e-4 * np.eye(states)
    problem = cp.Problem(
        cp.Minimize(cp.trace(p)),
        [p >> np.eye(states), closed << strict, theta * closed + (1 - theta) * opened << strict],
    )

    def solve(rate: float) -> Floats | None:
        theta.value = rate
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
        if p.value is None:
            return None
        found = root.T @ p.value @ root
        found = (found + found.T) / 2
        return found if _is_enough(found, dynamics, decay, rate) else None

    if (best := solve(min(_NEAR * low, (low + 1) / 2))) is not None:  # as it mostly is
        high = low
    else:
        high, best = 1.0, at_one
    low = max(low, min(1e-7, high))
    while high > 1.003 * low:
        middle = (low * high) ** 0.5
        if (found := solve(middle)) is None:
            low = middle
        else:
            high, best = middle, found
    chosen = solve(_stepped_back(high))
    return high, best if chosen is None else chosen
