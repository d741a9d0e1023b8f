"""Chen's experiment: independent data sets with gross errors, under each loss and procedure."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from trueheat.estimation.reconcile import reconcile
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.tracker import Tracker, new_tracker
from trueheat.evaluation.chart import BLUE, GREY, INK, RED, Series
from trueheat.model.compiled import Array, Mask
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Result
from trueheat.simulation.continuous.process import Process
from trueheat.simulation.scenario import Run

SIZES, COUNTS, REPEATS = (3, 5, 10, 20, 30), (1, 2, 3, 4), 10
METHODS: dict[str, dict[str, Any]] = {
    f"{loss}, {procedure}": {"loss": loss, "procedure": procedure}
    for procedure in ("two_step", "one_step")
    for loss in ("least_squares", "contaminated", "lorentzian")
} | {
    "lorentzian of width 1, two_step": {
        "loss": "lorentzian",
        "loss_width": 1.0,
        "procedure": "two_step",
    },
    "contaminated, tested": {"loss": "contaminated", "procedure": "tested"},
}


def compare(stale: float, plant: Plant, seed: int, repeats: int = REPEATS) -> Run:
    """Each set starts from the file's priors, centred a share `stale` away from the truth.

    `detected` is the share of gross errors named, and `false_alarms` that of sound readings.
    """
    if plant.economics is None:
        raise InputError(f"plant {plant.name!r} has no [objective], which says what is given")
    rng, balances, theta = np.random.default_rng(seed), plant.balances, plant.effects.value
    inputs = {balances.names[i]: float(balances.guess[i]) for i in plant.economics.inputs}
    process, fresh = Process(plant, inputs, theta, rng), new_tracker(plant)
    sets: list[tuple[Tracker, Heat, int, list[str]]] = []
    for size, count in [(size, count) for size in SIZES for count in COUNTS] * repeats:
        wrong = rng.choice(process.tags, count, replace=False).tolist()
        process.errors = {name: size * rng.choice([-1.0, 1.0]) for name in wrong}
        prior = Gaussian(theta * (1 + stale * rng.normal(size=len(theta))), fresh.belief.covariance)
        heat = Heat(id=str(len(sets)), values=dict(process.read()))
        sets.append((replace(fresh, belief=prior, last=process.x), heat, size, wrong))
    sizes = np.array([size for _, _, size, _ in sets])
    faulty = np.array([np.isin(process.tags, wrong) for *_, wrong in sets])
    tables: dict[str, dict[str, float]] = {}
    for label, settings in METHODS.items():
        method = _with_estimator(plant, settings)
        results = [reconcile(method, tracker, heat)[1] for tracker, heat, _, _ in sets]
        for figure, value in _figures(process, results, faulty, sizes).items():
            tables.setdefault(figure, {})[label] = value
    curves = [
        Series(label, SIZES, [tables[f"at_{size}"][label] for size in SIZES], color)
        for label, color in zip(
            [*list(METHODS)[:3], list(METHODS)[-1]], (GREY, BLUE, RED, INK), strict=True
        )
    ]
    return Run({"sets": len(sets)} | tables, [("Gross errors named", "size in sigmas", curves)])


def _with_estimator(plant: Plant, settings: dict[str, Any]) -> Plant:
    """Nothing that is compiled depends on the estimator's settings."""
    other = copy(plant)
    estimator = plant.spec.estimator.model_copy(update=settings)
    other.spec = plant.spec.model_copy(update={"estimator": estimator})
    return other


def _figures(
    process: Process, results: list[Result], faulty: Mask, sizes: Array
) -> dict[str, float]:
    named = np.array([[r.variables[name].suspect for name in process.tags] for r in results])
    solved = [result for result in results if result.status == "ok"]
    values = np.array([[r.variables[name].value for name in process.tags] for r in solved], float)
    theta = np.array([[known.value for known in r.parameters.values()] for r in solved], float)
    return {
        "detected": float(named[faulty].mean()),
        **{f"at_{s}": float(named[sizes == s][faulty[sizes == s]].mean()) for s in SIZES},
        "false_alarms": float(named[~faulty].mean()),
        "value_error": float(
            np.nanmean(np.abs(values - process.x[process.sensors]) / process.sigma)
        ),
        "parameter_error": float(np.abs(theta / process.theta - 1).mean()),
        "failed": len(results) - len(solved),
    }
