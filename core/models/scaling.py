"""Finds a typical size for each state, so that results do not depend on the states' units."""

import numpy as np

from ..arrays import Floats

_DOUBLINGS = 40


def state_scales(a_open: Floats, a_closed: Floats, noise: Floats) -> Floats:
    """Return each state's rough RMS on a perfect link. The method works in any units."""
    with np.errstate(all="ignore"):
        shrink = 1.0 if (radius := spectral_radius(a_closed)) < 1 else 2 * radius
        covariance, step = noise, a_closed / shrink
        for _ in range(_DOUBLINGS):
            covariance, step = covariance + step @ covariance @ step.T, step @ step
            if not step.any():
                break
        # A state that the closed loop holds at 0 may still move when packets are lost.
        variances, step = np.diag(covariance), a_open / max(1.0, spectral_radius(a_open))
        for _ in range(len(noise)):
            covariance = step @ covariance @ step.T
            variances = np.maximum(variances, np.diag(covariance) / 100)
    scales = np.sqrt(np.where(np.isfinite(variances) & (variances > 1e-200), variances, 0))
    return _filled_in(scales, np.abs(a_open) + np.abs(a_closed))


def balance(a: Floats) -> Floats:
    """Return powers of 2 for which `rescaled(a)` has rows and columns of like size."""
    from scipy.linalg import matrix_balance

    return matrix_balance(a, permute=False, separate=True)[1][0]


def rescaled(a: Floats, scales: Floats) -> Floats:
    """Return the map a for states that are divided by `scales`."""
    return a * scales / scales[:, None]


def correlations(covariance: Floats) -> tuple[Floats, Floats]:
    """Return the roots of a symmetric matrix's diagonal (1 for 0), and the matrix over them."""
    roots = np.sqrt(np.abs(np.diag(covariance)))
    roots[roots == 0] = 1.0
    return roots, covariance / np.outer(roots, roots)


def spectral_radius(a: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(a)).max())


def _filled_in(scales: Floats, coupling: Floats) -> Floats:
    """Size each state that no noise reaches by the states that it drives, or that drive it."""
    while not scales.all():
        known = scales > 0
        drives = (coupling[known] / scales[known, None]).max(axis=0, initial=0)
        driven = (coupling[:, known] * scales[known]).max(axis=1, initial=0)
        found = np.where(known, 0, np.divide(1, drives, out=driven, where=drives > 0))
        if not found.any():
            found[np.argmin(known)] = 1.0
        scales = scales + found
    return scales
