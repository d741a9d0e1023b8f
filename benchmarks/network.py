"""How one heat's cost grows with a flow network, with every sigma and test worked out.

    python -m benchmarks.network

Each size runs in a process of its own. Memory is the growth of its peak resident size from
before the plant is built to after the heat. A tenth of the streams is not measured.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.support.plants import PLAIN, grid_network, one_heat, plant_of


def measure(streams):
    small, readings = grid_network(200, np.random.default_rng(0))
    one_heat(plant_of(small), readings)
    document, readings = grid_network(streams, np.random.default_rng(1))
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    plant = plant_of(document, PLAIN)
    figures = [time.process_time() - start]
    for one in (plant, plant_of(document)):
        times = []
        for _ in range(5):
            start = time.process_time()
            result = one_heat(one, readings)
            times.append(time.process_time() - start)
        assert (
            sum(variable.sigma is not None for variable in result.variables.values())
            > 0.98 * streams
        )
        figures.append(min(times))
    return np.array(
        [*figures, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024]
    )


def main():
    rows = {}
    for streams in (500, 5000):
        with ProcessPoolExecutor(1) as pool:
            rows[f"{streams} streams"] = pool.submit(measure, streams).result()
    rows["ratio"] = rows["5000 streams"] / rows["500 streams"]
    print(f"{'':13}{'load, s':>10}{'least squares, s':>18}{'defaults, s':>13}{'memory, MB':>12}")
    for label, (load, plain, default, memory) in rows.items():
        print(f"{label:13}{load:10.3f}{plain:18.3f}{default:13.3f}{memory:12.1f}")


if __name__ == "__main__":
    main()
