"""Parameter tracking on the first paper's model: intervals, errors and gross-error episodes.

python -m benchmarks.tracking [SHARE OF THE RUNS]
"""

import sys

import numpy as np

from tests.support.plants import bundled, plant_of, suspects
from trueheat.model.loading import read_plant
from trueheat.simulation import papers
from trueheat.simulation.judging import judge, measure, reconcile_all

NAMES = ("a1", "a2", "a3")


def simulate(plant, truths_of, seed, blank=()):
    rng = np.random.default_rng(seed)
    truths = truths_of(rng)
    heats = [
        heat.model_copy(update={"values": heat.values | {"x1": None}})
        if int(heat.id) in blank
        else heat
        for heat in measure(plant, truths, rng)
    ]
    return truths, reconcile_all(plant, heats)


def largest_move(one, other):
    return max(
        abs(a.parameters[name].value - b.parameters[name].value) / b.parameters[name].sigma
        for a, b in zip(one, other, strict=True)
        for name in NAMES
    )


def main(share):
    default, count = bundled("francken"), round(100 * share)
    runs = [judge(*simulate(default, papers.first_walk, seed)).figures for seed in range(count)]
    print(f"coverage of 95 % intervals, {count} runs of random-walk")
    print(
        " ",
        {
            name: f"{np.mean([r['coverage'][name] for r in runs]):.3f}"
            for name in runs[0]["coverage"]
        },
    )
    even = {
        n: {"drift": 0.012 * v} for n, v in zip(NAMES, default.effects.value.tolist(), strict=True)
    }
    plants = {
        "default": default,
        "default, every drift 1.2 %": plant_of(read_plant("francken"), {"parameters": even}),
        "paper's scheme": bundled(
            "francken", tracking="fixed_prior", loss="least_squares", gross_errors="flag"
        ),
    }
    for label, truths_of in (("drift", papers.first_drift), ("random-walk", papers.first_walk)):
        print(f"RMS error of a1, a2, a3 and their mean in %, {count // 5} runs of {label}")
        for name, plant in plants.items():
            rmse = [
                judge(*simulate(plant, truths_of, seed)).figures["rmse"]
                for seed in range(count // 5)
            ]
            errors = (
                100 * np.mean([[one[n] for n in NAMES] for one in rmse], 0) / default.effects.value
            )
            print(f"  {name:28}", errors.round(2), f"{errors.mean():.2f}")
    episodes(default, range(1000, 1000 + 3 * count))


def episodes(plant, seeds):
    """The diagnosis was developed on seeds below 300."""
    named, moves = [], []
    for seed in seeds:
        clean, faulty = (
            simulate(plant, t, seed)[1] for t in (papers.first_drift, papers.first_gross)
        )
        blank = simulate(plant, papers.first_drift, seed, papers.FIRST_EPISODES)[1]
        named.append(["x1" in suspects(faulty[k - 1]) for k in papers.FIRST_EPISODES])
        pairs = ((clean, faulty), (blank, faulty), (clean, blank))
        moves.append([largest_move(*pair) for pair in pairs])
    flagged = np.reshape(named, (2 * len(seeds), -1)).any(1)
    print(f"gross-errors, {len(seeds)} runs: x1 named in {np.mean(named):.3f} of the faulty heats")
    print(f"  episodes in which it is named: {flagged.sum()} of {len(flagged)}")
    labels = ("wrong against sound", "wrong against missing", "missing against sound")
    for label, column in zip(labels, np.transpose(moves), strict=True):
        print(
            f"  largest move with x1 {label}, in sigmas: median {np.median(column):.2f}, "
            f"worst {column.max():.2f}, runs above 1: {np.count_nonzero(column > 1)}"
        )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
