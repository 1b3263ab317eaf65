"""`fleet` under `compact` as a plain numba script: what one would write in place of `simulate`.

It has the same slot and policy, and takes its starting prices from racnet's plan. It keeps three
means, and has no verdicts, digest or rows. It prints them and its slots in a second, as JSON.
"""

import argparse
import json
from time import perf_counter

import numpy as np
from numba import njit
from numpy.typing import NDArray

from racnet.analysis import plan
from racnet.core import load_scenario

Q_C, OVERHEAR, MEAN_GAIN, MIDPOINT, SLOPE = 0.25, 0.9, 2.0, 1.5, 3.0
CAPACITY, PRICED_BELOW, NU_STEP, NU_LIMIT = 100.0, 20.0, 0.03, 5.0


@njit
def run(slots: int, plants: NDArray[np.float64], rng: np.random.Generator) -> tuple[float, ...]:
    """Return the reception rate and the mean square of a plant, and the cost of all."""
    a_open, a_closed, harvest, target, planned_nu, phi, mean_z = plants.copy()
    count, nu = len(target), planned_nu.copy()
    x, q, z, battery = np.zeros(count), np.zeros(count), np.zeros(count), np.full(count, CAPACITY)
    sent, senders = np.zeros(count, np.bool_), np.zeros(count, np.int64)
    survived, factor = np.zeros(count, np.bool_), np.zeros(count)
    # What each sensor last heard from each other one, and its sum and product over them.
    phis = np.outer(np.ones(count), phi)
    shares = np.outer(np.ones(count), 1 - Q_C * mean_z)
    price, clear = phi.sum() - phi, shares[0].prod() / shares[0]
    received = squares = cost = 0.0
    for _ in range(slots):
        sending = 0
        for i in range(count):
            q[i] = 1 / (1 + np.exp(-SLOPE * (rng.exponential(MEAN_GAIN) - MIDPOINT)))
            beta = NU_LIMIT * planned_nu[i] * max(PRICED_BELOW - battery[i], 0) / (PRICED_BELOW - 1)
            wanted = (nu[i] * q[i] - Q_C * price[i] / (1 - Q_C * mean_z[i]) - beta) / 2
            z[i] = min(max(wanted, 0.0), 1.0) if battery[i] >= 1 else 0.0
            sent[i] = rng.random() < z[i]
            senders[sending], survived[sending], factor[i] = i, True, a_open[i]
            sending += sent[i]
        for first in range(sending):
            for second in range(first):
                if rng.random() < Q_C:
                    survived[first] = survived[second] = False
        for place in range(sending):
            if not survived[place]:
                continue
            i = senders[place]
            if rng.random() < q[i]:
                factor[i] = a_closed[i]
                received += 1
            share = 1 - Q_C * mean_z[i]
            for j in range(count):
                if not sent[j] and rng.random() < OVERHEAR:
                    price[j] += phi[i] - phis[j, i]
                    clear[j] *= share / shares[j, i]
                    phis[j, i], shares[j, i] = phi[i], share
        for i in range(count):
            s = min(target[i] / clear[i], 1.0)
            phi[i] = nu[i] * s
            stepped = nu[i] + NU_STEP * planned_nu[i] * (s - z[i] * q[i])
            nu[i] = min(max(stepped, 0.0), NU_LIMIT * planned_nu[i])
            mean_z[i] += (z[i] - mean_z[i]) * target[i] / 20
            squares += x[i] ** 2
            cost += z[i] ** 2
            x[i] = factor[i] * x[i] + rng.standard_normal()
            battery[i] = min(battery[i] - sent[i] + (rng.random() < harvest[i]), CAPACITY)
    return received / slots / count, squares / slots / count, cost / slots


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=8)
    parser.add_argument("--slots", type=int, default=1_000_000)
    options = parser.parse_args()
    scenario = load_scenario("fleet", plants=options.plants, policy="compact")
    rows = [
        (
            keys.a_open[0][0],
            keys.a_closed[0][0],
            p.mean_harvest,
            p.target_rate,
            p.nu,
            p.phi,
            p.mean_z,
        )
        for keys, p in zip(scenario.plants, plan(scenario).plants, strict=True)
    ]
    plants, rng = np.array(rows).T.copy(), np.random.default_rng(0)
    run(1, plants, rng)  # this compiles it
    began = perf_counter()
    rate, square, cost = run(options.slots, plants, rng)
    speed = options.slots / (perf_counter() - began)
    print(json.dumps({"rate": rate, "square": square, "cost": cost, "slots_per_second": speed}))


if __name__ == "__main__":
    main()
