"""Months of the simulated tank farm: is a meter's bias named, and do the totals cover the truth?

    python -m benchmarks.tank_farm [MONTHS]

Every second month has a bias of 1 %, on each meter in turn. The peer is what a terminal books
without reconciliation: the sum of each meter's readings, with the gaps filled by their mean.
"""

import sys

import numpy as np

from trueheat import Plant, load_plant
from trueheat.estimation.totals.ledger import totals_of
from trueheat.simulation.judging import reconcile_all
from trueheat.simulation.tank_farm import HOURS, simulate_month


def month_of(plant: Plant, seed: int, biased: str | None) -> dict:
    meters, month = list(plant.spec.streams), simulate_month(seed, biased)
    results = reconcile_all(plant, month.heats)
    flows = totals_of(plant, results, "month")[0].flows
    true = np.array([month.totals[name] for name in meters])
    value, sigma = np.array([(flows[n].value, flows[n].sigma) for n in meters], float).T
    read = np.array([[heat.values.get(n, np.nan) for n in meters] for heat in month.heats])
    verdicts = [
        (hour, finding.names)
        for hour, result in enumerate(results, 1)
        for finding in result.findings
        if finding.kind == "bias"
    ]
    named = next((hour for hour, names in verdicts if names == [biased]), HOURS + 1)
    before = results[month.onset : named - 1] if biased else []
    return {
        "z": (value - true) / sigma,
        "error": value / true - 1,
        "as read": HOURS * np.nanmean(read, axis=0) / true - 1,
        "wrong": any(biased not in names for _, names in verdicts),
        "delay": named - month.onset if named <= HOURS else np.nan,
        "shown": np.array([sum(it.variables[biased].suspect for it in before), len(before)]),
    }


def main(months: int) -> None:
    plant = load_plant("tank-farm")
    meters = list(plant.spec.streams)
    for faulty in (False, True):
        rows = [
            month_of(plant, 100 + k, meters[k // 2 % len(meters)] if faulty else None)
            for k in range(faulty, months, 2)
        ]
        table = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        z = table["z"][np.isfinite(table["z"])]
        ours, plain = (np.sqrt(np.nanmean(table[key] ** 2)) for key in ("error", "as read"))
        print(f"{len(rows)} months with {'a biased meter' if faulty else 'sound meters'}")
        print(f"  95 % intervals cover {np.mean(np.abs(z) <= 1.96):.1%} of {len(z)} totals")
        print(f"  their errors average {z.mean():+.2f} sigmas, and scatter by {z.std():.2f}")
        print(f"  {table['z'].size - len(z)} totals are not determined")
        print(f"  RMS error {ours:.3%}; of the summed readings {plain:.3%}")
        print(f"  a sound meter is found biased in {table['wrong'].sum()} months", flush=True)
        if faulty:
            delay, (flagged, samples) = table["delay"], table["shown"].sum(0)
            print(f"  named alone in {np.isfinite(delay).sum()} months", end=", ")
            print(f"a median {np.nanmedian(delay):.0f} hours after its onset")
            print(f"  until then, {flagged / samples:.1%} of the samples suspect it")
            missed = [meters[k % len(meters)] for k in np.flatnonzero(np.isnan(delay))]
            print(f"  not named: {', '.join(missed) or 'none'}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 84)
