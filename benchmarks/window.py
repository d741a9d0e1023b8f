"""The least-squares window solve beside a prebuilt IPOPT, on the first paper's model.

    python -m benchmarks.window

Both start from the readings and the nominal parameters, and neither is timed while it is built.
The peer gets exact second derivatives, unknowns scaled in sigmas, and IPOPT's default tolerance.
"""

import time
import timeit
from functools import partial

import numpy as np

from tests.support import peers
from tests.support.plants import bundled
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.solving.window import Window, solve_window
from trueheat.simulation.papers import first_heat

# How close the answers must be, in sigmas.
EQUAL = 1e-3


def best_times(*functions):
    """Taken in turns, so that a busy moment costs each the same."""
    numbers = [max(1, int(0.05 / timeit.timeit(function, number=1))) for function in functions]
    rounds = [
        [
            timeit.timeit(f, timer=time.process_time, number=n) / n
            for f, n in zip(functions, numbers, strict=True)
        ]
        for _ in range(9)
    ]
    return np.min(rounds, axis=0)


def ours(balances, drift, y):
    count = len(y)
    window = Window(y, np.tile(peers.SIGMA, (count, 1)), y, np.tile(peers.NOMINAL, (count, 1)))
    arrival = Gaussian(peers.NOMINAL, np.diag(peers.PRIOR**2))
    return partial(solve_window, balances, window, arrival, drift**2)


def main():
    plant, rng = bundled("francken"), np.random.default_rng(1)
    print("parameters     heats  trueheat ms  IPOPT ms  ratio  largest difference, sigmas")
    for label, drift in (("constant", None), ("random walk", plant.effects.drift)):
        for count in (10, 100, 1000):
            true = [
                list(first_heat(rng, 1.03 * peers.NOMINAL).values.values()) for _ in range(count)
            ]
            y = true + peers.SIGMA * rng.normal(size=(count, 7))
            mine = ours(plant.balances, np.zeros(3) if drift is None else drift, y)
            peer = partial(peers.francken_window(count, drift), y)
            found, (x, a) = mine().window, peer()
            gap = max(
                np.abs((found.x - x) / peers.SIGMA).max(),
                np.abs((found.theta[-1] - a) / peers.PRIOR).max(),
            )
            assert gap < EQUAL, gap
            fast, slow = 1000 * best_times(mine, peer)
            print(f"{label:13} {count:6} {fast:12.3f} {slow:9.2f} {slow / fast:6.1f}  {gap:.0e}")


if __name__ == "__main__":
    main()
