"""Which readings of one heat are wrong: the likeliest sets of them, with their probabilities.

Errors b on the readings S give the tests' scores s the mean C b, where C is their covariance.
With a normal prior of variances V on b, a set's log odds against "none is wrong" are

    ½ sᵀ (C + V⁻¹)⁻¹ s - ½ log det(I + V C) + Σ log prior odds

all taken over S. Each V grows with its error, at a cost that gives the prior a power-law tail.
A beam search adds one reading at a time. Several errors can each look harmless alone, so the beam
also holds the readings that least absolute deviations would blame, and those that lie furthest
from where they usually do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from trueheat.estimation.diagnosis.measurement_tests import Tests
from trueheat.model.compiled import Array, Indices

MOST_ERRORS = 20
# The power law of errors beyond the usual size.
TAIL = 3.0
_BEAM, _CANDIDATES = 24, 40
# In nats. Sets this far behind the best are forgotten, and end the search.
_NEGLIGIBLE = 7.0
# In nats. Sets this far behind the best are left out of the average.
_OCCAM_WINDOW = 2.5


@dataclass(frozen=True)
class Support:
    """Evidence from outside the balances, which points at the `unusual` readings, worst first.

    `odds` takes readings, their errors and those errors' variances, in sigmas, and gives further
    log odds of each.
    """

    odds: Callable[[Indices, Array, Array], Array]
    unusual: Indices


@dataclass(frozen=True)
class Explanation:
    """`sizes` are in sigmas. `evidence` is the log odds without the support."""

    members: Indices
    sizes: Array
    log_odds: float
    evidence: float


def explain(
    tests: Tests, odds: Array, width: float, support: Support, most: int = MOST_ERRORS
) -> list[Explanation]:
    """The sets worth weighing, likeliest first; the empty one is left out.

    `odds` are each reading's log prior odds of an error, and `width` its usual size in sigmas.
    """
    found: list[Explanation] = []
    sets, variances, standing = np.zeros((1, 0), np.intp), np.zeros((1, 0)), np.zeros(1)
    unusual = support.unusual[tests.testable[support.unusual]]
    seeds = (_sparsest(tests), unusual) if most > 1 else ()
    for count in range(1, most + 1):
        sets, variances = _grown(tests, odds, width, sets, variances, standing)
        for seed in (np.sort(it[:count]) for it in seeds if len(it) >= count):
            if len(sets) and not (np.sort(sets, 1) == seed).all(1).any():
                sets = np.vstack([sets, seed])
                variances = np.vstack([variances, 0 * seed + width**2])
        if not len(sets):
            break
        sizes, variances, blur, evidence = _fitted(tests, width, sets, variances)
        evidence += odds[sets].sum(1)
        total = evidence + support.odds(sets, sizes, blur).sum(1)
        kept = np.argsort(-total, kind="stable")[:_BEAM]
        best = max((it.log_odds for it in found), default=-np.inf)
        found += [Explanation(sets[k], sizes[k], total[k], evidence[k]) for k in kept]
        if total.max() < best - _NEGLIGIBLE / 2 and count >= len(unusual):
            break
        sets, variances, standing = sets[kept], variances[kept], evidence[kept]
    found.sort(key=lambda it: -it.log_odds)
    return [it for it in found if it.log_odds > found[0].log_odds - 2 * _NEGLIGIBLE]


def averaged(explanations: list[Explanation], count: int, none: float) -> tuple[Array, Array]:
    """Each reading's probability of being wrong, and the expected square of its error.

    `none` are the log odds of no error at all.
    """
    logs = np.array([none, *(it.log_odds for it in explanations)])
    weights = np.exp(logs - logs.max()) * (logs > logs[1] - _OCCAM_WINDOW)
    chance, squares = np.zeros((2, count))
    for weight, it in zip(weights[1:] / weights.sum(), explanations, strict=True):
        chance[it.members] += weight
        squares[it.members] += weight * it.sizes**2
    return chance, squares


def _sparsest(tests: Tests) -> Indices:
    """The readings with the largest errors when their sum is least, by reweighted least squares."""
    among = np.argsort(-np.abs(tests.z), kind="stable")[:_CANDIDATES]
    among = among[tests.testable[among]]
    covariance, score = tests.covariance(among)[:, among], tests.score[among]
    sizes = np.ones(len(among))
    for _ in range(12):
        sizes = np.abs(np.linalg.solve(covariance + np.diag(1 / (sizes + 1e-3)), score))
    return among[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)]]


def _grown(
    tests: Tests, odds: Array, width: float, sets: Indices, variances: Array, standing: Array
) -> tuple[Indices, Array]:
    """The most promising sets with one more reading, judged with the other errors' priors held."""
    rows = tests.covariance(sets)
    inner = np.take_along_axis(rows, sets[:, None, :], 2) + _diagonal(1 / variances)
    solved = np.linalg.solve(inner, rows)
    score = tests.score - np.einsum("bd,bdm->bm", tests.score[sets], solved)
    power = np.maximum(tests.power - (rows * solved).sum(1), 1e-300)
    variance = _prior_variance(score / power, width)
    gain = (score**2 / (power + 1 / variance) - _cost(variance, width)) / 2
    gain += odds - np.log1p(variance * power) / 2
    # A reading whose test has no power left would only repeat one that is in the set.
    free = tests.power - (rows * (np.linalg.pinv(inner - _diagonal(1 / variances)) @ rows)).sum(1)
    total = np.where(
        tests.testable & (free > 1e-6 * tests.power), standing[:, None] + gain, -np.inf
    )
    order = np.argsort(-total, axis=None, kind="stable")[: 4 * _BEAM]
    order = order[np.isfinite(total.flat[order])]
    parent, new = np.unravel_index(order, total.shape)
    grown = np.column_stack([sets[parent], new])
    first = np.sort(np.unique(np.sort(grown, 1), return_index=True, axis=0)[1])
    return grown[first], np.column_stack([variances[parent], variance[parent, new]])[first]


def _fitted(
    tests: Tests, width: float, sets: Indices, variances: Array
) -> tuple[Array, Array, Array, Array]:
    """The errors of each set, their prior and posterior variances, and the log evidence."""
    covariance = np.take_along_axis(tests.covariance(sets), sets[:, None, :], 2)
    score = tests.score[sets][..., None]
    for _ in range(2):
        sizes: Any = np.linalg.solve(covariance + _diagonal(0.01 / variances), score)[..., 0]
        variances = _prior_variance(sizes, width)
    inner = covariance + _diagonal(1 / variances)
    inverse = np.linalg.inv(inner)
    fit = (score * (inverse @ score)).sum((1, 2))
    costs = (np.log(variances) + _cost(variances, width)).sum(1) + np.linalg.slogdet(inner)[1]
    return sizes, variances, np.diagonal(inverse, 0, 1, 2), (fit - costs) / 2


def _prior_variance(sizes: Array, width: float) -> Array:
    return np.maximum(sizes**2 / (1 + TAIL), width**2)


def _cost(variance: Array, width: float) -> Array:
    return TAIL * np.log(variance / width**2)


def _diagonal(rows: Array) -> Array:
    return rows[..., None] * np.eye(rows.shape[-1])
