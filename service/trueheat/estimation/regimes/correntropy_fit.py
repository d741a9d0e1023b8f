"""One set of parameters for many steady samples, by maximum correntropy.

    maximise  Σ exp(-u² / 2w²)  over every adjustment u of every sample, in sigmas,
    subject to  f(xₖ, θ) = 0

The samples of a steady stretch lie within their noise of each other, so they share one
linearisation, and iteratively reweighted least squares treats them all at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from trueheat.estimation.readings import Readings
from trueheat.estimation.regimes.steadiness import middle
from trueheat.estimation.solving import losses
from trueheat.estimation.solving.gauss_newton import Solver, Unsolved, spread
from trueheat.estimation.solving.gaussian import Gaussian, confine
from trueheat.estimation.solving.projection import Projection
from trueheat.estimation.solving.whitening import Whitening
from trueheat.model.compiled import Array
from trueheat.model.file.schema import Estimator
from trueheat.model.plant import Plant

_STRETCH = 100
_ROUNDS = 60
# In sigmas of the parameters found.
_SETTLED = 0.01
_ABSENT = 1e-8
# The kernel is never narrower than for this share of the stated sigmas.
_LEAST_SCALE = 0.1


@dataclass(frozen=True)
class Fit:
    """`width` is the kernel's, in sigmas. `outlying` is the share of each sensor's readings cut."""

    belief: Gaussian
    width: float | None
    outlying: dict[str, float]


class _Stretch:
    """With B an orthonormal basis of the checks, a sample's adjustments obey B u + c + g dθ = 0."""

    def __init__(self, plant: Plant, samples: list[Readings], prior: Gaussian) -> None:
        self._balances = balances = plant.balances
        y = np.array([sample.y for sample in samples])
        sigma = middle(np.where(np.isnan(y), np.nan, [sample.sigma for sample in samples]))
        self.noise = noise = Whitening(balances, middle(y), np.nan_to_num(sigma, nan=np.inf))
        self._x = Solver(balances, prior).solve(noise.y, noise.sigma, balances.start(noise.y)).x
        away = y[:, noise.measured] - noise.readings
        self.read = np.isfinite(away)
        root = sparse.csr_array(noise.root).toarray()
        self._away = np.linalg.solve(root, np.nan_to_num(away).T).T
        self.weight = np.where(self.read, 1.0, _ABSENT)

    def observe(self, theta: Array, scale: Array) -> tuple[Array, Array]:
        """The information on dθ under the present weights, and its pull."""
        self._at = at = Projection(self._balances, self.noise, self._x, theta, scale)
        self._basis = basis = at.rows.lift(np.eye(len(at.r))).T
        self._miss = self._away @ basis.T + at.r
        covariance = (basis / self.weight[:, None]) @ basis.T + 1e-12 * np.eye(len(basis))
        self._precision = np.linalg.inv(covariance)
        pull = np.einsum("kij,kj->i", self._precision, self._miss)
        return at.g.T @ self._precision.sum(0) @ at.g, -at.g.T @ pull

    def adjust(self, theta: Array) -> Array:
        """The size of every adjustment at these parameters. Moves the point of linearisation."""
        at = self._at
        force = np.einsum("kij,kj->ki", self._precision, self._miss + at.g @ (theta - at.theta))
        u = -(force @ self._basis) / self.weight
        mean = (self._away + u).mean(0)[:, None]
        self._x = at.solution(theta)[0] + at.response(mean, np.zeros((len(theta), 1)))[:, 0]
        return np.asarray(np.abs(u))

    def standardised(self, u: Array) -> Array:
        """Of the well-checked readings: without gross errors, they have unit variance."""
        power = np.square(self._basis).sum(0)
        return np.asarray((u / np.sqrt(np.maximum(power, 0.1)))[self.read & (power > 0.1)])


def fit_parameters(
    plant: Plant, prior: Gaussian, periods: list[list[Readings]], *, robust: bool = True
) -> Fit:
    """Raises Unsolved. Without `robust`, by least squares.

    Correntropy is not convex, so it starts from Huber's loss. Its kernel is 2.11 robust sigmas
    of the adjustments wide, which keeps 95 % efficiency whatever the true size of the noise.
    """
    stretches = [
        _Stretch(plant, period[start : start + _STRETCH], prior)
        for period in periods
        for start in range(0, len(period), _STRETCH)
    ]
    theta, width = prior.mean, None
    for loss in ("least_squares", "huber", "correntropy") if robust else ("least_squares",):
        for round_ in range(_ROUNDS):
            belief = _posterior(plant, prior, stretches, theta)
            settled = (np.abs(belief.mean - theta) <= _SETTLED * belief.sigma).all()
            theta = belief.mean
            sizes = [stretch.adjust(theta) for stretch in stretches]
            if settled and round_ > 1:
                break
            if loss != "least_squares":
                width = losses.WIDTHS[loss] * _scale(stretches, sizes)
                settings = Estimator.model_validate({"loss": loss, "loss_width": width})
                for stretch, u in zip(stretches, sizes, strict=True):
                    stretch.weight = np.where(stretch.read, losses.weights(settings, u), _ABSENT)
    return Fit(belief, width, _outlying(plant, stretches))


def _posterior(plant: Plant, prior: Gaussian, stretches: list[_Stretch], theta: Array) -> Gaussian:
    parts = [stretch.observe(theta, spread(prior)) for stretch in stretches]
    information, pull = (np.sum(terms, 0) for terms in zip(*parts, strict=True))
    root = prior.root()
    covariance = root @ np.linalg.solve(np.eye(len(theta)) + root.T @ information @ root, root.T)
    mean = prior.mean + covariance @ (pull + information @ (theta - prior.mean))
    if not np.isfinite(mean).all():
        raise Unsolved("the parameters overflow at these values")
    balances = plant.balances
    return Gaussian(
        confine(mean, covariance, balances.parameter_lower, balances.parameter_upper), covariance
    )


def _scale(stretches: list[_Stretch], sizes: list[Array]) -> float:
    pooled = np.concatenate([s.standardised(u) for s, u in zip(stretches, sizes, strict=True)])
    return max(1.4826 * float(np.median(pooled)), _LEAST_SCALE) if len(pooled) else 1.0


def _outlying(plant: Plant, stretches: list[_Stretch]) -> dict[str, float]:
    cut, read = np.zeros((2, len(plant.balances.names)))
    for stretch in stretches:
        cut[stretch.noise.measured] += (stretch.read & (stretch.weight < 0.2)).sum(0)
        read[stretch.noise.measured] += stretch.read.sum(0)
    return {plant.balances.names[i]: float(cut[i] / read[i]) for i in np.flatnonzero(cut).tolist()}
