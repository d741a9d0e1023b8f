"""What a screened heat teaches: the window solve, and the belief that is carried on."""

from dataclasses import dataclass

import numpy as np

from trueheat.estimation.diagnosis.gross_errors import Screened
from trueheat.estimation.learning.coefficients import Coefficients, Setting
from trueheat.estimation.solving.gauss_newton import Solution, Solver, Unsolved
from trueheat.estimation.solving.gaussian import Gaussian, confine
from trueheat.estimation.solving.window import Smoothed, Window, observation, solve_window
from trueheat.estimation.tracker import Buffer
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant


@dataclass(frozen=True)
class Posterior:
    """`solver` holds the prior under which `solution` was found."""

    solver: Solver
    solution: Solution
    belief: Gaussian
    buffer: Buffer | None


def learn(
    plant: Plant,
    coefficients: Coefficients,
    prior: Gaussian,
    drift: Array,
    buffer: Buffer | None,
    setting: Setting,
    solver: Solver,
    y: Array,
    screened: Screened,
    anchor: Array | None,
) -> Posterior:
    """Raises Unsolved. Where the window has no solution, it starts anew after this heat."""
    settings, balances, solution = plant.spec.estimator, plant.balances, screened.solution
    fixed = settings.tracking == "fixed_prior"
    if settings.tracking == "frozen" or not len(prior.mean):
        return Posterior(solver, solution, prior, None)
    matrix, kept = coefficients.map(setting), None
    # Linear balances leave nothing to linearise again: the filter alone is the window's answer.
    if fixed or (settings.window > 1 and not balances.linear):
        arrival = coefficients.extend(buffer.arrival) if buffer else prior
        if fixed:
            arrival = Gaussian(prior.mean, np.diag(coefficients.variance))
        drift = drift * (not fixed)
        heats = (*(buffer.settings if buffer else ()), setting)
        smoothed = solve_window(
            balances,
            _joined(buffer, y, screened, anchor),
            arrival,
            drift,
            maps=[coefficients.map(heat) for heat in heats] if plant.effects.present else None,
            compiled=not (solution.projection.rows.dependent or plant.effects.diffuse.any()),
        )
        if smoothed and _within_bounds(plant, smoothed.window):
            prior, kept = (
                smoothed.before_last,
                _slid(smoothed, heats, arrival, drift, settings.window),
            )
    if kept is not None or fixed or anchor is not None:
        local = prior.through(matrix)
        try:
            solver = Solver(balances, local, anchor=anchor)
            solution = solver.solve(y, screened.sigma, solution)
        except Unsolved:
            solver, kept = Solver(balances, local), None
            solution = solver.solve(y, screened.sigma, solution)
    if not plant.effects.present:
        return Posterior(
            solver, solution, Gaussian(solution.theta, solution.root @ solution.root.T), kept
        )
    belief = prior.observe(*observation(solution.projection, matrix, prior))[0]
    mean = confine(
        belief.mean, belief.covariance, balances.parameter_lower, balances.parameter_upper
    )
    return Posterior(solver, solution, Gaussian(mean, belief.covariance), kept)


def _joined(buffer: Buffer | None, y: Array, screened: Screened, anchor: Array | None) -> Window:
    """In the window, a variable stays on the bound that held it."""
    solution = screened.solution
    free = np.isnan(solution.held)
    rows = [np.where(free, y, solution.held), np.where(free, screened.sigma, 0.0)]
    rows += [solution.x, solution.theta, *([] if anchor is None else [anchor])]
    if buffer is None:
        return Window(*(row[None] for row in rows))
    old = buffer.window
    earlier = [old.y, old.sigma, old.x, old.theta, *([] if old.anchor is None else [old.anchor])]
    pairs = zip(earlier, rows, strict=True)
    return Window(*(np.vstack(pair) for pair in pairs))


def _within_bounds(plant: Plant, window: Window) -> bool:
    balances, slack = plant.balances, 1e-6 * plant.balances.typical
    x, theta = window.x, window.theta
    outside = ((x < balances.lower - slack) | (x > balances.upper + slack)) & (window.sigma > 0)
    beyond = (theta < balances.parameter_lower) | (theta > balances.parameter_upper)
    return not (outside.any() or beyond.any())


def _slid(
    smoothed: Smoothed, heats: tuple[Setting, ...], arrival: Gaussian, drift: Array, length: int
) -> Buffer | None:
    """A full window drops its first heat, whose information moves into the arrival prior."""
    window = smoothed.window
    if len(heats) < length:
        return Buffer(window, heats, arrival)
    if length == 1:
        return None
    rest = Window(
        window.y[1:],
        window.sigma[1:],
        window.x[1:],
        window.theta[1:],
        None if window.anchor is None else window.anchor[1:],
    )
    return Buffer(rest, heats[1:], smoothed.after_first.widened(drift))
