"""Noise levels and drift rates from history, by predictive likelihood."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse, special

from trueheat.estimation.diagnosis.frozen_sensors import Repeats
from trueheat.estimation.diagnosis.noise_models import autoregressive_sum_variance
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
from trueheat.model.file.schema import MOST_HOLD
from trueheat.model.plant import Plant
from trueheat.model.results import Result

# The plant file's figures are a prior on the logs of the fitted ones, with this sigma. It keeps
# what the heats cannot tell where the user put it.
_DOUBT, _LEEWAY = 1.0, 5.0
# A heat whose miss is rarer than this under the fit is a gross error, and is left out of it.
_RARE = 1e-3
ROUNDS = 4
# Sigmas fit the heats that they were fitted to better than any others. This is the room for that.
MARGIN = 1.15
# Tests this much smaller than the sigmas allow belong to a balance that closes by construction.
_CLOSED = 0.03
# In heats: the run whose variance a stated autocorrelation is to match.
_RUN = 10
_SHORTEST_SERIES = 25
# In nats per series: what shows that the errors wander.
_WANDERS = 2.0

Key = tuple[str, ...]


@dataclass(frozen=True)
class History:
    """The heats that have redundancy, each linearised at its solution, and where each stood."""

    coefficients: Coefficients
    heats: list[Linearised]
    places: Indices
    repeats: Repeats


@dataclass(frozen=True)
class Candidate:
    """`factors` multiply the plant file's figures. `gain` is in nats per heat not fitted."""

    factors: dict[Key, float]
    gain: float | None


@dataclass(frozen=True)
class Fit:
    """The likeliest figures; those with a margin; with nothing narrowed; one factor on all sigmas.

    `noise` holds keys to state for each reading, and `closed` the readings whose balances always
    close, which say nothing of their sigmas.
    """

    likeliest: Candidate
    roomy: Candidate
    cautious: Candidate
    uniform: Candidate
    noise: dict[str, dict[str, float]]
    closed: list[str]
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
    if (widths := tracker.habits.widths) is not None:
        # A slope without a sigma has none to fit, and counts with the width that was learnt.
        tail = coefficients.variance[plant.effects.count :][: len(widths)]
        tail[tail == 0] = widths[tail == 0] ** 2
    linearised = [
        _linearised(p, coefficients.map(setting), assumed) for _, setting, p, assumed in kept
    ]
    places = np.array([k[0] for k in kept], np.intp)
    return History(coefficients, linearised, places, tracker.health.repeats), results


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

    def levels(self, logs: Array, stride: int = 1) -> Levels:
        noise, prior, drift = (np.exp(np.append(logs, 0.0)[places]) for places in self._places)
        return Levels(noise, self._base.prior * prior**2, self._base.drift * drift**2 * stride)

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

    names, stated = plant.balances.names, likelihood(heats, start, knobs.levels(logs), used)
    tested = np.isfinite(stated.tests).sum(0)[:-1]
    squares = np.nansum(stated.tests**2, 0)[:-1]
    closed = [names[i] for i in np.flatnonzero((squares < _CLOSED**2 * tested) & (tested > 0))]
    sigmas = np.array([kind == "sigma" and name not in closed for kind, name in knobs.keys], bool)
    leeway = [0.0 if kind == "sigma" and name in closed else _LEEWAY for kind, name in knobs.keys]

    def cost(trial: Array, stride: int) -> tuple[float, Array]:
        value, gradient = trial @ trial / (2 * _DOUBT**2), trial / _DOUBT**2
        for phase in (slice(first, None, stride) for first in range(stride)):
            found = likelihood(heats[phase], start, knobs.levels(trial, stride), used[phase])
            value -= found.densities[used[phase]].sum()
            gradient -= knobs.gather(found.gradient)
        return float(value), gradient

    def best(logs: Array, stride: int) -> Any:
        bounds, options = [(-most, most) for most in leeway], {"maxiter": 25, "ftol": 1e-5}
        return optimize.minimize(
            cost, logs, (stride,), "L-BFGS-B", True, bounds=bounds, options=options
        )  # type: ignore[call-overload]

    for _ in range(ROUNDS):
        logs = best(logs, 1).x
        sound = likelihood(heats, start, knobs.levels(logs), used).squares < limits[:count]
        after_round()
        if (sound == used).all():
            break
        used = sound
    if (stride := _stride(plant, count)) > 1:
        apart = best(logs, stride)
        # The series overlap, so together they say little more of the drift than one of them.
        if cost(logs, stride)[0] - apart.fun > _WANDERS * stride:
            # What short steps made rare was the wander itself.
            used = used | (
                likelihood(heats, start, knobs.levels(apart.x), used).squares < limits[:count]
            )
            logs = best(apart.x, stride).x

    def candidate(chosen: Array) -> Candidate:
        levels = knobs.levels(0 * chosen), knobs.levels(chosen)
        gain = _gain(history.heats, start, *levels, limits, count)
        return Candidate(dict(zip(knobs.keys, np.exp(chosen).tolist(), strict=True)), gain)

    # Birge's ratio, from the median so that gross errors leave it alone.
    dof = np.array([len(heat.offset) for heat in heats])
    birge = np.log(np.median(stated.squares / special.chdtri(dof, 0.5)) + 1e-300) / 2
    tests = likelihood(heats, start, knobs.levels(logs), used).tests
    noise = _noise_keys(plant, history.repeats, tests, closed)
    roomy = logs + sigmas * np.log(MARGIN)
    fits = (logs, roomy, np.maximum(roomy, 0.0), sigmas * np.clip(birge, -_LEEWAY, _LEEWAY))
    likeliest, wider, cautious, uniform = map(candidate, fits)
    return Fit(likeliest, wider, cautious, uniform, noise, closed, int(count - used.sum()))


def _stride(plant: Plant, count: int) -> int:
    """Heats this far apart are fitted as a series of their own, where their errors are independent.

    Else a model error that wanders and comes back would pass for drift, and the drift would then
    swallow every bias. A steered plant is to follow even that.
    """
    most = min(plant.spec.estimator.persistence, count // _SHORTEST_SERIES)
    return 1 if plant.steered else max(most, 1)


def _noise_keys(
    plant: Plant, repeats: Repeats, tests: Array, closed: list[str]
) -> dict[str, dict[str, float]]:
    """`resolution`, `hold` and `autocorrelation`, for each reading that clearly shows one."""
    balances, found = plant.balances, {}
    sigma = reading_sigma(plant, np.nan_to_num(repeats.last), {})
    grids, holds = repeats.resolution(sigma).tolist(), repeats.hold().round().tolist()
    for i in np.flatnonzero(balances.measured).tolist():
        keys: dict[str, float] = {}
        if grids[i]:
            keys["resolution"] = float(f"{grids[i]:.3g}")
        elif holds[i] > 1:
            keys["hold"] = int(min(holds[i], MOST_HOLD))
        z = np.clip(tests[np.isfinite(tests[:, i]), i], -3, 3)
        if len(z) >= 3 * _RUN and balances.names[i] not in closed:
            ratio = np.square(np.convolve(z, np.ones(_RUN), "valid")).mean() / _RUN / (z**2).mean()
            if ratio > keys.get("hold", 1) * (1 + 3 * (4 * _RUN / 3 / len(z)) ** 0.5):
                rhos = np.linspace(0.0, 0.95, 20)
                ratios = autoregressive_sum_variance(1 + 0 * rhos, rhos, np.array(float(_RUN)))
                keys["autocorrelation"] = round(float(np.interp(ratio, ratios, rhos)), 2)
        if keys:
            found[balances.names[i]] = keys
    return found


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
