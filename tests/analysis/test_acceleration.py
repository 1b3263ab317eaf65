"""Anderson's acceleration, on maps whose fixed points are known."""

import numpy as np
import pytest

from racnet.analysis.planning.optimum import Acceleration


def rounds_to_settle(step, point, accelerated):
    acceleration = Acceleration()
    for rounds in range(10_000):
        after = step(point)
        if np.abs(after / point - 1).max() < 1e-12:
            return rounds, after
        point = acceleration.next(point, after) if accelerated else after
    pytest.fail("it did not settle")


def test_it_finds_roots_of_any_size_in_a_tenth_of_the_rounds():
    squares, damping = np.array([2e-12, 3.0, 5e10]), np.array([0.01, 0.03, 0.1])

    def heron(x):
        return x + damping * (squares / x - x)

    start = 3 * np.sqrt(squares)
    (plain, _), (quick, roots) = (rounds_to_settle(heron, start, each) for each in (False, True))
    assert roots == pytest.approx(np.sqrt(squares), rel=1e-9, abs=0)
    assert quick < plain / 10


def test_it_does_not_leap_past_a_kink_for_ever():
    def kinked(x):  # nearly a steady drift, until it is close to 1
        return x * np.exp(-0.01 * np.tanh(150 * np.log(x)) - 1e-5 * np.log(x))

    assert rounds_to_settle(kinked, np.array([3.0]), True)[1] == pytest.approx([1], rel=1e-9)


def test_where_leaps_mislead_it_falls_back_on_plain_rounds():
    def fading(x):  # the pull towards 1 weakens with distance, so a secant points away from it
        distance = np.log(x)
        return x * np.exp(-0.75 * distance / (1 + (15 * distance) ** 2) ** 0.75 - 1e-3 * distance)

    assert rounds_to_settle(fading, np.array([3.0]), True)[1] == pytest.approx([1], rel=1e-9)
