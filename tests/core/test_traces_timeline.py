import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from racnet.core.readers.trace.timeline import Timeline

EDGES, VALUES = np.array([0.0, 1, 3, 4]), np.array([10.0, 20, 30])


@pytest.mark.parametrize(
    ("at_end", "expected"),
    [("repeat", [20, 30, 10, 20]), ("hold", [20, 30, 30, 30]), ("error", [20, 30, 30, 30])],
)
def test_offset_and_end_rule(at_end, expected):
    assert Timeline(EDGES, VALUES, 2.0, at_end).at(np.arange(4.0)).tolist() == expected


@pytest.mark.parametrize(("slot_seconds", "per_sample"), [(0.01, 10), (0.1, 3), (0.007, 1)])
def test_a_slot_on_an_edge_takes_the_sample_that_starts_there(slot_seconds, per_sample):
    timeline = Timeline(np.arange(98) * round(slot_seconds * per_sample, 9), np.arange(97.0))
    slots = np.concatenate([np.arange(50_000), 10**9 + np.arange(1000)])
    assert np.array_equal(timeline.at(slots * slot_seconds), slots // per_sample % 97)


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(
    samples=st.lists(st.tuples(st.integers(1, 5), st.integers(-9, 9)), min_size=1, max_size=6),
    offset=st.integers(0, 20),
    at_end=st.sampled_from(["repeat", "hold"]),
)
def test_integral_is_the_sum_of_what_is_held(samples, offset, at_end):
    lengths, values = np.array(samples, float).T
    timeline = Timeline(np.append(0, lengths.cumsum()), values, offset, at_end)
    seconds = np.arange(200) / 2
    assert timeline.integral(seconds + 0.5) == pytest.approx(timeline.at(seconds).cumsum() / 2)


def test_with_values_integrates_the_new_values():
    timeline = Timeline(EDGES, VALUES)
    assert timeline.integral(np.array([4.0])) == 80
    assert timeline.with_values(VALUES * 2).integral(np.array([4.0])) == 160
