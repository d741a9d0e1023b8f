"""Noise levels and drift rates from history, by predictive likelihood."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse, special

from trueheat.estimation.learning.coefficients import Coefficients, Setting
from trueheat.estimation.learning.likelihood import Levels, Linearised, likelihood
from trueheat.estimation.learning.posterior import Posterior
from trueheat.estimation.readings import for_forecast, reading_sigma
from trueheat.estimation.reconcile import Prior, reconcile
from trueheat.estimation.solving.projection import Projection
from trueheat.estimation.solving.whitening import Whitening
from trueheat.estimation.tracker import new_tracker
from trueheat.model.compiled import Array, Indices, Mask
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Result

# The plant file's figures are a prior on the logs of the fitted ones, with this sigma. It keeps
# what the heats cannot tell where the user put it.
_DOUBT, _LEEWAY = 1.0, 5.0
# A heat whose miss is rarer than this under the fit is a gross error, and is left out of it.
_RARE = 1e-3
ROUNDS = 4

Key = tuple[str, ...]


@dataclass(frozen=True)
class History:
    """The heats that have redundancy, each linearised at its solution, and where each stood."""

    coefficients: Coefficients
    heats: list[Linearised]
    places: Indices


@dataclass(frozen=True)
class Fit:
    """`factors` multiply the plant file's figures. `gain` is in nats per heat not fitted."""

    factors: dict[Key, float]
    gain: float | None
    left_out: int


def linearise_history(plant: Plant, heats: Iterable[Heat]) -> tuple[History, list[Result]]:
    """Replay the heats, and keep what the likelihood needs of each, less the biased sensors."""
    tracker = new_tracker(plant)
    kept: list[tuple[int, Setting, Projection, Mask]] = []
    results: list[Result] = []

    def observer(before: Prior, posterior: Posterior) -> None:
        readings, solution, solver = before.readings, posterior.solution, posterior.solver
        sigma = np.where(readings.assumed, readings.sigma, reading_sigma(plant, readings.y, {}))
        sigma = tracker.health.distrusted(for_forecast(plant, sigma))
        x, noise = solution.x, Whitening(plant.balances, readings.y, sigma)
        projection = Projection(
            plant.balances, noise, x, solution.theta, solver.spread, solver.anchor
        )
        if len(projection.r) and np.isnan(solution.held).all():
            kept.append((len(results), before.setting, projection, readings.assumed))

    for heat in heats:
        tracker, result = reconcile(plant, tracker, heat, observer)
        results.append(result)
    coefficients = tracker.coefficients(plant)
    linearised = [
        _linearised(p, coefficients.map(setting), assumed) for _, setting, p, assumed in kept
    ]
    return History(coefficients, linearised, np.array([k[0] for k in kept], np.intp)), results


def _linearised(projection: Projection, matrix: Array, assumed: Mask) -> Linearised:
    noise, rank = projection.noise, len(projection.r)
    root = sparse.csr_array(noise.root).toarray()
    return Linearised(
        offset=projection.r - projection.g @ projection.theta,
        g=projection.g @ matrix,
        mix=np.linalg.solve(root.T, projection.rows.lift(np.eye(rank))).T.astype(float),
        covariance=root @ root.T,
        # A default's spread is not the sensor's sigma: it takes the last factor, which stays 1.
        scaled=np.where(assumed[noise.measured], len(assumed), noise.measured),
    )


class _Knobs:
    """The figures that are fitted, and the entries of the levels that each one scales."""

    def __init__(self, plant: Plant, coefficients: Coefficients) -> None:
        balances, count = plant.balances, plant.effects.count
        self._base = Levels(
            np.ones(len(balances.names) + 1), coefficients.variance, coefficients.drift
        )
        # A balance with a forecast_sigma enters with that, so its own sigma is not on trial.
        fitted = balances.measured & np.isnan(
            for_forecast(plant, np.full(len(balances.names), np.nan))
        )
        owners: list[list[Key | None]] = [
            [*(("sigma", n) if fitted[i] else None for i, n in enumerate(balances.names)), None],
            [
                ("prior", n.partition("=")[0]) if j >= count else None
                for j, n in enumerate(coefficients.names)
            ],
            [
                ("drift", name.partition("=")[0]) if drift else None
                for name, drift in zip(coefficients.names, coefficients.drift, strict=True)
            ],
        ]
        self.keys = list(dict.fromkeys(key for part in owners for key in part if key))
        place = {key: i for i, key in enumerate(self.keys)}
        self._places = [
            np.array([place[key] if key else -1 for key in part], np.intp) for part in owners
        ]

    def levels(self, logs: Array) -> Levels:
        noise, prior, drift = (np.exp(np.append(logs, 0.0)[places]) for places in self._places)
        return Levels(noise, self._base.prior * prior**2, self._base.drift * drift**2)

    def gather(self, gradient: Levels) -> Array:
        total = np.zeros(len(self.keys) + 1)
        for places, part in zip(
            self._places, (gradient.noise, gradient.prior, gradient.drift), strict=True
        ):
            np.add.at(total, places, part)
        return total[:-1]


def fit(plant: Plant, history: History, fitted: int, after_round: Callable[[], None]) -> Fit:
    """Fit on the heats before place `fitted`, and measure the gain on the others."""
    knobs, start = _Knobs(plant, history.coefficients), history.coefficients.value
    count = int(np.searchsorted(history.places, fitted))
    heats = history.heats[:count]
    limits = special.chdtri([len(heat.offset) for heat in history.heats], _RARE).astype(float)
    logs, used = np.zeros(len(knobs.keys)), np.ones(count, bool)

    def cost(trial: Array) -> tuple[float, Array]:
        found = likelihood(heats, start, knobs.levels(trial), used)
        value = trial @ trial / (2 * _DOUBT**2) - found.densities[used].sum()
        return float(value), trial / _DOUBT**2 - knobs.gather(found.gradient)

    for _ in range(ROUNDS):
        bounds = [(-_LEEWAY, _LEEWAY)] * len(logs)
        options = {"maxiter": 25, "ftol": 1e-5}
        logs = optimize.minimize(
            cost, logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x  # type: ignore[call-overload]
        sound = likelihood(heats, start, knobs.levels(logs), used).squares < limits[:count]
        after_round()
        if (sound == used).all():
            break
        used = sound
    gain = _gain(history.heats, start, knobs.levels(0 * logs), knobs.levels(logs), limits, count)
    factors = dict(zip(knobs.keys, np.exp(logs).tolist(), strict=True))
    return Fit(factors, gain, int(count - used.sum()))


def _gain(
    heats: Sequence[Linearised], start: Array, old: Levels, new: Levels, limits: Array, first: int
) -> float | None:
    """A heat that is a gross error under both sets of levels says nothing about either."""
    every = np.ones(len(heats), bool)
    squares = np.minimum(
        *(likelihood(heats, start, levels, every).squares for levels in (old, new))
    )
    sound = squares < limits
    before, after = (likelihood(heats, start, levels, sound).densities for levels in (old, new))
    gains = (after - before)[first:][sound[first:]]
    return float(gains.mean()) if len(gains) else None
