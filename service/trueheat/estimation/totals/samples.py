"""What a period's reconciliation needs of each stored result."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from trueheat.estimation.readings import read, reading_sigma
from trueheat.model.compiled import Array, Mask
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate, Finding, Reconciled, Result

# Among a month's readings, chance alone fails many tests. Leaving those out would bias the rest.
_GROSS = 4.0


@dataclass(frozen=True)
class Sample:
    """`x` and `spread` are as reconciled. What is `hidden` was not, and stands at a guess.

    `linked` is false after a sample that was lost. `biased` holds the size of each bias that may be
    a reading's, and infinity where it surely is.
    """

    time: datetime | None
    linked: bool
    y: Array
    sigma: Array
    x: Array
    spread: Array
    hidden: Mask
    theta: Array
    theta_sigma: Array
    biased: dict[int, float]


def sample_of(plant: Plant, result: Result, linked: bool) -> Sample | None:
    """None also for a result of another plant file that lacks some of today's variables."""
    balances, names = plant.balances, plant.balances.names[: plant.balances.count]
    if result.status != "ok" or not result.variables.keys() >= set(names):
        return None
    rows = [result.variables[name] for name in names]
    readings = read(plant, {n: row.measured for n, row in zip(names, rows, strict=True)}, {}, {})
    x, spread = np.zeros((2, len(readings.y)))
    x[: len(rows)], spread[: len(rows)] = np.array([(r.value, r.sigma) for r in rows], float).T
    # A sigma that went with the reading would favour low readings, which a month's total shows.
    stated = np.isfinite(readings.y + x) & ~readings.assumed
    sigma = np.where(stated, reading_sigma(plant, x, {}), readings.sigma)
    rho = balances.autocorrelation
    sigma, biased = sigma * np.sqrt((1 + rho) / (1 - rho)), dict[int, float]()
    for finding in result.findings:
        places = [i for name in finding.names if (i := balances.index.get(name, -1)) >= 0]
        places, size = [i for i in places if i < len(rows)], abs(finding.size or np.inf)
        if finding.kind == "bias":
            biased |= dict.fromkeys(places, size if len(finding.names) > 1 else np.inf)
        elif finding.kind == "frozen":
            sigma[[i for i in places if rows[i].class_ == "redundant"]] = np.inf
        elif finding.kind == "gross_error":
            for i in (i for i in places if (test := rows[i].test) and test > _GROSS):
                sigma[i] = np.hypot(sigma[i], _error(rows[i], sigma[i], finding))
    x[balances.previous], spread[balances.previous] = x[balances.carried], np.nan
    hidden = np.isnan(x + spread)
    hidden[len(rows) :] |= ~balances.soft[len(rows) :]
    unknown = Estimate(value=None, sigma=None)
    known = [result.parameters.get(name, unknown) for name in plant.spec.parameters]
    theta, theta_sigma = np.array([(it.value, it.sigma) for it in known], float).reshape(-1, 2).T
    return Sample(
        result.time,
        linked,
        readings.y,
        sigma,
        balances.start(x),
        spread,
        hidden,
        np.where(np.isnan(theta), balances.parameter_guess, theta),
        np.where(np.isnan(theta), plant.effects.sigma[: len(theta)], theta_sigma),
        biased,
    )


def _error(reading: Reconciled, sigma: float, finding: Finding) -> float:
    """Of a suspect. One of a group has had a share of the blame in its adjustment."""
    if len(finding.names) == 1 or reading.value is None or reading.measured is None:
        return np.inf
    adjustment = abs(reading.value - reading.measured) * len(finding.names) ** 0.5
    return max(adjustment, (reading.test or 0.0) * sigma)
