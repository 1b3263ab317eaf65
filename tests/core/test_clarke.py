"""Fading with a Doppler shift, against the closed forms of Clarke's model."""

from itertools import islice

import numpy as np
import pytest
from scipy import special, stats

from racnet.core import InputError, load_scenario
from racnet.core.models.fading import scattered_field
from racnet.core.streams import Purpose, stream
from racnet.orchestrator import simulate
from support import PUMP

SLOT = 0.01


def scenario_with(**channel):
    return load_scenario({"run": {"slots": 50}, "plants": [PUMP | {"channel": channel}]})


def gains(plant=0, chunks=500, **keys):
    channel = scenario_with(**keys).plants[0].channel
    draws = channel.draw(stream(0, Purpose.FADING, plant), SLOT)
    return np.concatenate(list(islice(draws, chunks)))


@pytest.mark.parametrize("hertz", [2, 30, 170])
def test_the_field_has_the_correlation_j0_at_every_lag(hertz):
    field = np.hstack(list(islice(scattered_field(stream(0, Purpose.FADING), hertz * SLOT), 300)))
    lags = np.arange(1, min(round(4 / (hertz * SLOT)), 200) + 1)
    for part in field:
        found = [np.mean(part[lag:] * part[:-lag]) for lag in lags]
        assert found == pytest.approx(special.j0(2 * np.pi * hertz * SLOT * lags), abs=0.03)


@pytest.mark.parametrize("level", [0.3, 1.0])
def test_rayleigh_crosses_a_level_and_stays_under_it_as_rice_found(level):
    """The level is of the amplitude, over its root mean square."""
    under = gains(doppler_hz=2, mean_gain=1) < level**2
    fades = np.count_nonzero(under[1:] & ~under[:-1])
    rate = np.sqrt(2 * np.pi) * 2 * level * np.exp(-(level**2))
    assert fades / (len(under) * SLOT) == pytest.approx(rate, rel=0.03)
    assert under.sum() * SLOT / fades == pytest.approx(-np.expm1(-(level**2)) / rate, rel=0.03)


@pytest.mark.parametrize(
    ("keys", "law"),
    [({}, stats.expon(scale=2)), ({"model": "rician", "k_factor": 4}, stats.ncx2(2, 8, scale=0.2))],
)
def test_the_gain_keeps_its_law_and_links_are_independent(keys, law):
    first, second = (gains(plant, 200, doppler_hz=10, **keys) for plant in (0, 1))
    assert stats.kstest(first, law.cdf).statistic < 0.01
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.02


def test_the_plan_is_told_of_its_memory():
    moving, slow = (
        scenario_with(**keys).plants[0].channel
        for keys in ({"doppler_hz": 50}, {"correlation": 0.9})
    )
    assert moving.has_memory and slow.has_memory


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"doppler_hz": 2, "correlation": 0.5}, "doppler_hz: .* remove one of the two"),
        ({"doppler_hz": 0}, "doppler_hz"),
        ({"doppler_hz": 2, "model": "lognormal"}, "doppler_hz: unknown key"),
    ],
)
def test_it_is_refused_where_it_means_nothing(keys, message):
    with pytest.raises(InputError, match=message):
        scenario_with(**keys)


def test_a_runs_folder_replays_it():
    first = simulate(scenario_with(doppler_hz=2))
    assert simulate(first.folder, record=False).digest == first.digest
