"""What a plant's sensors can and cannot tell, before any heat has been seen."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from trueheat.estimation.diagnosis import measurement_tests
from trueheat.estimation.readings import reading_sigma
from trueheat.estimation.reconcile import NUMERICAL, Prior
from trueheat.estimation.solving.gauss_newton import Solution, Solver
from trueheat.estimation.solving.whitening import Whitening
from trueheat.estimation.tracker import new_tracker
from trueheat.model.compiled import Array, Mask
from trueheat.model.errors import PlantError
from trueheat.model.plant import Plant
from trueheat.model.results import VariableClass

# A new sensor is taken to read within this share of the variable's typical value.
NEW_SENSOR = 0.01
_CANDIDATES, _GROUPED = 30, 300
_POINTS = 12


@dataclass(frozen=True)
class Sensor:
    """What measuring one more variable would bring."""

    name: str
    revealed: int
    checked: int
    narrowing: float


@dataclass(frozen=True)
class Structure:
    """`detectable` is the error in sigmas that a heat shows half the time, parameters known."""

    solved: bool
    redundancy: int
    dependent: int
    classes: dict[str, VariableClass]
    detectable: dict[str, float]
    groups: list[list[str]]
    parameters: dict[str, str]
    sensors: list[Sensor]


def analyse(plant: Plant) -> Structure:
    """With every sensor reading, near the plant file's guesses."""
    balances = plant.balances
    with np.errstate(all="ignore"):
        solver = Prior(plant, new_tracker(plant), {}).solver
        sensors = balances.measured | np.array([v.exact for v in balances.described])
        points, solved = _operating_points(plant, solver, sensors)
        x = points[0]
        sigma = np.where(sensors, reading_sigma(plant, x, {}), np.inf)
        sigma = np.where(balances.measured & (sigma == 0), NEW_SENSOR * balances.typical, sigma)
        try:
            solution = _at(solver, x, sigma)
        except NUMERICAL:
            name = balances.worst_equation(x, solver.prior.mean)
            raise PlantError(
                f"equations.{name}: is not defined at the guesses; give its variables a guess"
            ) from None
        tests, hidden = measurement_tests.Tests(solution), measurement_tests.unobservable(solution)
        settled = measurement_tests.Tests(_at(solver.with_known_parameters(), x, sigma))
        names = balances.names[: balances.count]
        level = measurement_tests.critical_z(plant.spec.estimator.alpha, tests.testable.sum())
        projection = solution.projection
        return Structure(
            solved=solved,
            redundancy=int(projection.rows.rank),
            dependent=projection.dependent_equations,
            classes={
                n: _class(sensors[i], tests.testable[i], hidden[i]) for i, n in enumerate(names)
            },
            detectable={
                n: level / float(settled.power[i]) ** 0.5
                for i, n in enumerate(names)
                if tests.testable[i]
            },
            groups=_groups(names, tests),
            parameters=_parameters(plant, solver, points, sigma),
            sensors=_sensors(plant, solver, sigma, solution),
        )


def _class(read: bool, testable: bool, hidden: bool) -> VariableClass:
    if read:
        return "redundant" if testable else "nonredundant"
    return "unobservable" if hidden else "observable"


def _at(solver: Solver, x: Array, sigma: Array) -> Solution:
    noise = Whitening(solver.balances, x, sigma)
    return solver.linearised(noise, x, solver.prior.mean, np.full(len(x), np.nan))


def _operating_points(plant: Plant, solver: Solver, sensors: Mask) -> tuple[list[Array], bool]:
    """Points that obey the balances near the guesses, each a little different."""
    balances, mean = plant.balances, solver.prior.mean
    exact = solver.with_known_parameters()
    start = balances.start(np.where(balances.soft, 0.0, np.nan))
    size = np.where(start == 0, balances.typical, np.abs(start))
    sigma = np.where(balances.soft, 0.0, np.where(sensors, 0.1 * size, np.inf))
    sigma[balances.practice] = np.inf
    rng = np.random.default_rng(0)
    points: list[Array] = []
    for k in range(_POINTS if len(mean) else 1):
        moved = (
            start + (0.05 if k else 0.01) * size * rng.uniform(-1, 1, len(start)) * ~balances.soft
        )
        moved = np.clip(moved, balances.lower, balances.upper)
        with suppress(*NUMERICAL):
            points.append(exact.solve(moved, sigma, points[-1] if points else moved).x)
    return points or [start], bool(points)


def _groups(names: list[str], tests: measurement_tests.Tests) -> list[list[str]]:
    """Sensors whose faults leave the same trace in the balances."""
    groups, left = [], np.flatnonzero(tests.testable[: len(names)]).tolist()
    while left and len(names) <= _GROUPED:
        same = np.abs(tests.correlation(left[0])) > 0.9999
        if len(members := [i for i in left if same[i]]) > 1:
            groups.append([names[i] for i in members])
        left = [i for i in left[1:] if not same[i]]
    return groups


def _parameters(plant: Plant, solver: Solver, points: list[Array], sigma: Array) -> dict[str, str]:
    """Whether one heat, several different heats or no heats at all can pin each one down."""
    names, free = list(plant.spec.parameters), solver.spread > 0
    if not names:
        return {}
    slopes = [_at(solver, x, sigma).projection.g * solver.spread for x in points]
    one, many = _undetermined(slopes[0]), _undetermined(np.vstack(slopes))
    verdicts = {}
    for j, name in enumerate(names):
        partners = [names[k] for k in np.flatnonzero((np.abs(many[j]) > 1e-4) & free) if k != j]
        if not free[j]:
            verdicts[name] = "fixed"
        elif many[j, j] > 1e-4:
            together = f": only in combination with {', '.join(partners)}" if partners else ""
            verdicts[name] = f"not identifiable{together}"
        else:
            verdicts[name] = "identifiable" + (" over heats that differ" * bool(one[j, j] > 1e-4))
    return verdicts


def _undetermined(slopes: Array) -> Array:
    """The projector on the parameter moves that these observations cannot see."""
    length = np.linalg.norm(slopes, axis=0)
    scaled = slopes / np.where(length > 1e-8, length, np.inf)
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    blind = vectors[:, values < 1e-10]
    projector: Array = blind @ blind.T
    return projector


def _sensors(plant: Plant, solver: Solver, sigma: Array, now: Solution) -> list[Sensor]:
    """Best first: by what becomes observable, then redundant, then by how much sigmas shrink."""
    balances, x = plant.balances, now.projection.x
    count = balances.count
    hidden, checked = (
        measurement_tests.unobservable(now)[:count],
        measurement_tests.Tests(now).testable[:count],
    )
    before = measurement_tests.variance(now)[:count]
    size = np.maximum(np.abs(x), balances.typical)
    candidates = np.flatnonzero(np.isinf(sigma[:count]))
    vagueness = np.where(hidden, np.inf, before / size[:count] ** 2)[candidates]
    known, found = ~hidden & (before > 0), []
    for i in candidates[np.argsort(-vagueness, kind="stable")][:_CANDIDATES].tolist():
        added = _at(solver, x, np.where(np.arange(len(x)) == i, NEW_SENSOR * size, sigma))
        ratio = np.sqrt(measurement_tests.variance(added)[:count][known] / before[known])
        newly = (
            measurement_tests.Tests(added).testable[:count] & ~checked & np.isfinite(sigma[:count])
        )
        revealed = hidden.sum() - measurement_tests.unobservable(added)[:count].sum()
        narrowing = float(1 - ratio.mean()) if known.any() else 0.0
        found.append(
            Sensor(balances.names[i], int(revealed), int(newly.sum()), max(narrowing, 0.0))
        )
    return sorted(found, key=lambda s: (-s.revealed, -s.checked, -round(s.narrowing, 6)))
