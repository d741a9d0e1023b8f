"""Let an outside referee close the loops on plants with lags and habits that no file states.

    python -m benchmarks.refereed_loops loops.py [SEED ...]

The referee is a module with `CASES`, `PROCESSES`, `source_of` and `run`, which also steers by a
plain law on the readings. Exits with 1 if a target is missed.
"""

import argparse
import runpy
import sys
import tempfile
from pathlib import Path

from trueheat import load_plant
from trueheat.simulation.dynamic.robustness import robustness

MORE_OVERSHOOT, MORE_IAE, BLAMED = 2.0, 1.25, 0.02
# The share of its range by which the input of a loop that must hold may end up from its start.
HELD = 0.01


def beside_plain(referee, name, field, seed, source, most_iae=MORE_IAE):
    ours, plain = (referee["run"](name, field, seed, it) for it in (source, None))
    ratio = ours["IAE"] / plain["IAE"]
    met = ours["overshoot"] <= plain["overshoot"] + MORE_OVERSHOOT and ratio <= most_iae
    return met and ours["blamed"] <= BLAMED and not ours["silent"], (
        f"overshoot {ours['overshoot']:.2f} (plain {plain['overshoot']:.2f}), IAE {ratio:.2f} of "
        f"plain, blamed {ours['blamed']:.1%}, silent {ours['silent']}"
    )


def held(referee, name, field, seed, source):
    ours = referee["run"](name, field, seed, source)
    start, low, high = next(iter(referee["PROCESSES"][name].inputs.values()))
    moved, warned = ours["last input"] - start, bool(robustness(load_plant(source)).zeros)
    met = warned and abs(moved) <= HELD * (high - low) and not ours["silent"]
    return met, f"check warns: {warned}, input moved by {moved:.2g}, silent {ours['silent']}"


def with_stated_dead_time(referee, seed):
    name = "heated-tank"
    process, field = referee["PROCESSES"][name], next(f for f in referee["CASES"][name] if f.dead)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "stated.toml"
        path.write_text(
            f"extends = '{referee['source_of'](name)}'\n"
            f"sampling.delays.steam.dead_time = {field.dead * process.period}\n"
        )
        return beside_plain(referee, name, field, seed, str(path), most_iae=1.0)


def verdicts(referee, seed):
    for name, fields in referee["CASES"].items():
        judge = beside_plain if referee["PROCESSES"][name].plain else held
        for field in fields:
            yield f"{name}, {field}", *judge(referee, name, field, seed, referee["source_of"](name))
    yield "heated-tank, dead time stated", *with_stated_dead_time(referee, seed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("referee")
    parser.add_argument("seeds", type=int, nargs="*", default=[1, 2, 3])
    arguments, passed = parser.parse_args(), True
    referee = runpy.run_path(arguments.referee)
    for seed in arguments.seeds:
        for case, met, figures in verdicts(referee, seed):
            print(f"seed {seed}  {case:32} {figures}{'' if met else '  MISSED'}", flush=True)
            passed &= met
    print("Every target is met." if passed else "A target is missed.")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
