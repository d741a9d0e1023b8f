"""Misses that persist over heats: a biased sensor, a real step, or a model that does not fit.

Summed from every onset, the innovations point to the reading or parameter whose step would
explain them best (Willsky and Jones). That test's run of z is then weighed, under every noise
model, as one of four accounts: the noise that the file states, a step from some onset on, a miss
that follows the operating point, or noise that is larger than stated. The likeliest wins.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from trueheat.estimation.diagnosis import noise_models
from trueheat.estimation.diagnosis.explanations import TAIL
from trueheat.estimation.diagnosis.gross_errors import CLOSE, Suspect
from trueheat.estimation.diagnosis.innovations import Innovations
from trueheat.estimation.diagnosis.measurement_tests import ALIKE, RELATED, Tests, critical_z
from trueheat.estimation.diagnosis.noise_models import SIZES, NoiseOdds
from trueheat.estimation.diagnosis.usual_ranges import Ranges
from trueheat.model.compiled import Array, Mask
from trueheat.model.plant import Plant

# In heats of equal weight. Shorter runs are gross errors, which come in twos and threes.
SHORTEST = 4
# In sigmas. A heat further from a step than this, and than half its size, is not part of it.
_AGREES = 2.5
# A verdict lasts and the test is repeated on every heat, so it gets a small share of alpha.
_ALPHA_SHARE = 0.01
# In sigmas of that test.
_EAGER = 0.5
# Steps of any size are alike up to so many sigmas of the prior, or so many gross errors.
BELIEVABLE = 3.0
# In nats: the lead at which a verdict is given, or taken back.
DECISIVE = 4.0
# Misses up to this many times the stated size are within what any plant file gets wrong.
_WORTH_SAYING = 1.4


@dataclass(frozen=True)
class Bias:
    """`variance` is that of one heat's estimate of the first member's error.

    `doubt` is the log odds that the error has gone.
    """

    suspect: Suspect
    variance: float
    size: float
    heats: int
    doubt: float = 0.0


@dataclass(frozen=True)
class Step:
    """A step in a parameter, and the readings whose bias would look the same.

    `remaining` is what the estimate has yet to follow of it, with `variance`. It began `heats` ago.
    One that is not `sure` is followed without a word.
    """

    parameter: int
    size: float
    rivals: list[int]
    remaining: float
    variance: float
    heats: int
    sure: bool = True


@dataclass(frozen=True)
class Excess:
    """The test of `reading` is `size` times too large, and no one sensor or step explains it."""

    reading: int
    size: float
    why: str


@dataclass(frozen=True)
class Verdict:
    """`cause` explains the newest `heats`, which gave its test this likelihood by noise model."""

    cause: Bias | Step | Excess
    heats: int
    column: int
    likelihood: Array


@dataclass(frozen=True)
class Judge:
    """`sensors` may be found biased. `stated` is the serial correlation of each test."""

    plant: Plant
    innovations: Innovations
    noise: NoiseOdds
    stated: Array
    tests: Tests
    sigma: Array
    theta: Array
    sensors: Mask
    ranges: Ranges

    def verdict(self) -> Verdict | None:
        past, count, settings = self.innovations, len(self.sigma), self.plant.spec.estimator
        if len(past.score) < SHORTEST:
            return None
        eligible = np.concatenate([self.sensors & self.tests.testable, past.power[0, count:] > 0])
        level = critical_z(_ALPHA_SHARE * settings.alpha, np.count_nonzero(eligible))
        # A steered plant loses heats while it waits, so it follows a step on less evidence.
        level -= _EAGER * self.plant.steered
        runs, errors = past.runs()
        # An error within a meter's stated calibration is no fault, however long it lasts.
        runs[:, :count] /= np.hypot(1, self.plant.balances.tolerated / errors[:, :count])
        runs[: SHORTEST - 1] = 0.0
        last, column = np.unravel_index(np.abs(runs * eligible).argmax(), runs.shape)
        found = None
        if abs(runs[last, column]) * eligible[column] > level:
            found = self._weigh(int(column), level, eligible)
        if found is None and (noisiest := self._noisiest()) is not None:
            found = self._weigh(noisiest, level, eligible)
        return found

    def _noisiest(self) -> int | None:
        """The reading whose test is most likely too large, where that is worth a closer look."""
        count, wide = len(self.sigma), SIZES > 1
        z, tested = self.innovations.z[:, :count], self.innovations.power[:, :count] > 0
        # The log odds of the nearest larger size of white noise, were no heat a gross error.
        size = SIZES[wide][0]
        odds = (np.minimum(z**2, 9.0) * (1 - size**-2) / 2 - tested * np.log(size)).cumsum(0).max(0)
        odds += self.noise.sizes[wide, :count].max(0) - self.noise.sizes[~wide, :count].max(0)
        odds = np.where(self.tests.testable, odds, 0.0)
        return int(odds.argmax()) if odds.max() > 2.5 * DECISIVE else None

    def _weigh(self, column: int, level: float, eligible: Mask) -> Verdict | None:
        past, settings = self.innovations, self.plant.spec.estimator
        z, root = past.z[:, column], np.sqrt(past.power[:, column])
        heats = np.arange(SHORTEST, len(z) + 1)
        within = (np.arange(len(z))[:, None] < heats) & (root > 0)[:, None]
        steps = within * root[:, None] * _robust_sizes(z, root, within)
        trend, follows = self._trend(z, root > 0)
        paths = np.column_stack([0 * z, trend, steps])
        likelihood = noise_models.log_likelihood(
            (z[:, None] - paths)[::-1], (root > 0)[::-1], settings.gross_share, settings.gross_ratio
        )
        # Under the file's own noise, a step is an even bet where its z reaches the level.
        spread = noise_models.sum_variance(np.concatenate([[1, 1], heats]))
        strength = np.maximum(np.square(paths).sum(0) / spread, level**2)
        prior = np.log(level) - level**2 / 2 - np.log(strength) / 2
        prior[..., 0] = 0.0
        choices = strength[..., 1] ** 0.5 * max(len(self.plant.operating), 1)
        prior[..., 1] -= np.log(choices) if follows else np.inf
        agrees = np.abs(z[:, None] - steps) < np.maximum(_AGREES, np.abs(steps) / 2)
        weight = within * agrees * root[:, None] ** 2
        lasting = weight.sum(0) ** 2 > (SHORTEST - 0.8) * np.square(weight).sum(0)
        prior[..., 2:] -= np.where(lasting & eligible[column], 0.0, np.inf)
        joint = likelihood + prior + self.noise.log_prior(self.stated, [column])
        by_size = special.logsumexp(joint, 1)
        stated, larger = (special.logsumexp(by_size[part, 0]) for part in (SIZES <= 1, SIZES > 1))
        _, moving, *onsets = special.logsumexp(by_size, 0).tolist()
        learnt = special.logsumexp(likelihood + prior, 2, keepdims=True)
        cause: Bias | Step | Excess | None = None
        run = len(z)
        if max(onsets) > max(np.logaddexp(stated, larger), moving):
            run = int(heats[np.argmax(onsets)])
            cause = self._blame(run, eligible)
            if self.plant.steered and max(onsets) - np.logaddexp(stated, larger) < DECISIVE:
                cause = replace(cause, sure=False) if isinstance(cause, Step) else None
        elif moving > max(stated, larger):
            cause = self._excess(column, len(z), f"its misses follow {follows}")
        elif larger > max(stated + DECISIVE, *onsets):
            cause = self._excess(column, len(z), "its misses are larger than the sigmas allow")
        return Verdict(cause, run, column, learnt) if cause else None

    def _trend(self, z: Array, present: Mask) -> tuple[Array, str | None]:
        """The best straight line in a variable that has moved more than the miss could move it."""
        plant, points = self.plant, self.innovations.points
        if points is None or present.sum() < 2 * SHORTEST or not len(plant.operating):
            return 0 * z, None
        points = points[:, plant.effects.count :]
        centered = np.nan_to_num(points - points[present].mean(0)) * present[:, None]
        sigma = self.sigma[plant.operating]
        moved = np.ptp(centered, axis=0) > sigma * np.maximum(3 * np.ptp(z), 2 * DECISIVE)
        squares = np.square(centered).sum(0) + 1e-300
        best = int((moved * (z @ centered) ** 2 / squares).argmax())
        if not moved[best]:
            return 0 * z, None
        line = z[present].mean() + centered[:, best] * (z @ centered[:, best]) / squares[best]
        return line * present, plant.balances.names[plant.operating[best]]

    def _excess(self, column: int, heats: int, why: str) -> Excess | None:
        """For a parameter's test, that of the reading which goes most with it."""
        z, count = self.innovations.z[:heats], len(self.sigma)
        if column >= count:
            along = (z[:, column] @ z[:, :count]) ** 2 / (np.square(z[:, :count]).sum(0) + 1e-300)
            column = int((along * self.tests.testable).argmax())
        misses = np.abs(z[self.innovations.power[:heats, column] > 0, column])
        if not (len(misses) and self.tests.testable[column]):
            return None
        # Without the largest fifth, which may be gross errors.
        size = float(np.sqrt(np.square(np.minimum(misses, np.quantile(misses, 0.8))).mean())) * 1.2
        return Excess(column, size, why) if size > _WORTH_SAYING else None

    def _blame(self, heats: int, eligible: Mask) -> Bias | Step | Excess | None:
        """Of all steps from this onset the likeliest, a parameter's before a sensor's."""
        plant, count = self.plant, len(self.sigma)
        runs, errors = (part[heats - 1] for part in self.innovations.runs())
        sizes, widths = runs * errors, plant.effects.sigma[: plant.effects.count]
        widths = BELIEVABLE * np.append(np.full(count, plant.spec.estimator.gross_ratio), widths)
        if heats == len(self.innovations.score) < plant.spec.estimator.persistence:
            # No heat has confirmed the priors yet, so they may be wrong by any amount.
            widths[count:] = (np.maximum(widths, np.abs(sizes)) * (widths > 0))[count:]
        fit = runs**2 / 2 - TAIL * np.log(np.maximum(np.abs(sizes) / (widths + 1e-300), 1.0))
        fit = np.where(eligible, fit, -np.inf)
        merit = fit[:count] + self.ranges.backing_of_run(heats)
        related = np.zeros(count, bool)
        if np.isfinite(fit[:count].max()):
            related = np.abs(self.tests.correlation(int(fit[:count].argmax()))) > RELATED
        lead, members = int(np.where(related, merit, -np.inf).argmax()), []
        if related.any():
            alike = np.abs(self.tests.correlation(lead)) >= ALIKE
            members = np.flatnonzero(alike & (fit[:count] > fit[lead] - CLOSE)).tolist()
            behind = merit < merit[lead] - CLOSE
            members.sort(key=lambda i: (behind[i], float(f"{abs(sizes[i]):.6g}")))
        patient = heats < plant.spec.estimator.persistence / 2
        if fit[count:].max(initial=-np.inf) > fit[:count].max() - DECISIVE:
            likely = fit[count:] > fit[count:].max() - CLOSE
            j = int(np.where(likely, np.abs(sizes / widths)[count:], np.inf).argmin())
            ahead = fit[count + j] - fit[:count].max()
            same = np.abs(self.tests.correlation_with_parameter(j)) >= ALIKE
            # A steered plant cannot wait: either way, its closing terms must follow the miss.
            if patient and ahead < DECISIVE and not (same[lead] or plant.steered):
                return None
            drifted = BELIEVABLE * plant.effects.drift[j] * plant.spec.estimator.persistence**0.5
            believable = abs(sizes[count + j]) <= np.hypot(widths[count + j], drifted)
            if ahead > (-DECISIVE if (same[lead] and believable) or plant.steered else 0.0):
                rivals = members if ahead < CLOSE else []
                return self._step(j, heats, float(sizes[count + j]), rivals)
        contenders = related & (merit > merit[lead] - DECISIVE)
        contenders[members] = False
        if (contenders.any() and patient) or self._is_smeared(lead):
            return None
        errors = (sizes[members] * self.sigma[members]).tolist()
        variance = float(self.sigma[members[0]] ** 2 / self.tests.power[members[0]])
        return Bias(Suspect(tuple(members), tuple(errors)), variance, errors[0], heats)

    def _is_smeared(self, reading: int) -> bool:
        """Whether its test in the newest heat is mostly another reading's gross error."""
        z = self.tests.z
        worst = int(np.abs(z).argmax())
        smear = abs(self.tests.correlation(reading)[worst] * z[worst])
        return bool(z[worst] ** 2 - z[reading] ** 2 > 2 * DECISIVE and 2 * smear > abs(z[reading]))

    def _step(self, j: int, heats: int, size: float, rivals: list[int]) -> Step | Excess | None:
        past, balances = self.innovations, self.plant.balances
        assert past.points is not None
        column = len(self.sigma) + j
        bound = (balances.parameter_upper if size > 0 else balances.parameter_lower)[j]
        if abs(self.theta[j] - bound) < 0.1 * abs(size):
            name = self.plant.effects.names[j]
            return self._excess(column, heats, f"{name} would have to pass its bound of {bound:g}")
        power = past.power[:heats, column]
        variance = float(1 / power.sum())
        root = np.sqrt(power)
        size = float(_robust_sizes(past.z[:heats, column], root, (root > 0)[:, None])[0])
        followed = float(power @ past.points[:heats, j].cumsum()) * variance
        return Step(j, size, rivals, size - followed, variance, heats)


def _robust_sizes(z: Array, root: Array, within: Mask) -> Array:
    """For each run, the step that fits its z, where a heat far from the median counts less."""
    sizes = np.where(within, (z / (root + 1e-300))[:, None], np.inf)
    middle = np.sort(sizes, 0)[(within.sum(0) - 1) // 2, np.arange(within.shape[1])]
    misses = z[:, None] - root[:, None] * np.where(np.isfinite(middle), middle, 0.0)
    weights = within * root[:, None] / (1 + (misses / 3) ** 4)
    found: Array = z @ weights / (root @ weights + 1e-300)
    return found


def watch_recovery(bias: Bias, error: float, memory: int, repeats: float) -> Bias | None:
    """The bias after a heat in which its sensor was off by `error`; None once it has recovered.

    Either the errors fit zero far better than the bias, or their mean has faded into the noise. A
    bias that has only changed its size goes on.
    So many heats are `repeats` of one independent heat.
    """
    if not np.isfinite(error):
        return bias
    found, sigma = bias.size, bias.variance**0.5
    if min(abs(error - found), abs(error)) > DECISIVE * sigma:
        ratio = error / bias.suspect.sizes[0]
        moved = replace(bias.suspect, sizes=tuple(ratio * size for size in bias.suspect.sizes))
        return replace(bias, suspect=moved, size=error, heats=bias.heats + 1, doubt=0.0)
    doubt = max(0.0, bias.doubt + found * (found / 2 - error) / bias.variance / repeats**0.5)
    heats = min(bias.heats + 1, memory)
    size = bias.size + (error - bias.size) / heats
    if doubt > 1.5 * DECISIVE or size**2 * memory < DECISIVE * bias.variance * repeats:
        return None
    return replace(bias, size=size, heats=bias.heats + 1, doubt=doubt)
