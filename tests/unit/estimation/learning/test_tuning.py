"""The fit of noise and drift, against a dense likelihood and against known levels."""

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, stats

from tests.support.plants import plant_of
from trueheat import Heat
from trueheat.estimation.learning import tuning
from trueheat.estimation.learning.likelihood import Levels, Linearised, likelihood


def test_the_likelihood_and_its_gradient_are_those_of_one_large_normal_distribution():
    rng, count, scaled = np.random.default_rng(0), 6, np.arange(4)
    correlated = 0.3 + np.eye(4)
    heats = [
        Linearised(
            rng.normal(size=2), rng.normal(size=(2, 3)), rng.normal(size=(2, 4)), correlated, scaled
        )
        for _ in range(count)
    ]
    start, logs = rng.normal(size=3), rng.normal(size=10) / 2

    def levels(logs):
        return Levels(np.exp(logs[:4]), np.exp(2 * logs[4:7]), np.exp(2 * logs[7:]))

    def dense(logs):
        one, steps = levels(logs), np.minimum.outer(range(count), range(count))
        walk = np.kron(np.ones_like(steps), np.diag(one.prior)) + np.kron(steps, np.diag(one.drift))
        g, noise = (
            linalg.block_diag(*(h.g for h in heats)),
            correlated * np.outer(one.noise, one.noise),
        )
        total = g @ walk @ g.T + linalg.block_diag(*(h.mix @ noise @ h.mix.T for h in heats))
        misses = np.concatenate([h.offset + h.g @ start for h in heats])
        return stats.multivariate_normal(cov=total).logpdf(misses)

    found = likelihood(heats, start, levels(logs), np.ones(count, bool))
    slopes = [(dense(logs + 1e-5 * e) - dense(logs - 1e-5 * e)) / 2e-5 for e in np.eye(10)]
    assert found.densities.sum() == approx(dense(logs))
    gradient = found.gradient
    assert [*gradient.noise, *gradient.prior, *gradient.drift] == approx(slopes, abs=1e-6)


@pytest.mark.system
def test_wrong_sigmas_and_a_wrong_drift_are_recovered_despite_gross_errors():
    plant = plant_of(
        {
            "variables": {name: {"sigma": 1} for name in "abcd"},
            "parameters": {"leak": {"value": 0, "sigma": 3, "drift": 0.1}},
            "equations": {"ab": "a = b", "ac": "a = c", "ad": "a = d + leak"},
        }
    )
    rng, true = np.random.default_rng(1), np.array([0.5, 1.0, 2.5, 1.0])
    readings = 100 + true * rng.normal(size=(700, 4))
    readings[:, 3] -= (0.4 * rng.normal(size=700)).cumsum()
    readings[::50, 1] += 25
    heats = [
        Heat(id=str(k), values=dict(zip("abcd", row, strict=True)))
        for k, row in enumerate(readings)
    ]
    found = tuning.fit(plant, tuning.linearise_history(plant, heats)[0], 500, lambda: None)
    assert [found.likeliest.factors["sigma", name] for name in "abcd"] == approx(true, rel=0.25)
    assert 0.1 * found.likeliest.factors["drift", "leak"] == approx(0.4, rel=0.25)
    assert found.likeliest.gain > 0.5
    assert 10 <= found.left_out <= 14
