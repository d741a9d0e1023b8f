"""The kinds of noise that a test's run of z may show, and their probabilities.

Each model is a size times a colour. A colour puts a share of the variance into a first-order
autoregression, which stands for serial correlation, held values or a wandering model error.
Any heat may also be a gross error. Size 1 with no colour is what the plant file claims, unless
it states a correlation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from trueheat.estimation.diagnosis.measurement_tests import Tests
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array, Mask

SIZES = np.array([0.5, 1.0, 1.6, 3.0, 8.0, 25.0])
_SIZE_PRIOR = np.array([0.02, 1.0, 1e-3, 1e-3, 1e-3, 1e-3])
# The slow share of the variance, and its correlation from one heat to the next.
_SHARE, _RHO = np.array(
    [(0, 0), (0.99, 0.45), (0.99, 0.8), (0.97, 0.95), (0.3, 0.9), (0.65, 0.95)]
).T
_COLOUR_PRIOR = np.array([1.0, 0.01, 0.01, 0.002, 0.002, 0.002])
# What is kept of the log odds with each heat, and their limit: a plant's noise can change.
_KEPT, _MOST = 0.995, 12.0


def autoregressive_sum_variance(share: Array, rho: Array, heats: Array) -> Array:
    """The variance of a sum over so many heats, as a multiple of white noise's."""
    ratio: Array = 1 + 2 * share * rho / (1 - rho) * (1 - (1 - rho**heats) / (heats * (1 - rho)))
    return ratio


def sum_variance(heats: Array) -> Array:
    """By size, colour and run: the variance of a run's mean, over that of white z."""
    by_colour = autoregressive_sum_variance(_SHARE[:, None], _RHO[:, None], heats)
    return np.asarray(SIZES[:, None, None] ** 2 * by_colour)


def log_likelihood(z: Array, present: Mask, gross_share: float, gross_ratio: float) -> Array:
    """By size, colour and column, of z's rows in turn. A Kalman filter that doubts each row.

    A test also shows its neighbours' gross errors, which makes them more common and smaller.
    """
    gross_share, gross_ratio = 1 - (1 - gross_share) ** 2, gross_ratio / 2
    total = SIZES[:, None, None] ** 2
    slow, white, rho = total * _SHARE[:, None], total * (1 - _SHARE[:, None]), _RHO[:, None]
    renewed, scale = slow * (1 - rho**2), np.log(gross_share / (1 - gross_share) / gross_ratio)
    mean, variance, found = np.zeros_like(slow), slow, np.zeros((*slow.shape[:2], z.shape[1]))
    for row, there in zip(z, present, strict=True):
        miss, spread = row - mean, variance + white
        sound = -(miss**2 / spread + np.log(spread)) / 2
        either = np.logaddexp(sound, scale - np.log1p((row / gross_ratio) ** 2))
        found += either * there
        gain = np.exp(sound - either) * there * variance / spread
        mean, variance = rho * (mean + gain * miss), rho**2 * variance * (1 - gain) + renewed
    return found


@dataclass(frozen=True)
class NoiseOdds:
    """For each test, the log likelihoods that past heats gave each size and each colour."""

    sizes: Stored
    colours: Stored

    @staticmethod
    def none(count: int) -> "NoiseOdds":
        return NoiseOdds(np.zeros((len(SIZES), count)), np.zeros((len(_RHO), count)))

    def log_prior(self, stated: Array, columns: list[int] | slice = slice(None)) -> Array:
        """By size, colour and column. `stated` is the correlation that the file gives each test."""
        sizes = _normalised(np.log(_SIZE_PRIOR)[:, None] + self.sizes[:, columns])
        return sizes[:, None] + self._log_colours(stated, columns)[None]

    def _log_colours(self, stated: Array, columns: list[int] | slice) -> Array:
        rho, run = stated[columns], np.array(20.0)
        apart = np.log(
            autoregressive_sum_variance(_SHARE, _RHO, run)[:, None]
            / autoregressive_sum_variance(1 + 0 * rho, rho, run)
        )
        prior = np.where(rho > 0.1, -2 * apart**2, np.log(_COLOUR_PRIOR)[:, None])
        return _normalised(prior + self.colours[:, columns])

    def after(
        self, stated: Array, likelihood: Array, heats: int, columns: list[int] | slice = slice(None)
    ) -> "NoiseOdds":
        """With the log likelihood of so many more heats, by size, colour and column."""
        prior = self.log_prior(stated, columns)
        sizes, colours = self.sizes.copy(), self.colours.copy()
        for past, axis in ((sizes, 1), (colours, 0)):
            before = special.logsumexp(prior, axis)
            after = special.logsumexp(prior + likelihood, axis)
            after = np.maximum(after - after.max(0), -_MOST)
            total = _KEPT**heats * past[:, columns] + after - before
            past[:, columns] = total - total.max(0)
        return NoiseOdds(sizes, colours)

    def resized(self) -> "NoiseOdds":
        """After sigmas have changed, on which every test's size rests."""
        return NoiseOdds(0 * self.sizes, self.colours)

    def repeats(self, stated: Array) -> Array:
        """How many heats tell as much as one independent heat, under the likeliest colour."""
        likeliest = self._log_colours(stated, slice(None)).argmax(0)
        return np.asarray(autoregressive_sum_variance(_SHARE, _RHO, np.array(50.0))[likeliest])


def _normalised(logs: Array) -> Array:
    shifted: Array = logs - logs.max(0)
    return np.asarray(shifted - np.log(np.exp(shifted).sum(0)))


def serial_correlation(tests: Tests, own: Array, parameters: int) -> Array:
    """Of each test, from the readings' `own`, by their shares in it. Parameters get the mean."""
    coloured = np.flatnonzero((own > 0.1) & tests.testable)
    if not len(coloured):
        return np.zeros(len(own) + parameters)
    shares = np.square(tests.covariance(coloured)) / (tests.power + ~tests.testable)
    mean = own @ tests.power / tests.power.sum()
    return np.append(np.minimum(own[coloured] @ shares, 0.99), np.full(parameters, mean))
