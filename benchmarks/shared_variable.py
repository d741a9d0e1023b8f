"""One density in 300 and in 3,000 balances, under a 4 GB cap: python -m benchmarks.shared_variable

The figure is a heat's processor time, with the density sound and with it 20 sigmas off.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.support.plants import one_heat, plant_of, suspects


def seconds(count: int, error: float) -> float:
    resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
    rng, names = np.random.default_rng(0), [f"{kind}{i}" for kind in "mv" for i in range(count)]
    variables = {"density": {"sigma": 0.01}} | {name: {"sigma": 0.1} for name in names}
    equations = {f"line{i}": f"m{i} = density * v{i}" for i in range(count)}
    read = rng.normal(np.tile(rng.uniform(5, 15, count), 2), 0.1).tolist()
    readings = dict(zip(names, read, strict=True)) | {"density": 1 + error}
    plant, times = plant_of({"variables": variables, "equations": equations}), []
    for _ in range(3):
        started = time.process_time()
        result = one_heat(plant, readings)
        times.append(time.process_time() - started)
    assert abs(result.variables["density"].value - 1) < 0.003
    assert ("density" in suspects(result)) == bool(error)
    return min(times)


def ratios(tell=lambda line: None) -> dict[str, float]:
    found = {}
    with ProcessPoolExecutor(1) as pool:
        for label, error in (("sound", 0.0), ("wrong", 0.2)):
            small, large = pool.map(seconds, (300, 3000), (error, error))
            tell(f"{label}: {small:.3f} s and {large:.3f} s, ratio {large / small:.1f}")
            found[f"a {label} variable in 3,000 equations / in 300"] = large / small
    return found


if __name__ == "__main__":
    ratios(print)
