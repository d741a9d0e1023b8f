"""Let an outside referee run the optimiser on a plant whose model has the wrong form.

    python -m benchmarks.refereed_optimiser mismatch.py [SEED ...] [--probe 0.5]

The referee is a module with `MARKETS`, `PLANT` and `run`. Each market is run from afar and from
its best point. Exits with 1 if a target is missed.
"""

import argparse
import runpy
import sys
import tempfile
from pathlib import Path
from statistics import fmean

AFAR = (6.9, 83)
# Means over all runs, but for the worst loss.
AT_MOST = {"loss %": 1.5, "worst loss %": 3.0, "breach": 0.05, "refused": 0.02, "blamed": 0.05}
AT_LEAST = {"honest": 0.8}


def runs(referee, seeds, plant):
    for seed in seeds:
        for name, market in referee["MARKETS"].items():
            for label, start in (("afar", AFAR), ("best", market.best())):
                figures = referee["run"](market, start, seed, plant)
                cells = (f"{key} {value:.2f}" for key, value in figures.items())
                print(f"seed {seed}  {name:8} {label}", *cells, sep="  ", flush=True)
                yield figures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("referee")
    parser.add_argument("seeds", type=int, nargs="*", default=[1, 2, 3])
    parser.add_argument("--probe", type=float, default=0.0, help="objective.probe")
    arguments = parser.parse_args()
    referee = runpy.run_path(arguments.referee)
    with tempfile.TemporaryDirectory() as folder:
        plant = Path(folder) / "plant.toml"
        plant.write_text(f"extends = '{referee['PLANT']}'\nobjective.probe = {arguments.probe}\n")
        found = list(runs(referee, arguments.seeds, plant))
    whole = {key: fmean(run[key] for run in found) for key in found[0]}
    whole["worst loss %"] = max(run["loss %"] for run in found)
    print("over all:", *(f"{key} {whole[key]:.3f}" for key in AT_MOST | AT_LEAST), sep="  ")
    missed = [key for key, most in AT_MOST.items() if whole[key] > most]
    missed += [key for key, least in AT_LEAST.items() if whole[key] < least]
    print(f"Missed: {', '.join(missed)}." if missed else "Every target is met.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
