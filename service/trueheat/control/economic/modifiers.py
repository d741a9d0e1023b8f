"""Modifier adaptation: what the model misses of each measured output, over the set-points.

The miss is a constant plus a Gaussian process, fitted to the stays. Its mean corrects the outputs'
values and gradients, and its variance says how far that can be trusted. How large the process is,
and whether the plant also wanders in time, is weighed by the likelihood of a few alternatives.
A sensor's bias is a constant, so only a miss that changes with the set-points convicts the model.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from trueheat.model.compiled import Array, Mask

# All in sigmas of one sample. The first size is that of a model with the right form.
_SIZES = (0.0, 1.0, 3.0, 9.0, 27.0)
# A random walk per root of a sample, and a scatter from stay to stay, with their prior chances.
_WANDERS = ((0.0, 0.0, 0.85), (0.04, 0.0, 0.05), (0.25, 0.0, 0.05), (0.0, 1.0, 0.05))
_CONSTANT, _UNREAD = 100.0, 1e8
_SIZE, _WALK, _SCATTER, _CHANCE = np.array([(a, *w) for a, w in product(_SIZES, _WANDERS)]).T


@dataclass(frozen=True)
class Modifiers:
    """By output and alternative: its `chances`, and the `inverse` covariance of the stays.

    Only the outputs that are `used` are corrected. `evidence` is the log of the odds by which the
    stays speak for a model of the wrong form.
    """

    places: Array
    lengths: Array
    noise: Array
    counts: Array
    chances: Array
    inverse: Array
    solved: Array
    evidence: float
    used: Mask

    def at(self, u: Array) -> tuple[Array, Array, Array]:
        """Each output's correction, its gradient and its Hessian."""
        apart = (self.places - u) / self.lengths**2
        weights = (self.chances * self.noise[:, None] * self.used[:, None])[
            :, :, None
        ] * self.solved
        near = _SIZE**2 @ weights * self._near(u)
        hessian = np.einsum("os,si,sj->oij", near, apart, apart)
        hessian -= near.sum(1)[:, None, None] * np.diag(self.lengths**-2.0)
        return near.sum(1) + _CONSTANT**2 * weights.sum((1, 2)), near @ apart, hessian

    def variance(self, u: Array, origin: Array | None = None) -> tuple[Array, Array]:
        """Of each correction, or of its change from an origin: in all, and from noise alone."""
        if origin is None:
            prior = _CONSTANT**2 + _SIZE**2
            shared = np.outer(_SIZE**2, self._near(u)) + _CONSTANT**2
        else:
            prior = 2 * _SIZE**2 * -np.expm1(-np.square((u - origin) / self.lengths).sum() / 2)
            shared = np.outer(_SIZE**2, self._near(u) - self._near(origin))
        pulls = (self.inverse @ shared[:, :, None])[..., 0]
        means = (self.solved * shared).sum(2)
        means -= (self.chances * means).sum(1, keepdims=True)
        within = np.maximum(prior - (pulls * shared).sum(2), 0.0)
        mixed = (self.chances[:, :, None] * pulls).sum(1)
        scale = self.used * self.noise**2
        noise = (mixed**2 / np.maximum(self.counts, 1)).sum(1)
        return scale * (self.chances * (within + means**2)).sum(1), scale * noise

    def _near(self, u: Array) -> Array:
        return np.asarray(np.exp(-np.square((self.places - u) / self.lengths).sum(1) / 2))


def fit(
    places: Array, ages: Array, misses: Array, counts: Array, noise: Array, lengths: Array
) -> Modifiers:
    """From each stay's set-points and age, and each output's mean misses and counts by stay.

    `lengths` are the distances, by set-point, over which a miss may change by its own size.
    """
    missed = misses / noise[:, None] * (counts > 0)
    near = np.exp(-np.square((places[:, None] - places) / lengths).sum(2) / 2)
    parts = np.array([near, np.minimum.outer(ages, ages), np.eye(len(ages))])
    shared = _CONSTANT**2 + np.tensordot(np.square([_SIZE, _WALK, _SCATTER]).T, parts, 1)
    # Outputs that were read alike share their matrices.
    patterns, which = np.unique(counts, axis=0, return_inverse=True)
    own = np.where(patterns > 0, 1 / np.maximum(patterns, 1), _UNREAD)
    covariance = shared + own[:, None, :, None] * parts[2]
    inverse, volume = np.linalg.inv(covariance)[which], np.linalg.slogdet(covariance)[1][which]
    solved = (inverse @ missed[:, None, :, None])[..., 0]
    merit = np.log(_CHANCE / len(_SIZES)) - ((solved * missed[:, None]).sum(2) + volume) / 2
    either = special.logsumexp(merit, axis=1)
    right = special.logsumexp(merit[:, _SIZE == 0], axis=1) + np.log(len(_SIZES))
    return Modifiers(
        places=places,
        lengths=lengths,
        noise=noise,
        counts=counts,
        chances=np.exp(merit - either[:, None]),
        inverse=inverse,
        solved=solved,
        evidence=float((either - right).sum()),
        used=counts[:, -2:].sum(1) > 0,
    )
