"""Misses that persist over heats: a biased sensor, or a parameter that has really moved.

Each heat is tested against the parameters as they were before it, so its scores are independent
of the other heats'. Summed from every possible onset, they give the likelihood ratio of a step
in one reading or one parameter (Willsky and Jones).
"""

from dataclasses import dataclass, replace

import numpy as np

from trueheat.estimation.diagnosis.gross_errors import CLOSE, Suspect, alike, contenders, likeliest
from trueheat.estimation.diagnosis.measurement_tests import Tests, critical_z
from trueheat.estimation.diagnosis.usual_ranges import Ranges
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array, Mask
from trueheat.model.plant import Plant

_SHORTEST = 3
# A verdict waits up to so many heats for one reading to pull clear of the others.
_PATIENCE = 10
# No heat counts for more than this z, and a run must stand without its strongest heat.
_STRONGEST, _WITHOUT_STRONGEST = 5.0, 3.0
# An alarm lasts and the test is repeated on every heat, so it gets a small share of alpha.
_ALPHA_SHARE = 0.01
# A step in a parameter is readily believed up to this many sigmas of its prior.
BELIEVABLE = 3.0
# The log likelihood ratio at which a sensor counts as sound again.
_RECOVERED = 4.0


@dataclass(frozen=True)
class Evidence:
    """Scores and powers of the last heats, newest first: of the readings, then the parameters."""

    score: Stored
    power: Stored

    @staticmethod
    def none(plant: Plant) -> "Evidence":
        return Evidence(*np.zeros((2, 0, len(plant.balances.names) + plant.effects.count)))

    def earlier_z(self, count: int) -> Array:
        """The readings' tests in the heat before the newest."""
        if len(self.score) < 2:
            return np.zeros(count)
        return self.score[1, :count] / np.sqrt(self.power[1, :count] + 1e-300)


@dataclass(frozen=True)
class Bias:
    """`variance` is that of one heat's estimate of the first member's error."""

    suspect: Suspect
    variance: float
    size: float
    heats: int
    doubt: float = 0.0


@dataclass(frozen=True)
class Step:
    """A step in a parameter, and the readings whose bias would look the same."""

    parameter: int
    size: float
    rivals: list[int]


def gather(plant: Plant, past: Evidence, tests: Tests) -> Evidence:
    score, power = tests.of_parameters()
    weight = (_STRONGEST / max(np.abs(tests.z).max(), _STRONGEST)) ** 2
    keep = plant.spec.estimator.persistence
    return Evidence(
        np.vstack([weight * np.concatenate([tests.score, score]), past.score])[:keep],
        np.vstack([weight * np.concatenate([tests.power, power]), past.power])[:keep],
    )


def judge(
    plant: Plant, evidence: Evidence, tests: Tests, sigma: Array, sensors: Mask, ranges: Ranges
) -> Bias | Step | None:
    """The one cause that best explains a significant run, if there is any."""
    if len(evidence.score) < _SHORTEST:
        return None
    count = len(sigma)
    eligible = np.concatenate([sensors & tests.testable, np.ones(plant.effects.count, bool)])
    score, power = evidence.score.cumsum(0), evidence.power.cumsum(0) + 1e-300
    runs = np.abs(score) / np.sqrt(power) * eligible
    runs[: _SHORTEST - 1] = 0.0
    last, best = (int(i) for i in np.unravel_index(runs.argmax(), runs.shape))
    level = critical_z(_ALPHA_SHARE * plant.spec.estimator.alpha, np.count_nonzero(eligible))
    if runs[last, best] <= level or not _stands(evidence, last, best):
        return None
    z, size = runs[last], score[last] / power[last]
    worst = int(z[:count].argmax())
    support = ranges.backing_of_run(last + 1)
    merit = z[:count] ** 2 + support
    members = []
    if z[worst]:
        chosen = likeliest(tests, z[:count], merit, worst)
        members = alike(tests, z[:count], np.abs(size[:count]), support, chosen)
    rival = z[worst] ** 2
    sigmas = np.abs(size[count:]) / (plant.effects.sigma[: plant.effects.count] + 1e-300)
    # The less believable a step, the more clearly it must beat every reading.
    doubt = np.where(sigmas > BELIEVABLE, 2 * CLOSE + 8 * np.log(sigmas / BELIEVABLE), 0.0)
    fits = (z[count:] ** 2 > z[best] ** 2 - CLOSE) & (z[count:] ** 2 - doubt > rival - CLOSE)
    if fits.any():
        j = int(np.where(fits, sigmas, np.inf).argmin())
        return Step(j, float(size[count + j]), members if rival > z[count + j] ** 2 - CLOSE else [])
    if not members or rival <= level**2:
        return None
    undecided = np.count_nonzero(contenders(tests, z[:count], merit, members[0])) > len(members)
    if undecided and last + 1 < min(_PATIENCE, plant.spec.estimator.persistence):
        return None
    sizes = (size[members] * sigma[members]).tolist()
    variance = float(sigma[members[0]] ** 2 / tests.power[members[0]])
    return Bias(Suspect(tuple(members), tuple(sizes)), variance, sizes[0], last + 1)


def _stands(evidence: Evidence, last: int, column: int) -> bool:
    score, power = evidence.score[: last + 1, column], evidence.power[: last + 1, column]
    strongest = (score * np.sign(score.sum())).argmax()
    rest = (score.sum() - score[strongest]) * np.sign(score.sum())
    return bool(rest > _WITHOUT_STRONGEST * np.sqrt(max(power.sum() - power[strongest], 1e-300)))


def watch_recovery(bias: Bias, error: float, memory: int) -> Bias | None:
    """The bias after a heat in which its sensor was off by `error`; None once it has recovered."""
    if not np.isfinite(error):
        return bias
    found = bias.suspect.sizes[0]
    doubt = max(0.0, bias.doubt + found * (found / 2 - error) / bias.variance)
    if doubt > _RECOVERED:
        return None
    size = bias.size + (error - bias.size) / min(bias.heats + 1, memory)
    return replace(bias, size=size, heats=bias.heats + 1, doubt=doubt)
