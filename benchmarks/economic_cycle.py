"""One rectify-estimate-optimise cycle on the acid plant, beside Chen's three IPOPT solves.

    python benchmarks/economic_cycle.py

Both sides get the same samples in turn, each with one gross error, and the same prior and step
limits. Ours is the whole `step`: steadiness test, sigmas of every variable, result and advice.
IPOPT's three solvers are built beforehand, with exact Hessians and variables scaled to their size.
Cold, each starts from the readings and the plant file's guesses, without multipliers.
"""

import os
import time
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from trueheat import Heat, Plant, initial_state, load_plant, step
from trueheat.estimation.diagnosis.measurement_tests import critical_z
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.solving.interior_point import QUIET
from trueheat.model.compiled import Array
from trueheat.model.loading import build_plant, merge, read_plant
from trueheat.simulation.continuous.profit import ACID, Steered

SETTLING, SAMPLES = 150, 40


class Chen:
    """The contaminated loss at known parameters, least squares with them free, then the profit."""

    def __init__(self, plant: Plant) -> None:
        balances, economics, settings = plant.balances, plant.economics, plant.spec.estimator
        assert economics is not None
        self.plant, self.economics = plant, economics
        self.read = np.flatnonzero(balances.measured)
        self.sigma, self.size = balances.sigma[self.read], balances.typical
        self.iterations: list[int] = []
        count = balances.theta.numel()
        z, y = ca.SX.sym("z", len(self.size)), ca.SX.sym("y", len(self.read))
        mean, whiten = ca.SX.sym("mean", count), ca.SX.sym("whiten", count, count)
        f, c = ca.substitute([balances.f, economics.c], [balances.x], [z * self.size])
        u = ((z * self.size)[self.read.tolist()] - y) / self.sigma
        share, ratio = settings.gross_share, settings.gross_ratio
        wide = -(u**2) / (2 * ratio**2)
        mixed = wide + ca.log(share / ratio + (1 - share) * ca.exp(-(u**2) / 2 - wide))
        theta = balances.theta
        self._rectify = _ipopt(z, [y, theta], -ca.sum1(mixed), f)
        squares = ca.sumsqr(u) + ca.sumsqr(whiten @ (theta - mean))
        self._estimate = _ipopt(ca.vertcat(z, theta), [y, mean, ca.vec(whiten)], squares / 2, f)
        self._optimise = _ipopt(z, [theta, economics.prices], c[0], ca.vertcat(f, c[1:]))

    def cycle(self, values: dict[str, float], prior: Gaussian) -> tuple[Array, float]:
        """The set-points, and the profit there."""
        plant, economics, size = self.plant, self.economics, self.size
        y = np.array([values[plant.balances.names[i]] for i in self.read])
        cold = plant.balances.guess.copy()
        cold[self.read] = y
        x = self._solve(self._rectify, x0=cold / size, p=[*y, *prior.mean], lbg=0)[0] * size
        gross = np.abs(x[self.read] - y) > critical_z(0.05, len(y)) * self.sigma
        y = np.where(gross, x[self.read], y)
        whiten = np.linalg.inv(prior.root()).T.ravel()
        start = [*(cold / size), *prior.mean]
        found = self._solve(self._estimate, x0=start, p=[*y, *prior.mean, *whiten], lbg=0)[0]
        x, theta = found[: len(size)] * size, found[len(size) :]
        lower, upper = np.full(len(x), -np.inf), np.full(len(x), np.inf)
        lower[economics.inputs] = upper[economics.inputs] = x[economics.inputs]
        low, high, stride = plant.limits(x)[0].reshape(-1, 3).T
        moved = economics.inputs[: len(low)]
        lower[moved], upper[moved] = np.clip([low, high], x[moved] - stride, x[moved] + stride)
        best, cost = self._solve(
            self._optimise,
            x0=cold / size,
            p=[*theta, *plant.spec.prices.values()],
            lbx=lower / size,
            ubx=upper / size,
            lbg=[0] * len(plant.balances.equations) + [-np.inf] * len(economics.limits),
        )
        return (best * size)[moved], -cost

    def _solve(self, solver: Any, **arguments: Any) -> tuple[Array, float]:
        found, verdict = solver(ubg=0, **arguments), solver.stats()
        if not verdict["success"]:
            raise SystemExit(f"IPOPT failed: {verdict['return_status']}")
        self.iterations.append(verdict["iter_count"])
        return found["x"].full().ravel(), float(found["f"])


def _ipopt(x: Any, given: list[Any], cost: Any, constraints: Any) -> Any:
    problem = {"x": x, "p": ca.vertcat(*given), "f": cost, "g": constraints}
    return ca.nlpsol("chen", "ipopt", problem, QUIET | {"ipopt.tol": 1e-6})


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.process_time()
    answer = function(*arguments)
    return time.process_time() - started, answer


def compare(plant: Plant, chen: Chen) -> None:
    steered, state, rng = Steered(ACID, plant, 1), initial_state(plant), np.random.default_rng(1)
    steered.process.errors = {}
    rows = []
    for k in range(SETTLING + 10 * SAMPLES):
        if k >= SETTLING:
            steered.process.errors = {str(rng.choice(steered.tags)): 10.0}
        values, before = steered.read(), state.tracker.belief
        ours, (state, result) = _timed(step, plant, state, Heat(id=str(k), values=dict(values)))
        advice = result.advice
        if k < SETTLING:
            steered.advance({n: s.value for n, s in advice.setpoints.items()} if advice else {})
        elif advice and advice.objective:
            theirs, (_, profit) = _timed(chen.cycle, values, before)
            rows.append((ours, theirs, abs(advice.objective.value / profit - 1)))
        if len(rows) == SAMPLES:
            break
    ours, theirs, apart = np.transpose(rows)
    print(
        f"{plant.spec.estimator.procedure:9} trueheat {1e3 * ours.mean():5.1f} ms, "
        f"IPOPT {1e3 * theirs.mean():5.1f} ms: {theirs.mean() / ours.mean():.1f} times as fast; "
        f"the profits differ by {np.median(apart):.3%} in the median"
    )


def main() -> None:
    chen = Chen(load_plant("sulfuric-acid"))
    for procedure in ("tested", "two_step"):
        # Chen keeps no distance from the limits, so neither do we here.
        changes = {"estimator": {"procedure": procedure}, "objective": {"margin": 0}}
        compare(build_plant(merge(read_plant("sulfuric-acid"), changes), procedure), chen)
    iterations = np.reshape(chen.iterations, (-1, 3)).mean(0).round(1).tolist()
    print(f"Mean processor time of {SAMPLES} cycles. IPOPT's iterations per solve: {iterations}.")
    print(f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores.")


if __name__ == "__main__":
    main()
