"""A phosphorus limit against fixed basicities, over several simulated shops.

python -m benchmarks.phosphorus [SEEDS]
"""

import sys

import numpy as np

from trueheat import load_plant
from trueheat.simulation.phosphorus import keep_limit


def main(seeds: int) -> None:
    runs = [keep_limit(load_plant("bof"), seed).figures for seed in range(1, seeds + 1)]
    for name in runs[0]["within_limit"]:
        kept, lime, hits = (
            [run[key][name] for run in runs]
            for key in ("within_limit", "lime_kg_per_t", "hit_rate")
        )
        print(
            f"{name:13} within the limit {np.mean(kept):.3f} {np.round(kept, 3)}  "
            f"lime {np.mean(lime):.1f} kg/t  carbon and temperature hit {np.mean(hits):.3f}"
        )
    effects = [effect for run in runs for effect in run["scrap"].values()]
    covered = sum(abs(it["learnt"] - it["true"]) <= 1.96 * it["sigma"] for it in effects)
    print(f"95 % intervals cover {covered} of {len(effects)} scrap effects")
    for key in ("metallic", "cooling"):
        errors = np.array(
            [
                [it["learnt"] - it["true"] for name, it in run["scrap"].items() if key in name]
                for run in runs
            ]
        )
        print(f"RMS error of {key}: {np.sqrt(np.mean(errors**2)):.3g}", end=", ")
        print(f"and between the types {np.sqrt(errors.var(axis=1, ddof=1).mean()):.3g}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 4)
