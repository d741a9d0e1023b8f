"""Which sensor is blamed for a bias of 15 heats that begins after 40 sound ones.

python -m benchmarks.lookalikes
"""

from dataclasses import replace

import numpy as np

from tests.support.plants import bundled, run, steam_network, steam_readings
from trueheat.simulation import papers
from trueheat.simulation.judging import measure, reconcile_all

ONSET, HEATS, SIGMAS, STEP = 40, 55, 7, 0.175


def shares(name, results):
    """Of the faulty heats: the sensor leads a finding; others are blamed and it is not."""
    rows = []
    for result in results[ONSET:]:
        blamed = [f.names for f in result.findings if f.kind in ("gross_error", "bias")]
        missed = bool(blamed) and not any(name in names for names in blamed)
        rows.append((any(names[0] == name for names in blamed), missed))
    return np.mean(rows, axis=0)


def converter(plant, name, seed):
    rng = np.random.default_rng(seed)
    error = {name: SIGMAS * plant.spec.variables[name].sigma * rng.choice([-1, 1])}
    truths = papers.first_drift(rng)[:HEATS]
    truths[ONSET:] = [replace(truth, errors=error) for truth in truths[ONSET:]]
    return shares(name, reconcile_all(plant, measure(plant, truths, rng)))


def network(plant, flows, load, seed):
    rng, i = np.random.default_rng(seed), seed % len(flows)
    error = SIGMAS * rng.choice([-1, 1])
    if load == "steps, and the sensor stays":
        error = -STEP * flows[i] / plant.balances.sigma[i]
    rows = []
    for k in range(HEATS):
        factor = rng.uniform(0.9, 1.1) if load == "varies" else 1 + STEP * (k >= ONSET)
        rows.append(steam_readings(plant, flows * factor, rng, [(i, error)] * (k >= ONSET)))
    return shares(plant.balances.names[i], run(plant, rows)[1])


def main():
    print("share of the faulty heats: named first, only others blamed")
    plant = bundled("francken")
    for name in ("x1", "x2", "x3", "x4", "x5", "x6"):
        runs = [converter(plant, name, seed) for seed in range(1000, 1060)]
        print(f"  francken, {name}:", np.mean(runs, axis=0).round(3), flush=True)
    plant, flows = steam_network()
    for load in ("varies", "steps", "steps, and the sensor stays"):
        runs = [network(plant, flows, load, seed) for seed in range(1000, 1280)]
        print(f"  steam network, the load {load}:", np.mean(runs, axis=0).round(3), flush=True)


if __name__ == "__main__":
    main()
