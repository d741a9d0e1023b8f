"""Where the model does not fit: which sigmas give way, and for how long that is said."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from trueheat.estimation.diagnosis.lasting_faults import Bias, Excess
from trueheat.estimation.diagnosis.measurement_tests import RELATED, Tests
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.model.compiled import Array, Mask
from trueheat.model.plant import Plant

# A stated sigma that is widened by less than this is taken as stated again.
_FITS = 1.1
# A sigma that is meant to be learnt is worth a word only beyond this factor.
_LEARNT = 3.0
_MOST_AT_ONCE = 30.0
# A reading whose part in a test is less than this, beside the greatest, is left alone.
_MINOR = 0.15
# In sigmas of its prior: how far out an estimate contradicts the file, and where that ends.
_CONTRADICTS, _AGREES = 4.0, 3.0
# In sigmas of its test. A larger error is its sensor's, whatever the model has done before.
_MODEST = 6.0
BLAME_MOVES = "the blame moves from sensor to sensor"


@dataclass(frozen=True)
class Misfit:
    """The readings and balances whose sigmas are widened, the most telling first."""

    members: tuple[int, ...]
    why: str


def wanders(
    plant: Plant, misfits: tuple[Misfit, ...], lead: int, size: float, relapses: float
) -> str | None:
    """Why a modest bias is rather the model's: it keeps coming back, or the blame has moved on."""
    if size >= _MODEST:
        return None
    if plant.balances.near(
        lead, (i for it in misfits if it.why == BLAME_MOVES for i in it.members)
    ):
        return BLAME_MOVES
    return "its misses come and go" if relapses > 1 else None


def too_many(plant: Plant, earlier: tuple[Bias, ...], new: Bias, redundancy: int) -> bool:
    """Whether the biases take more than half of the redundancy, or a third of it all at once.

    `redundancy` is what the `earlier` ones have left.
    """
    total, reach = redundancy + len(earlier), 2 * plant.spec.estimator.persistence
    together = sum(it.heats - new.heats <= reach for it in earlier)
    if together and 3 * (together + 1) >= total:
        return True
    return bool(earlier) and 2 * (len(earlier) + 1) > total


def widening(plant: Plant, tests: Tests, excess: Excess, sensors: Mask, early: bool) -> Array:
    """Factors on the sigmas that bring the test back to its size.

    Those readings give way that make up most of the test, each by how well its own test goes with
    it. A balance's sigma is a guess at what the model leaves out, so it goes before any sensor's.
    """
    likeness = tests.correlation(excess.reading) ** 2 * sensors
    if early and likeness @ tests.power < 0.5:
        # The test is mostly the parameters' uncertainty, and they have yet to learn.
        return np.ones(len(likeness))
    if (soft := plant.balances.soft & (likeness > RELATED**2)).any():
        likeness = likeness * soft
    shares = likeness * tests.power
    likeness = likeness * (likeness * shares > _MINOR * (likeness * shares).max())
    added = (excess.size**2 - 1) * likeness / max(float(likeness @ shares), 1e-9)
    return np.asarray(np.minimum(np.sqrt(1 + added), _MOST_AT_ONCE * excess.size))


def joined(misfits: tuple[Misfit, ...], factors: Array, why: str) -> tuple[Misfit, ...]:
    """With a new misfit, which takes in those that it overlaps."""
    members = sorted(
        np.flatnonzero(factors > 1).tolist(), key=lambda i: -float(f"{factors[i]:.6g}")
    )
    apart = tuple(it for it in misfits if not set(it.members) & set(members))
    earlier = [i for it in misfits if it not in apart for i in it.members]
    if not members:
        return misfits
    if any(it.why == BLAME_MOVES for it in misfits if it not in apart):
        why = BLAME_MOVES
    return (*apart, Misfit(tuple(dict.fromkeys(earlier + members)), why))


def widest(plant: Plant, misfit: Misfit, factors: Mapping[str, float]) -> float:
    return max(factors.get(plant.balances.names[i], 1.0) for i in misfit.members)


def stands(plant: Plant, misfit: Misfit, factors: Mapping[str, float]) -> bool:
    names, described = plant.balances.names, plant.balances.described
    return any(
        factors.get(names[i], 1.0) > (_LEARNT if described[i].learn else _FITS)
        for i in misfit.members
    )


def contradicted(
    plant: Plant, belief: Gaussian, heats: int, before: tuple[int, ...]
) -> tuple[int, ...]:
    """The parameters that lie where the file's prior and drift could not have taken them."""
    limits = np.full(plant.effects.count, _CONTRADICTS)
    limits[list(before)] = _AGREES
    return tuple(np.flatnonzero(departures(plant, belief, heats) > limits).tolist())


def departures(plant: Plant, belief: Gaussian, heats: int) -> Array:
    """How far each parameter lies from the file's value, in sigmas of its prior and drift."""
    effects, count = plant.effects, plant.effects.count
    allowed = np.sqrt(effects.sigma[:count] ** 2 + heats * effects.drift[:count] ** 2)
    away = np.abs(belief.mean[:count] - effects.value[:count])
    return np.asarray(away / np.where(allowed > 0, allowed, np.inf))
