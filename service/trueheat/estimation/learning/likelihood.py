"""The predictive likelihood of linearised heats, with its gradient in the noise and drift levels.

Heat k misses its balances by ν, whose covariance given the earlier heats is S = H + G P Gᵀ.
A Kalman filter gives log p = -½ Σ (log det 2πS + νᵀ S⁻¹ ν), and one smoothing pass gives every
derivative (Koopman and Shephard's score).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from trueheat.model.compiled import Array, Indices, Mask


@dataclass(frozen=True)
class Linearised:
    """offset + g · coefficients = mix · errors, where the readings' errors have `covariance`.

    `scaled` says which entry of the noise factors applies to each reading.
    """

    offset: Array
    g: Array
    mix: Array
    covariance: Array
    scaled: Indices


@dataclass(frozen=True)
class Levels:
    """Factors on the readings' sigmas; variances of the coefficients' priors and steps."""

    noise: Array
    prior: Array
    drift: Array


@dataclass(frozen=True)
class Likelihood:
    """Per heat: its log density and its chi-square. `gradient` is in the logs of the sigmas.

    `tests` are the measurement tests by heat and noise factor, NaN where there is none.
    """

    densities: Array
    squares: Array
    gradient: Levels
    tests: Array


def likelihood(heats: Sequence[Linearised], start: Array, levels: Levels, used: Mask) -> Likelihood:
    """A heat that is not `used` is scored, but teaches nothing and is not in the gradient."""
    mean, covariance = start.copy(), np.diag(levels.prior)
    diagonal = np.diag_indices(len(mean))
    densities, squares = np.zeros((2, len(heats)))
    passes, tests = [], np.full((len(heats), len(levels.noise)), np.nan)
    for k, heat in enumerate(heats):
        if k:
            covariance[diagonal] += levels.drift
        factor = levels.noise[heat.scaled]
        spread = heat.mix @ (heat.covariance * np.outer(factor, factor))
        seen, miss = heat.g @ covariance, -(heat.offset + heat.g @ mean)
        total = spread @ heat.mix.T + seen @ heat.g.T
        root, inverse, failed = lapack.dposv(total, np.eye(len(miss)))
        if failed:
            raise np.linalg.LinAlgError
        weighted, gain = inverse @ miss, seen.T @ inverse
        squares[k] = miss @ weighted
        densities[k] = -squares[k] / 2 - np.log(root.diagonal() * np.sqrt(2 * np.pi)).sum()
        power = (heat.mix * (inverse @ heat.mix)).sum(0)
        checked = power * heat.covariance.diagonal() * factor**2 > 1e-6
        tests[k, heat.scaled[checked]] = (weighted @ heat.mix)[checked] / np.sqrt(power[checked])
        passes.append((spread, inverse, weighted, gain))
        if used[k]:
            mean += gain @ miss
            half = covariance - gain @ seen
            covariance = half + (gain @ (spread @ heat.mix.T) - half @ heat.g.T) @ gain.T
    pull, curvature = np.zeros(len(mean)), np.zeros_like(covariance)
    noise, drift = np.zeros(len(levels.noise)), np.zeros(len(mean))
    for k in reversed(range(len(heats))):
        heat, (spread, inverse, weighted, gain) = heats[k], passes[k]
        if used[k]:
            bent = gain.T @ curvature
            u, d = weighted - gain.T @ pull, inverse + bent @ gain
            np.add.at(noise, heat.scaled, (heat.mix * ((np.outer(u, u) - d) @ spread)).sum(0))
            pull += heat.g.T @ u
            change = heat.g.T @ (d @ heat.g / 2 - bent)
            curvature += change + change.T
        if k:
            drift += pull**2 - curvature.diagonal()
    prior = (pull**2 - curvature.diagonal()) * levels.prior
    return Likelihood(densities, squares, Levels(noise, prior, drift * levels.drift), tests)
