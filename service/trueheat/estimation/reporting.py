"""From solutions to the parts of a result."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import special

from trueheat.estimation.diagnosis import measurement_tests
from trueheat.estimation.diagnosis.sensor_health import Diagnosis
from trueheat.estimation.learning.coefficients import unresolved
from trueheat.estimation.readings import Readings, quantity
from trueheat.estimation.solving.gauss_newton import Solution, Solver
from trueheat.estimation.solving.whitening import Whitening
from trueheat.estimation.tracker import Tracker, alarm_of
from trueheat.model.compiled import Array, Mask
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate, GlobalTest, Parameter, Parameters, Reconciled


def finite(values: Array) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def estimates(names: Iterable[str], values: Array, sigmas: Array) -> dict[str, Estimate]:
    rows = zip(names, finite(values), finite(sigmas), strict=True)
    return {name: Estimate(value=value, sigma=sigma) for name, value, sigma in rows}


def values_and_sigmas(
    plant: Plant, solver: Solver, y: Array, sigma: Array, solution: Solution
) -> tuple[Array, Array]:
    """NaN where unobservable. A bound moves a value, but does not make it certain."""
    free = solution
    if not np.isnan(solution.held).all():
        noise = Whitening(plant.balances, y, sigma)
        free = solver.linearised(noise, solution.x, solution.theta, solution.held)
    spread = np.sqrt(measurement_tests.variance(free))
    hidden = measurement_tests.unobservable(free)
    if unresolved(plant, np.sqrt(np.square(solution.root).sum(1))).any():
        size = np.maximum(np.abs(solution.x), plant.balances.typical)
        hidden |= np.isinf(sigma) & (spread > 3 * size)
    x = np.where(sigma == 0, y, np.clip(solution.x, *solver.bounds))
    return np.where(hidden, np.nan, x), np.where(hidden, np.nan, spread)


def reconciled(
    plant: Plant, readings: Readings, diagnosis: Diagnosis, value: Array, sigma: Array
) -> dict[str, Reconciled]:
    balances, tests, plain = plant.balances, diagnosis.tests, diagnosis.plain
    read: Mask = np.isfinite(readings.y) & ~readings.assumed
    checked = tests.testable | np.isinf(plain.projection.noise.sigma) | ~np.isnan(plain.held)
    classes = np.where(read, np.where(checked, "redundant", "nonredundant"), "observable")
    classes = np.where(np.isnan(value), "unobservable", classes)
    tested = read & tests.testable
    columns = zip(
        balances.names[: balances.count],
        finite(readings.given),
        finite(value),
        finite(sigma),
        classes.tolist(),
        finite(np.where(tested, np.abs(tests.z), np.nan)),
        finite(np.where(tested, _local_tests(plant, readings, diagnosis), np.nan)),
        strict=False,
    )
    return {
        name: Reconciled.model_validate(
            {
                "measured": measured,
                "value": best,
                "sigma": spread,
                "class": kind,
                "suspect": name in diagnosis.suspects,
                "test": test,
                "local_test": local,
            }
        )
        for name, measured, best, spread, kind, test, local in columns
    }


def unreconciled(plant: Plant, readings: Readings) -> dict[str, Reconciled]:
    """The readings alone, for a heat that has no solution."""
    names = plant.balances.names[: plant.balances.count]
    blank = {"value": None, "sigma": None, "class": "unobservable"}
    return {
        name: Reconciled.model_validate(blank | {"measured": measured})
        for name, measured in zip(names, finite(readings.given), strict=False)
    }


def _local_tests(plant: Plant, readings: Readings, diagnosis: Diagnosis) -> Array:
    """VDI 2048: the adjustment over sqrt(max(its variance, the reading's variance / 10))."""
    share = diagnosis.tests.power
    with np.errstate(all="ignore"):
        if len(plant.balances.correlated):
            share = 1 - measurement_tests.variance(diagnosis.plain) / readings.sigma**2
        adjustment = np.abs(diagnosis.plain.x - readings.y) / readings.sigma
        local: Array = adjustment / np.sqrt(np.maximum(share, 0.1))
    return local


def global_test(plant: Plant, solver: Solver, readings: Readings, plain: Solution) -> GlobalTest:
    projection, held = plain.projection, ~np.isnan(plain.held)
    dof, statistic = int(projection.rows.rank), plain.statistic
    if (open_ := unresolved(plant, solver.prior.sigma)).any() and dof:
        # A parameter without a prior uses up a degree of freedom, as an unmeasured variable does.
        strengths = np.linalg.svd(projection.g @ solver.root, compute_uv=False)
        dof -= min(int(np.count_nonzero(strengths > 30)), int(open_.sum()))
    pushed = held & np.isfinite(readings.sigma)
    statistic += float(np.square((plain.x - readings.y)[pushed] / readings.sigma[pushed]).sum())
    dof += int(pushed.sum())
    if not dof:
        return GlobalTest(statistic=0.0, dof=0, passed=True)
    quality = statistic / float(special.chdtri(dof, plant.spec.estimator.alpha))
    return GlobalTest(statistic=statistic, dof=dof, passed=quality <= 1, quality=quality)


def bound_notes(plant: Plant, solution: Solution) -> list[str]:
    names, held = plant.balances.names, solution.held
    return [
        f"{names[i]} rests on its bound {quantity(plant, i, held[i])}"
        for i in np.flatnonzero(~np.isnan(held)).tolist()
    ]


def parameter_estimates(plant: Plant, tracker: Tracker) -> dict[str, Estimate]:
    count, sigma = plant.effects.count, tracker.belief.sigma
    hidden = np.where(unresolved(plant, sigma), np.nan, 0.0)
    return estimates(
        tracker.names[:count], tracker.belief.mean[:count] + hidden, sigma[:count] + hidden
    )


def parameters(plant: Plant, tracker: Tracker) -> Parameters:
    count, belief = plant.effects.count, tracker.belief
    return Parameters(
        heats=tracker.heats,
        condition=tracker.regime.condition if tracker.regime else None,
        parameters={
            name: Parameter(
                value=known.value,
                sigma=known.sigma,
                unit=tracker.units[i],
                alarm=alarm_of(plant, tracker, i),
            )
            for i, (name, known) in enumerate(parameter_estimates(plant, tracker).items())
        },
        effects=estimates(tracker.names[count:], belief.mean[count:], belief.sigma[count:]),
        model=plant.version,
    )
