"""How well faulty sensors are named on Serth and Heenan's steam network.

python -m benchmarks.gross_errors [SHARE OF THE RECORDS]
"""

import sys

import numpy as np

from tests.support.plants import one_heat, run, steam_network, steam_readings, suspects

LOSSES = ("least_squares", "huber", "fair", "contaminated", "lorentzian", "correntropy")


def size(rng, low, high):
    return rng.uniform(low, high) * rng.choice([-1, 1])


def defaults(rng, share):
    plant, flows = steam_network()
    streams = list(enumerate(plant.balances.names))
    found = [
        (name, suspects(one_heat(plant, steam_readings(plant, flows, rng, [(i, size(rng, 5, 9))]))))
        for i, name in streams * round(400 * share)
    ]
    print(f"one error of 5 to 9 sigmas, {len(found)} single records")
    print(f"  named: {np.mean([name in named for name, named in found]):.3f}")
    print(f"  named, and no other: {np.mean([named == {name} for name, named in found]):.3f}")
    clean = [steam_readings(plant, flows, rng) for _ in range(round(8000 * share))]
    print(f"alarms on {len(clean)} clean records")
    print(f"  each alone: {np.mean([bool(suspects(one_heat(plant, row))) for row in clean]):.3f}")
    print(f"  in a row: {np.mean([bool(suspects(result)) for result in run(plant, clean)[1]]):.3f}")
    lasting = []
    for i, name in streams * max(round(25 * share), 10):
        error = [(i, size(rng, 5, 9))]
        rows = [steam_readings(plant, flows, rng, error) for _ in range(20)]
        lasting.append(name in suspects(run(plant, rows)[1][-1]))
    print(f"a lasting bias, named in record 20 of {len(lasting)} runs: {np.mean(lasting):.3f}")


def losses(rng, records):
    """After 40 sound records. Errors fall on streams whose test has a quarter of their variance."""
    plant, flows = steam_network()
    names, sigma = plant.balances.names, plant.balances.sigma
    exact = one_heat(plant, dict(zip(names, flows, strict=True))).variables
    checked = [i for i, name in enumerate(names) if 1 - (exact[name].sigma / sigma[i]) ** 2 > 0.25]
    plants = {loss: steam_network(loss=loss, procedure="one_step")[0] for loss in LOSSES}
    plants["default"] = plant
    sound = [steam_readings(plant, flows, rng) for _ in range(40)]
    states = {label: run(one, sound)[0] for label, one in plants.items()}
    print(f"\nshare named / sound sensors blamed / RMS error in sigmas; {records} records each")
    print("| Errors | Sigmas |", " | ".join(plants), "|")
    ratios = []
    for count in (1, 2, 3, 4):
        for sigmas in (3, 5, 10, 20, 30):
            faulty = []
            for _ in range(records):
                places = rng.choice(checked, count, replace=False)
                errors = [(i, size(rng, sigmas, sigmas)) for i in places]
                faulty.append(
                    ({names[i] for i in places}, steam_readings(plant, flows, rng, errors))
                )
            cells, rms = [], {}
            for label, one in plants.items():
                figures = []
                for wrong, readings in faulty:
                    (result,) = run(one, [readings], states[label])[1]
                    values = np.array([v.value for v in result.variables.values()], float)
                    named = suspects(result)
                    squares = np.nanmean(np.square((values - flows) / sigma))
                    figures.append((len(named & wrong) / count, len(named - wrong), squares))
                hit, blamed, squares = np.mean(figures, axis=0)
                rms[label] = squares**0.5
                cells.append(f"{hit:.2f} / {blamed:.1f} / {rms[label]:.1f}")
            ratios += [rms["default"] / rms["contaminated"]] * (count > 1)
            print(f"| {count} | {sigmas} |", " | ".join(cells), "|", flush=True)
    print(f"with several errors, the default's RMS is at most {max(ratios):.2f} of contaminated's")


if __name__ == "__main__":
    share = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
    defaults(np.random.default_rng(1), share)
    losses(np.random.default_rng(2), round(200 * share))
