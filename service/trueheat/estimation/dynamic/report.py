"""From a solved sample to the parts of its result."""

from typing import Any

import numpy as np
from scipy import special

from trueheat.estimation.diagnosis import findings
from trueheat.estimation.dynamic.assimilation import Assimilated
from trueheat.estimation.dynamic.filter_state import Belief
from trueheat.estimation.dynamic.innovation_tests import BELIEVED_AFTER, Screened
from trueheat.estimation.dynamic.linearised import UNKNOWN
from trueheat.estimation.dynamic.priors import sizes
from trueheat.estimation.readings import Readings, quantity
from trueheat.estimation.reporting import estimates, finite
from trueheat.model.compiled import Array, Mask
from trueheat.model.covariance_roots import sigmas
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant
from trueheat.model.results import ActingDelay, Estimate, Finding, GlobalTest, Reconciled


def known(plant: Plant, value: Array, root: Array) -> tuple[Array, Array]:
    """Values and sigmas of the variables. NaN where a sigma still shows an unknown's prior."""
    sigma = sigmas(root)
    hidden = sigma > 1e-3 * UNKNOWN * np.maximum(sizes(plant), np.abs(value))
    return np.where(hidden, np.nan, value), np.where(hidden, np.nan, sigma)


def outputs(plant: Plant, value: Array, root: Array) -> dict[str, Estimate]:
    at = [plant.balances.index[name] for name in plant.outputs]
    value, sigma = known(plant, value, root)
    return estimates(plant.outputs, value[at], sigma[at])


def fields(
    plant: Plant,
    motion: Motion,
    readings: Readings,
    taken: Assimilated,
    belief: Belief,
    suspects: Mask,
) -> dict[str, Any]:
    screened = taken.screened
    balances, tests = plant.balances, screened.plain.tests
    z, slopes = motion.show(belief.mean)
    value, sigma = known(plant, z + taken.pending, slopes @ belief.root)
    testable = tests.power > 0
    read = np.isfinite(screened.stage.y) & ~readings.assumed
    classes = np.where(read, np.where(testable, "redundant", "nonredundant"), "observable")
    classes = np.where(np.isnan(value), "unobservable", classes)
    test = np.where(testable, np.abs(tests.z), np.nan)
    columns = zip(
        finite(readings.given),
        finite(value),
        finite(sigma),
        classes.tolist(),
        suspects.tolist(),
        finite(test),
        finite(test * np.sqrt(np.minimum(10 * tests.power, 1.0))),
        strict=True,
    )
    keys = ("measured", "value", "sigma", "class", "suspect", "test", "local_test")
    return {
        "variables": {
            name: Reconciled.model_validate(dict(zip(keys, row, strict=True)))
            for name, row in zip(balances.names, columns, strict=True)
        },
        "global_test": _global_test(plant, screened),
        "predicted": outputs(plant, screened.forecast.value, screened.forecast.value_root),
        "findings": readings.implausible + screened.findings + taken.findings,
        "notes": _notes(plant, motion, readings, screened.stage.y, value, sigma),
        "delays": {
            name: ActingDelay(dead_time=line.dead_time, lag=line.lag)
            for name, line in taken.delays.inputs.items()
            if line.dead_time or line.lag
        },
    }


def sensor_findings(
    plant: Plant, readings: Readings, dead: Mask, rejected: Array, rejected_now: Array
) -> list[Finding]:
    found = []
    for i in np.flatnonzero(dead).tolist():
        name, value = plant.balances.names[i], quantity(plant, i, readings.given[i])
        message = f"{name} is frozen: it keeps reading {value}"
        found.append(Finding(kind="frozen", names=[name], message=message))
    back = np.flatnonzero((rejected >= BELIEVED_AFTER) & (rejected_now == 0)).tolist()
    return found + [findings.recovered(plant, [i], "in use again") for i in back]


def _global_test(plant: Plant, screened: Screened) -> GlobalTest:
    if not (dof := screened.plain.tests.dof):
        return GlobalTest(statistic=0.0, dof=0, passed=True)
    statistic = screened.plain.statistic
    quality = statistic / float(special.chdtri(dof, plant.spec.estimator.alpha))
    return GlobalTest(statistic=statistic, dof=dof, passed=quality <= 1, quality=quality)


def _notes(
    plant: Plant, motion: Motion, readings: Readings, used: Array, value: Array, sigma: Array
) -> list[str]:
    balances, notes = plant.balances, list(readings.notes.values())
    labels = [motion.sampling.clock, motion.sampling.batch]
    labels += [loop.auto for loop in plant.spec.loops.values()]
    for i in motion.inputs[np.isnan(readings.y[motion.inputs])].tolist():
        name, variable = balances.names[i], balances.described[i]
        if (variable.exact or variable.measured) and name not in labels:
            taken = "it counts as an unknown input" if np.isnan(used[i]) else "took its last value"
            notes.append(f"{name} is missing: {taken}")
    for bound in (balances.lower, balances.upper):
        for i in np.flatnonzero(np.abs(value - bound) < 1e-6 * sigma).tolist():
            notes.append(f"{balances.names[i]} rests on its bound {quantity(plant, i, bound[i])}")
    return notes
