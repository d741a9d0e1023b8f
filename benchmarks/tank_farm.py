"""Months of the simulated tank farm: is a meter's bias named, and do the totals cover the truth?

    python -m benchmarks.tank_farm [MONTHS]

Every second month has a bias of 1 %, on each meter in turn. The peer is what a terminal books
without reconciliation: the sum of each meter's readings, with the gaps filled by their mean.
"""

import sys

import numpy as np

from trueheat import load_plant
from trueheat.estimation.totals.ledger import totals_of
from trueheat.simulation.judging import reconcile_all
from trueheat.simulation.tank_farm import HOURS, first_verdict, simulate_month


def main(months: int) -> None:
    plant = load_plant("tank-farm")
    meters, rows = list(plant.spec.streams), {False: [], True: []}
    for seed in range(100, 100 + months):
        biased = meters[seed // 2 % len(meters)] if seed % 2 else None
        month = simulate_month(seed, biased)
        results = reconcile_all(plant, month.heats)
        (totals,) = totals_of(plant, results, "month")
        true = np.array([month.totals[name] for name in meters])
        value, sigma = np.array([(totals.flows[n].value, totals.flows[n].sigma) for n in meters]).T
        read = np.array([[heat.values.get(n, np.nan) for n in meters] for heat in month.heats])
        verdicts = [
            (k, f.names) for k, r in enumerate(results, 1) for f in r.findings if f.kind == "bias"
        ]
        named = [k for k, names in verdicts if names == [biased]]
        first = first_verdict(results)
        rows[bool(biased)].append(
            (
                np.mean(np.abs(value - true) <= 1.96 * sigma),
                np.mean((value / true - 1) ** 2),
                np.mean((HOURS * np.nanmean(read, axis=0) / true - 1) ** 2),
                np.mean(
                    [
                        bool(biased)
                        and r.variables[biased].test is not None
                        and r.variables[biased].test > 3
                        for r in results
                    ]
                ),
                any(names != [biased] for _, names in verdicts),
                named[0] - month.onset if named else np.nan,
            )
        )
        print(f"seed {seed}: biased {biased}, first verdict {first}", file=sys.stderr)
    for biased, table in rows.items():
        covered, ours, plain, shown, wrong, delay = np.array(table, float).T
        print(f"{len(table)} months {'with a biased meter' if biased else 'with sound meters'}")
        print(f"  95 % intervals cover {covered.mean():.1%} of the totals")
        print(f"  RMS error {np.sqrt(ours.mean()):.3%}; as read {np.sqrt(plain.mean()):.3%}")
        print(f"  a sound meter is suspected of a bias in {int(wrong.sum())} months")
        if biased:
            print(f"  its own test exceeds 3 sigmas in {shown.mean():.1%} of the samples")
            print(
                f"  named alone in {np.isfinite(delay).sum()} months, "
                f"a median {np.nanmedian(delay):.0f} hours after its onset"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
