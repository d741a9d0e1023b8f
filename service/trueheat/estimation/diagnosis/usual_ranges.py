"""Where each sensor usually reads, as evidence of which of several suspects is at fault.

A fault takes its own reading out of the usual range and leaves the true value in it. Blaming a
sound sensor has the opposite effect. A plant is free to leave its usual range, so this evidence
never raises a suspicion: once a test has failed, it ranks the suspects and can confirm one.
"""

from dataclasses import dataclass, replace

import numpy as np

from trueheat.estimation.diagnosis.explanations import Support
from trueheat.estimation.diagnosis.measurement_tests import Tests
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array, Indices, Mask

# In readings: how many a range needs before it counts, and how many it remembers.
_HISTORY, _MEMORY = 10, 50
# A reading moves its range as if it lay no more than so many standard deviations out.
_REACH = 3.0
# In standard deviations: a reading that is worth trying as an error, whatever its own test says.
_UNUSUAL = 4.0
# The degrees of freedom of Student's distribution, whose tails allow for changes of load.
_TAILS = 8.0
# In nats. The balances overrule any range once they lead by twice this.
_STRONGEST = 5.0
# The share of its support that a reading keeps from heat to heat.
_KEPT = 0.7


@dataclass(frozen=True)
class Ranges:
    """Per reading, over the recent heats in which it was trusted.

    `backing` is the fading sum of its support, for judging a run of heats.
    """

    mean: Stored
    variance: Stored
    count: Stored
    backing: Stored

    @staticmethod
    def none(count: int) -> "Ranges":
        return Ranges(*np.zeros((4, count)))

    def extended(self, y: Array, sigma: Array, sound: Mask) -> "Ranges":
        trusted = sound & np.isfinite(y)
        reach = np.where(self.count < _HISTORY, np.inf, _REACH * self._spread(sigma))
        step = np.where(trusted, np.clip(y - self.mean, -reach, reach), 0.0)
        count = np.minimum(self.count + trusted, _MEMORY)
        share = trusted / np.maximum(count, 1)
        variance = (1 - share) * (self.variance + share * step**2)
        return Ranges(self.mean + share * step, variance, count, self.backing)

    def backed(self, support: Support, tests: Tests) -> "Ranges":
        variances = 1 / (tests.power + ~tests.testable)
        alone = support.odds(np.arange(len(variances)), tests.score * variances, variances)
        backing = np.clip(_KEPT * self.backing + alone * tests.testable, -_STRONGEST, _STRONGEST)
        return replace(self, backing=backing)

    def backing_of_run(self, heats: int) -> Array:
        """A range is evidence only as far as it was learnt before the run began."""
        backing: Array = self.backing * np.maximum(1 - heats / np.maximum(self.count, 1), 0.0)
        return backing

    def support(self, y: Array, sigma: Array) -> Support:
        """The log of how much more usual each reading is with its error taken off.

        The less the balances check a reading, the more noise its corrected value has. When most
        readings are far out, the plant itself has moved, and all ranges widen by the median.
        """
        departure, spread = y - self.mean, self._spread(sigma)
        known = (self.count >= _HISTORY) & np.isfinite(departure / spread)
        if known.any():
            distances = np.sort(np.abs(departure / spread)[known])
            spread = spread * max(distances[(len(distances) - 1) // 2], 1.0)
        as_read = _surprise(departure, spread)

        def odds(i: Indices, errors: Array, variances: Array) -> Array:
            blurred = np.sqrt(spread[i] ** 2 + sigma[i] ** 2 * np.maximum(variances - 2, 0.0))
            gain = as_read[i] - _surprise(departure[i] - errors * sigma[i], blurred)
            gain = np.clip(gain, -2 * _STRONGEST, _STRONGEST)
            return np.where(known[i] & np.isfinite(gain), gain, 0.0)

        far = np.where(known, np.abs(departure / spread), 0.0)
        return Support(odds, np.argsort(-far, kind="stable")[: np.count_nonzero(far > _UNUSUAL)])

    def _spread(self, sigma: Array) -> Array:
        spread: Array = np.maximum(np.sqrt(self.variance), sigma)
        return spread


def _surprise(departure: Array, spread: Array) -> Array:
    """Minus the log of Student's density, up to a constant."""
    tail = (_TAILS + 1) / 2 * np.log1p(np.square(departure / spread) / _TAILS)
    surprise: Array = tail + np.log(spread)
    return surprise
