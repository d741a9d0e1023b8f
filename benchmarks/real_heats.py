"""examples/evraz.toml on EVRAZ's heats: intervals, physical gains, and the cost of a replay.

    python -m benchmarks.real_heats evraz-2021.csv [--speed]

Exits with 1 if the intervals or the gains are off. The data is not part of this project.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support.plants import run
from trueheat import Charge, load_plant, step
from trueheat.cli.history import read_heats

PLANT = Path(__file__).parents[1] / "examples/evraz.toml"
WARM_UP = 200

# Textbook responses at 0.05 %C, worked out by hand and per tonne of metal charged.
HEAT_CAPACITY = 0.9  # MJ/K: 0.92 t of steel and 0.1 t of slag
IRON_BURNING = 24.0  # MJ per Nm3 of oxygen that makes FeO, as most does at the end of a blow
CARBON_PER_NM3 = -(0.05 - 0.01) / (0.25 - 0.01) / 9.33  # %, on the exponential tail
ORE_OXYGEN = 0.194  # Nm3 per kg
TEXTBOOK = {
    ("oxygen", "end_temp"): IRON_BURNING / HEAT_CAPACITY,
    ("oxygen", "end_c"): CARBON_PER_NM3,
    ("ore", "end_temp"): -5.8 / HEAT_CAPACITY,  # MJ/kg to reduce and melt it
    ("ore", "end_c"): ORE_OXYGEN * CARBON_PER_NM3,
}


def coverage(results):
    pairs = [(r.predicted["end_temp"], r.variables["end_temp"].measured) for r in results[WARM_UP:]]
    inside = [abs(known.value - seen) <= 1.96 * known.sigma for known, seen in pairs if seen]
    return float(np.mean(inside))


def responses(plant, state, heat):
    """Per Nm3/t of oxygen and per kg/t of coolant: what-ifs with every set-point held."""
    values = {n: v for n, v in heat.values.items() if n not in (*plant.outputs, "oxygen", "coal")}

    def advise(given):
        charge = Charge(id="if", values=given, aims={"end_c": 0.05, "end_temp": 1640})
        return step(plant, state, charge)[1]

    held = values | {name: setpoint.value for name, setpoint in advise(values).setpoints.items()}
    metal, base, found = held["hot_metal"] + held["scrap"], advise(held).predicted, {}
    for cause in ("oxygen", "ore"):
        more = 0.01 * metal * (1 if cause == "oxygen" else 1e-3)
        moved = advise(held | {cause: held[cause] + more}).predicted
        for output in ("end_temp", "end_c"):
            found[cause, output] = (moved[output].value - base[output].value) / 0.01
    # Textbooks give a coolant's effect at the same end carbon, so with the oxygen made good.
    oxygen = found["ore", "end_c"] / found["oxygen", "end_c"]
    found["ore", "end_temp"] -= oxygen * found["oxygen", "end_temp"]
    return {key: found[key] for key in TEXTBOOK}


def replay_cost(path, times):
    """Heats, seconds and peak MB of the whole command, on the file repeated so many times."""
    with path.open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    with tempfile.TemporaryDirectory() as folder:
        long = Path(folder) / "heats.csv"
        with long.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(
                [header, *([k, *row[1:]] for k, row in enumerate(rows * times))]
            )
        command, start = (
            [sys.executable, "-m", "trueheat", "replay", PLANT, long, "--json"],
            time.time(),
        )
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return len(rows) * times, time.time() - start, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("heats", type=Path)
    parser.add_argument("--speed", action="store_true", help="also time 1 and 10 times the file")
    arguments = parser.parse_args()
    if arguments.speed:
        costs = np.array([replay_cost(arguments.heats, times) for times in (1, 10)])
        for heats, seconds, memory in costs:
            print(f"{heats:.0f} heats: {heats / seconds:.0f} a second, peak {memory:.0f} MB")
        print("ten times the heats: time x {1:.1f}, memory x {2:.2f}".format(*costs[1] / costs[0]))
    plant = load_plant(PLANT)
    heats = list(read_heats(plant, arguments.heats))
    state, results = run(plant, heats)
    solved = np.mean([r.status == "ok" and r.predicted["end_c"].value is not None for r in results])
    covered = coverage(results)
    print(f"{len(results)} heats, {solved:.1%} forecast; 95 % intervals cover {covered:.1%}")
    sound = solved >= 0.99 and 0.92 <= covered <= 0.98
    for key, response in responses(plant, state, heats[-1]).items():
        print(f"{key[1]} to {key[0]}: {response:+.3g}, textbook {TEXTBOOK[key]:+.3g}")
        sound &= 0.5 <= response / TEXTBOOK[key] <= 2
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
