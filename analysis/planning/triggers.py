"""The forms by which `event` weighs a packet, for a loop of which its sensor sees only a part."""

from typing import Any

import numpy as np

from ...core.arrays import Floats, as_rows
from ...core.models.control_loop import ControlLoop
from ...core.models.scaling import correlations
from ...core.models.trigger import normalised_form, usual_rate, worth_form
from .plan import PlantPlan

# Of all weight on the states: so much on those without a limit, and on errors that seem harmless.
_BACKGROUND = 0.01


def trigger_of(loop: ControlLoop, planned: PlantPlan, mirrors: bool) -> dict[str, Any]:
    """A sensor that `mirrors` its controller weighs that one's error, and any other what it sends.

    Each load is a form of what it sends, plus the mean of what it cannot see.
    """
    shown = loop.parts.plant[: loop.plain.states]
    lyapunov = shown.T @ np.array(planned.lyapunov) @ shown / (planned.lyapunov_bound or 1.0)
    loads = _limit_forms(loop, planned)
    loads += [lyapunov] * (planned.judged_on_v or not loads)
    modes = loop.modes(usual_rate(planned.required_rate))
    worth, usual = worth_form(
        modes, loop.noise, loads, _BACKGROUND * lyapunov, loop.scales, planned.required_rate
    )
    load = max(float(np.sum(form * usual)) for form in loads)
    usual = usual + 1e-9 * np.diag(loop.scales**2)  # for a loop without noise
    signal = loop.surprise if mirrors else loop.sent
    inferred = _regression(signal, usual)
    worth, spread = inferred.T @ worth @ inferred, signal @ usual @ signal.T
    worth = _never_negative(worth, spread)
    return {"worth": as_rows(normalised_form(worth, spread, load))} | _loads(loop, loads, usual)


def unmodelled_trigger(loop: ControlLoop, planned: PlantPlan, plants: int) -> dict[str, Any]:
    """With no model to look ahead by, a packet is worth as much as the state is near its limits."""
    if not (forms := _limit_forms(loop, planned)):
        return {"loads": ()}
    weights = np.diag(np.sum(forms, axis=0))
    variances = np.divide(1, weights, out=1e-6 * loop.scales**2, where=weights > 0)
    trigger = _loads(loop, forms, np.diag(variances))
    trigger |= {"worth": as_rows(np.sum(trigger["loads"], axis=0)), "unseen": (0.0,) * len(forms)}
    if not planned.required_rate:
        trigger["income"] = min(planned.mean_harvest, 1 / plants)
    return trigger


def _limit_forms(loop: ControlLoop, planned: PlantPlan) -> list[Floats]:
    axes = dict(zip(planned.best_rms, loop.parts.plant, strict=False))
    return [np.diag(axes[name]) / limit**2 for name, limit in planned.max_rms.items()]


def _loads(loop: ControlLoop, forms: list[Floats], usual: Floats) -> dict[str, Any]:
    inferred = _regression(loop.sent, usual)
    unseen = usual - inferred @ loop.sent @ usual
    return {
        "loads": tuple(as_rows(inferred.T @ form @ inferred) for form in forms),
        "unseen": tuple(float(np.sum(form * unseen)) for form in forms),
    }


def _regression(signal: Floats, covariance: Floats) -> Floats:
    """Return the map from a signal to the mean of ξ, given that signal."""
    deviations, correlation = correlations(signal @ covariance @ signal.T)
    inverse = np.linalg.pinv(correlation, 1e-12, hermitian=True) / np.outer(deviations, deviations)
    return covariance @ signal.T @ inverse


def _never_negative(form: Floats, spread: Floats) -> Floats:
    """Make a form positive, or a packet might seem to do harm and the state be left to grow."""
    deviations, correlation = correlations(spread)
    variances, axes = np.linalg.eigh(correlation)
    root = deviations[:, None] * axes * np.sqrt(variances.clip(1e-12))
    weights, directions = np.linalg.eigh(root.T @ form @ root)
    weights = np.maximum(weights, _BACKGROUND * np.abs(weights).max())
    back = np.linalg.solve(root.T, directions)
    return back * weights @ back.T
