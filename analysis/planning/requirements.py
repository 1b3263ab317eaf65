"""What a loop must keep, and the rate of independent receptions that keeps it.

Rates here are shares of the plant's samples, and a slot is one of its periods.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Floats
from ...core.errors import BadKey
from ...core.models.control_loop import ControlLoop
from ...core.models.scaling import spectral_radius
from ...core.profiles import PROFILES
from ...core.scenario.plant import Plant
from .lyapunov import Certificate, certify, in_units
from .moments import Moments, Steady, least_rate

# A plant that states nothing is held to this many times the RMS of a perfect link.
DEFAULT_SLACK = 2.0
# A state that moves less than this, for its scale, only shows rounding.
_STILL = 1e-7


@dataclass(frozen=True, eq=False)
class Requirement:
    """Limits on the RMS of states, or a bound on mean V that follows from a decay, or both."""

    moments: Moments | None
    """None for a loop without a linear model, of which the plan can rule nothing out."""
    states: list[str]
    limits: dict[str, float]
    by_default: bool
    """Whether the limits are racnet's, since the plant states nothing."""
    judged_on_v: bool
    certificate: Certificate
    """Without a decay it is only a measure of the loop: V, and its mean at the required rate."""
    decay: float
    rate: float
    is_bound: bool = False
    """Whether its moments are only upper bounds, as for a filter at the controller."""

    def steady(self, rate: float) -> Steady | None:
        """Return the moments for independent receptions, or None if infinite or unknown."""
        return self.moments and self.moments.independent(rate)

    @property
    def critical_rate(self) -> float | None:
        return self.moments and self.moments.critical_rate

    @cached_property
    def best_rms(self) -> dict[str, float | None]:
        return self.rms(self.steady(1.0))

    def rms(self, steady: Steady | None) -> dict[str, float | None]:
        if steady is None or not self.moments:
            return dict.fromkeys(self.states)
        return dict(_rms(self.states, self.moments, steady))

    def load(self, steady: Steady | None) -> float:
        """Return the greatest mean square as a share of what is allowed. None is infinite."""
        if steady is None or not self.moments:
            return np.inf if self.moments else 0.0
        return max(self._means(self.moments.mean_squares(steady), steady.covariance), default=0.0)

    @cached_property
    def holds_without_packets(self) -> bool:
        """Whether it holds with no packets. It may although a few fail: a held input goes stale."""
        return self.load(self.steady(0.0)) <= 1

    def settling_slots(self, rate: float) -> float | None:
        """Return s, such that n slots from rest read lower than the long run by the share s / n."""
        steady, shortfall = self.steady(rate), self.moments and self.moments.settling(rate)
        if steady is None or shortfall is None:
            return None
        both = [self._means(np.diag(each), each) for each in (shortfall, steady.covariance)]
        means = zip(*both, strict=True)
        return max((short / mean for short, mean in means if mean > 0), default=0.0)

    def _means(self, squares: Floats, covariance: Floats) -> list[float]:
        """Return each limited mean square as a share of what is allowed."""
        means = _loads(self.states, self.limits, squares)
        lyapunov, _, bound, _ = self.certificate
        return (
            [*means, _mean_v(lyapunov, covariance) / bound] if self.judged_on_v and bound else means
        )


def requirement_of(plant: Plant, loop: ControlLoop, needs_rate: bool) -> Requirement:
    """Return the requirement by the loop's linear model, or else by what the plant states."""
    _check_code(plant, loop)
    if plant.is_modelled:
        try:
            with plant.as_linearised():
                return _modelled(plant, loop)
        except BadKey as error:
            if not (plant.code or plant.controller):
                raise
            if not plant.required_rate:
                hint = "That is by a linear model: to run it regardless, state a required_rate"
                raise BadKey(error.key, f"{error.explanation}. {hint}") from None
    if needs_rate and not plant.required_rate:
        theirs = ", give a k or lqr that describes your controller" if plant.has_matrices else ""
        others = sorted(name for name, profile in PROFILES.items() if not profile.needs_rate)
        why = f" The {plant.brief_failure}." if plant.brief_failure else ""
        raise BadKey(
            "required_rate",
            "is missing, and this loop has no linear model to work it out from; state the "
            f"share of slots in which a packet must arrive{theirs}, or choose a policy that needs "
            f"no rate: {', '.join(others)}.{why}",
        )
    return _stated(plant, loop)


def least_possible_rate(loop: ControlLoop) -> float:
    """Return 1 − 1 / ρ(A)², under which no controller keeps the mean square bounded."""
    radius = spectral_radius(loop.plain.a_driven[: loop.order, : loop.order])
    return 1 - 1 / radius**2 if radius > 1 + 1e-9 else 0.0


def _check_code(plant: Plant, loop: ControlLoop) -> None:
    found = plant.linearisation
    if found and not found.can_set_state and (loop.plain.noise.any() or plant.start.any()):
        raise BadKey(
            "fmu",
            f"{found.failure}, so it can take no noise and no initial_state; name all its states, "
            "or set noise = 0 and let it make its own",
        )
    has_gain = plant.controller or (plant.k and not loop.estimates)
    if not plant.has_matrices and (not has_gain or (loop.outputs and loop.outputs.at_sensor)):
        raise BadKey(
            next(iter(plant.code_names().keys() - {"policy", "controller"})),
            f"{(found and found.failure) or ''}\nWithout a linear model there can be no LQR, "
            "filter or prediction; mend it, check `states`, `inputs` and `equilibrium`, or give "
            "a and b",
        )


def _modelled(plant: Plant, loop: ControlLoop) -> Requirement:
    moments, states = Moments(loop), plant.state_names
    limits = _limits(plant, loop, moments)
    rate = moments.critical_rate
    if limits:

        def holds(rate: float) -> bool:
            steady = moments.independent(rate)
            return bool(steady) and max(_loads(states, limits, moments.mean_squares(steady))) <= 1

        rate = max(rate, least_rate(holds))
    if plant.decay is None:
        certificate, decay = _measure(plant, loop, moments, limits, rate)
    else:
        decay, certificate = plant.decay, _certificate(plant, loop, moments, plant.decay)
        rate = max(rate, certificate.required_rate) if limits else certificate.required_rate
    by_default, judged_on_v = plant.has_no_requirement, plant.decay is not None
    rate = _stated_ratio(plant, loop) or rate
    is_bound = loop.sends_outputs and not plant.required_rate
    return Requirement(
        moments, states, limits, by_default, judged_on_v, certificate, decay, rate, is_bound
    )


def _stated(plant: Plant, loop: ControlLoop) -> Requirement:
    """Without a linear model, all that is known is what the plant states."""
    if plant.decay is not None:
        raise BadKey("decay", "needs a linear model of the loop; state max_rms in its place")
    rate, scales = _stated_ratio(plant, loop), loop.scales[: loop.plain.states]
    measure = Certificate(np.diag(scales**-2), rate, float(len(scales)), None)
    limits, decay = dict(plant.max_rms or {}), 1 - (rate or 0.1) / 2
    return Requirement(None, plant.state_names, limits, False, False, measure, decay, rate)


def _stated_ratio(plant: Plant, loop: ControlLoop) -> float:
    return min((plant.required_rate or 0.0) * loop.clock.period, 1.0)


def _rms(states: list[str], moments: Moments, steady: Steady) -> dict[str, float]:
    return dict(zip(states, np.sqrt(moments.mean_squares(steady).clip(0)).tolist(), strict=True))


def _loads(states: list[str], limits: dict[str, float], squares: Floats) -> list[float]:
    by_name = dict(zip(states, squares.tolist(), strict=False))
    return [by_name[name] * limit**-2 for name, limit in limits.items()]


def _mean_v(lyapunov: Floats, covariance: Floats) -> float:
    return float(np.trace(lyapunov @ covariance[: len(lyapunov), : len(lyapunov)]))


def _certificate(plant: Plant, loop: ControlLoop, moments: Moments, decay: float) -> Certificate:
    """Any loop is held to the bound that the decay gives the paper's loop on the same plant."""
    given = plant.given_lyapunov(loop.plain.states)
    if loop.is_plain:
        return certify(loop.plain, moments, decay, given)
    found = certify(loop.plain, Moments(loop.simplified()), decay, given)

    def mean_v(rate: float) -> float:
        covariance = moments.covariance(rate)
        return np.inf if covariance is None else _mean_v(found.lyapunov, covariance)

    if found.bound and mean_v(1.0) > found.bound:
        raise BadKey(
            "decay",
            f"bounds mean V by {found.bound:.4g}, and with its filter, delay or lost commands this "
            f"loop has {mean_v(1.0):.4g} on a perfect link; give a decay nearer to 1, or max_rms",
        )
    rate = least_rate(lambda rate: mean_v(rate) <= (found.bound or 1e300))
    return found._replace(required_rate=rate, theta_min=None)


def _limits(plant: Plant, loop: ControlLoop, moments: Moments) -> dict[str, float]:
    if (
        spectral_radius(loop.plant.a_closed) > 1 - 1e-10
        or (steady := moments.independent(1.0)) is None
    ):
        raise _why_unstable(plant, loop)
    best = _rms(plant.state_names, moments, steady)
    if plant.has_no_requirement:
        moving = zip(best.items(), moments.scales, strict=False)
        return {name: DEFAULT_SLACK * rms for (name, rms), scale in moving if rms > _STILL * scale}
    for name, limit in (plant.max_rms or {}).items():
        if limit < best[name]:
            place = plant.state_names.index(name)
            sampled = steady.covariance[place, place] ** 0.5
            between = f" between its samples ({sampled:.4g} at them)" if sampled < limit else ""
            raise BadKey(
                f"max_rms.{name}",
                f"is {limit:g}, and even a perfect link gives an RMS of {best[name]:.4g}{between}; "
                f"allow more, or change the controller or {_sampling_keys(plant)}",
            )
    return dict(plant.max_rms or {})


def _sampling_keys(plant: Plant) -> str:
    return "its period_seconds or window_seconds" if plant.period_seconds else "run.slot_seconds"


def _why_unstable(plant: Plant, loop: ControlLoop) -> BadKey:
    radius = spectral_radius(loop.plant.a_closed)
    if radius < 1 - 1e-10 and loop.command_loss:
        return BadKey(
            "command_loss",
            f"is {loop.command_loss:g}, at which the loop is mean-square unstable even if every "
            'packet arrives; lower it, or try on_loss = "hold"',
        )
    key, hint = "k", "mend it (the command is u = -k x)"
    if any(loop.delay) and spectral_radius(loop.plain.a_closed) < 1:
        key = "delay_seconds" if plant.delay_seconds else "window_seconds"
        hint = 'shorten it, lower the gain, or set on_loss = "predict"'
    elif plant.lqr and not plant.k:
        key, hint = "lqr.q", "mend it to weigh each state that drifts"
    elif plant.a_closed:
        key, hint = "a_closed", "mend it"
    cause = "the closed loop is itself unstable, with no packet lost"
    return BadKey(key, f"{cause} (spectral radius {radius:.6g}); {hint}")


def _measure(
    plant: Plant, loop: ControlLoop, moments: Moments, limits: dict[str, float], rate: float
) -> tuple[Certificate, float]:
    """Return V as the sum of the limited squares still to come, and the decay of its mean.

    So V is greatest where a loss does most harm, and policies that are written in terms of a bound
    tr(PC) / (1 − ρ) have one.
    """
    critical, shown, states = moments.critical_rate, loop.plain.states, plant.state_names
    safe = min(max(rate, 1.03 * critical, critical and 1e-4), (max(rate, critical) + 1) / 2)
    if not safe and moments.cost_to_go(safe, np.eye(loop.states)) is None:
        safe = 1e-4  # an input that is held for ever has no finite cost to go
    weights = np.zeros(loop.states)
    weights[: len(states)] = [limits.get(name, np.inf) ** -2 for name in states]
    weights *= loop.scales**2
    stage = np.diag(weights + 1e-3 * (weights.max(initial=0) or 1))
    scaled, covariance = moments.cost_to_go(safe, stage), moments.covariance(safe)
    if scaled is None or covariance is None:  # it is stable at this rate, so rounding is to blame
        cause = "has entries so far apart in size that the loop's mean squares are lost in rounding"
        raise BadKey("a_open" if plant.a_open else "a", cause, "check them, and their units")
    lyapunov = np.eye(1)
    if shown > 1:
        lyapunov = in_units(scaled[:shown, :shown], loop.scales[:shown], loop.plain.noise)
    bound = _mean_v(lyapunov, covariance)
    decay = 1 - np.trace(lyapunov @ loop.plain.noise) / bound if bound else 0.5
    return Certificate(lyapunov, rate, bound, None), float(np.clip(decay, 1e-9, 1 - 1e-12))
