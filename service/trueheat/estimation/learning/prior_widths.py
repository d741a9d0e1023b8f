"""How large slopes and offsets really are, by empirical Bayes.

A constant coefficient's prior is one factor of the belief, so it can be exchanged at any time.
Taken out, it leaves what the heats alone say: a mean μ with variance τ². A width s then has the
likelihood N(μ; 0, τ² + s²). Each width lies near the file's, times a factor that it shares with
the other effects on its parameter. So a file that is off throughout is soon found out.
"""

import numpy as np

from trueheat.estimation.learning.coefficients import Coefficients
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.model.compiled import Array

_LOGS = np.log(10.0) * np.linspace(-2, 2, 13)
# Student's densities of the shared factor's log, and of each width's log around that.
_SHARED = -2 * np.log1p((_LOGS / 1.2) ** 2 / 3)
_OWN = (1 + ((_LOGS[:, None] - _LOGS) / 0.8) ** 2 / 4) ** -2.5
_OWN /= _OWN.sum(1, keepdims=True)


def expected_widths(
    coefficients: Coefficients, belief: Gaussian, widths: Array, stated: Array
) -> Array:
    """From the `widths` that the belief holds. A coefficient that drifts keeps the stated one.

    The mean of each width's posterior errs on the wide side, which costs far less than the narrow.
    """
    first = len(belief.mean) - len(widths)
    free = (stated > 0) & (widths > 0) & (coefficients.drift[first:] == 0)
    free &= belief.sigma[first:] > 0
    if not free.any():
        return stated
    # The offsets of one category share a width.
    units = np.unique(
        [name.partition("=")[0] for name in coefficients.names[first:]], return_inverse=True
    )[1]
    variance = (belief.covariance.diagonal()[first:] / (stated**2 + ~free))[free]
    mean = ((belief.mean - coefficients.value)[first:] / (stated + ~free))[free]
    precision = np.maximum(1 / variance - (stated[free] / widths[free]) ** 2, 0.0)[:, None]
    trial = np.exp(2 * _LOGS)
    pull = (mean / variance)[:, None] * (precision > 0)
    logs = np.zeros((units.max() + 1, len(_LOGS)))
    each = pull**2 * trial / (1 + trial * precision) - np.log1p(trial * precision)
    np.add.at(logs, units[free], each / 2)
    likelihood = np.exp(logs - logs.max(1, keepdims=True))
    by_shared = np.log(likelihood @ _OWN.T)
    owner = np.zeros(len(logs), np.intp)
    owner[units] = coefficients.owner
    totals = np.zeros((owner.max() + 1, len(_LOGS)))
    np.add.at(totals, owner, by_shared)
    others = _SHARED + totals[owner] - by_shared
    posterior = likelihood * (np.exp(others - others.max(1, keepdims=True)) @ _OWN)
    factors = posterior @ np.exp(_LOGS) / posterior.sum(1)
    return np.where(free, stated * factors[units], stated)


def with_widths(belief: Gaussian, value: Array, old: Array, new: Array) -> Gaussian:
    """The belief as if its last coefficients had had the `new` prior sigmas from the start."""
    first, count = len(belief.mean) - len(old), len(belief.mean)
    change = np.zeros(count)
    kept = (old > 0) & (new > 0)
    change[first:][kept] = new[kept] ** -2.0 - old[kept] ** -2.0
    scale = np.where(belief.sigma > 0, belief.sigma, 1.0)
    unit, change = belief.covariance / scale / scale[:, None], change * scale**2
    solved = np.linalg.solve(np.eye(count) + unit * change, unit)
    mean = belief.mean - scale * (solved @ (change * (belief.mean - value) / scale))
    covariance = (solved + solved.T) / 2 * scale * scale[:, None]
    return Gaussian(mean, covariance)


def with_slope(belief: Gaussian, slope: int, owner: int, width: float, usual: float) -> Gaussian:
    """With a slope that was held at zero set free. It turns about its covariate's `usual` value.

    That is where the heats so far have fixed its parameter.
    """
    turn = np.zeros(len(belief.mean))
    turn[[slope, owner]] = width, -width * usual
    return Gaussian(belief.mean, belief.covariance + np.outer(turn, turn))
