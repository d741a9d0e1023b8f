"""Factors on sigmas, learnt from how far the readings and forecasts miss."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trueheat.estimation.diagnosis.sensor_health import Diagnosis
from trueheat.estimation.readings import Readings
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate

# In heats.
_MEMORY, _RECENT = 300, 20
# z² is capped for the sigma's sake; the second number is the mean of a normal z² so capped.
_CAP, _CAPPED_MEAN = 6.25, 0.9776
# A heat with a z beyond this has a gross error, which smears over every test.
_GROSS = 5.0
# The file's sigma weighs as much as so many heats: a sensor's, and a balance's or a forecast's.
_SENSOR_TRUST, _TRUST = 20.0, 3.0
_LEAST, _MOST = 0.1, 1e4


@dataclass(frozen=True)
class Factor:
    """A learnt factor on a sigma, and how many heats' worth of evidence stand behind it.

    `lean` is the z of the recent surprises. While they all go one way, old evidence fades fast.
    """

    value: float = 1.0
    evidence: float = 0.0
    lean: float = 0.0

    def after(
        self, z: float, share: float, trust: float = _TRUST, least: float = _LEAST
    ) -> "Factor":
        """A step of Fisher scoring, from a miss of z sigmas whose variance this has a share in."""
        surprise = min(z * z, _CAP) / _CAPPED_MEAN - 1
        lean = self.lean + (share > 0) * (
            surprise * (2 / _RECENT) ** 0.5 / 1.3 - self.lean / _RECENT
        )
        evidence = self.evidence * (1 - 1 / (_RECENT if abs(lean) > 2 else _MEMORY)) + share**2
        value = self.value * math.exp(share * surprise / (2 * (evidence + trust)))
        return Factor(min(max(value, least), _MOST), evidence, lean)


def learn_noise(
    plant: Plant, past: Mapping[str, Factor], readings: Readings, diagnosis: Diagnosis
) -> dict[str, Factor]:
    """For the sigmas that the file wants learnt, and those that a misfit has widened."""
    balances, tests = plant.balances, diagnosis.tests
    widened = {i for misfit in diagnosis.health.misfits for i in misfit.members}
    noise, gross = {}, np.abs(tests.z).max() > _GROSS
    for i in sorted(widened.union(balances.learnt.tolist())):
        name = balances.names[i]
        factor = past.get(name, Factor())
        if name in diagnosis.widened:
            factor = Factor(min(factor.value * diagnosis.widened[name], _MOST))
        elif not (gross or readings.assumed[i]):
            trust = _TRUST if balances.soft[i] or i in widened else _SENSOR_TRUST
            least = _LEAST if balances.described[i].learn else 1.0
            factor = factor.after(float(tests.z[i]), float(tests.power[i]), trust, least)
        noise[name] = factor
    return noise


def calibrate_forecasts(
    plant: Plant, past: Mapping[str, Factor], readings: Readings, predicted: Mapping[str, Estimate]
) -> dict[str, Factor]:
    """`predicted` holds the forecasts whose readings are not suspect."""
    factors = dict(past)
    for name, known in predicted.items():
        i = plant.balances.index[name]
        read = plant.balances.described[i].learn and np.isfinite(readings.y[i])
        if read and known.value is not None and known.sigma:
            total = math.hypot(known.sigma, readings.sigma[i])
            z, share = float(readings.y[i] - known.value) / total, (known.sigma / total) ** 2
            factors[name] = factors.get(name, Factor()).after(z, share)
    return factors
