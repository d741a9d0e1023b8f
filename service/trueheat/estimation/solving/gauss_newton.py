"""One heat and its parameters by weighted least squares."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from trueheat.estimation.solving.gaussian import Gaussian, confine
from trueheat.estimation.solving.interior_point import solve_bounded
from trueheat.estimation.solving.projection import Projection, Undefined
from trueheat.estimation.solving.whitening import Whitening
from trueheat.model.balances import Balances
from trueheat.model.compiled import Array, Mask

# In sigmas. The last step is still taken, so the error left is a fraction of it.
TOLERANCE = 1e-5
# Where each iteration costs a sparse factorisation. It leaves about 1e-5 sigmas.
_LARGE = 1e-3
# Enough for a solution that only leads to the next.
ROUGH = 0.3
_ITERATIONS = 40


class Unsolved(Exception):
    """The heat has no solution that could be found. The message says why."""


@dataclass(frozen=True)
class Solution:
    """`held` is the bound at which each variable rests, or NaN. θ has covariance root · rootᵀ."""

    x: Array
    theta: Array
    root: Array
    e: Array
    statistic: float
    projection: Projection
    held: Array
    pinned: Mask | None = None

    @property
    def free_root(self) -> Array:
        """The root without the parameters that are `pinned` at a bound, and so absorb nothing."""
        if self.pinned is None:
            return self.root
        rows = self.root[self.pinned]
        return np.asarray(self.root - self.root @ np.linalg.pinv(rows) @ rows)


class Solver:
    """Minimises |e|² + (θ - mean)ᵀ P⁻¹ (θ - mean) subject to f(x, θ) = 0 and the bounds.

    Gauss-Newton runs first and ignores the bounds on x. If it fails or ends outside them, IPOPT
    finds the bounds that hold, and Gauss-Newton finishes from there with those variables fixed.
    """

    def __init__(
        self,
        balances: Balances,
        prior: Gaussian,
        bounds: tuple[Array, Array] | None = None,
        anchor: Array | None = None,
    ) -> None:
        self.balances, self.prior, self.anchor = balances, prior, anchor
        self.bounds = bounds or (balances.lower, balances.upper)
        self.root = prior.root()
        self.spread = spread(prior)
        self._identity = np.eye(len(prior.mean), len(prior.mean) + 1)
        self._triangle = np.tri(len(prior.mean)).T

    def solve(
        self, y: Array, sigma: Array, start: Array | Solution, tolerance: float = TOLERANCE
    ) -> Solution:
        """Raises Unsolved. A Solution as the start carries over its θ and its active bounds."""
        found = self._solve(y, sigma, start, tolerance)
        if reason := self.balances.out_of_range(found.x, found.theta, sigma):
            raise Unsolved(reason)
        return found

    def _solve(self, y: Array, sigma: Array, start: Array | Solution, tolerance: float) -> Solution:
        noise = Whitening(self.balances, y, sigma)
        tolerance = max(tolerance, _LARGE) if noise.condenser else tolerance
        if isinstance(start, Solution):
            x, theta, held = start.x, start.theta, start.held
        else:
            x, theta, held = start, self.prior.mean, np.full(len(y), np.nan)
        if not np.isnan(held).all() and (kept := self._keep(noise, x, theta, held, tolerance)):
            return kept
        free = np.full(len(y), np.nan)
        if isinstance(start, Solution) and (same := self._reweighted(start, noise)):
            first = self._solved(same, free)
            if np.abs(self._step(first)).max() < tolerance and self._inside(first):
                return first
            x, theta = first.x, first.theta
        found = self._iterate(noise, x, theta, free, tolerance)
        if found and self._inside(found):
            return found
        return self.solve_bounded(noise, x, tolerance)

    def solve_bounded(
        self, noise: Whitening, start: Array, tolerance: float = TOLERANCE
    ) -> Solution:
        x = np.where(noise.exact, noise.y, np.clip(start, *self.bounds))
        x, theta, held = solve_bounded(
            self.balances, noise, x, self.prior.mean, self.root, self.bounds
        )
        for _ in range(3):
            found = self._iterate(self._holding(noise, held), x, theta, held, tolerance)
            if found is None:
                break
            if self._inside(found):
                return found
            inside = np.clip(found.x, *self.bounds)
            held = np.where((inside != found.x) & ~noise.exact, inside, held)
        name = self.balances.worst_equation(x, theta)
        if self.balances.linearise(x, theta) is None:
            raise Unsolved(f"equation {name!r} is not defined at these values")
        raise Unsolved(f"no values within the bounds close the balances; worst is {name!r}")

    def with_known_parameters(self) -> "Solver":
        return Solver(self.balances, Gaussian(self.prior.mean, 0 * self.prior.covariance))

    def redundancy(self, y: Array, sigma: Array, x: Array) -> int:
        """How many independent checks the balances put on these readings, near x."""
        noise = Whitening(self.balances, y, sigma)
        return int(Projection(self.balances, noise, x, self.prior.mean, self.spread).rows.rank)

    def _keep(
        self, noise: Whitening, x: Array, theta: Array, held: Array, tolerance: float
    ) -> Solution | None:
        """The solution on the same active bounds, if each of them still presses the right way."""
        held = np.where(noise.exact, np.nan, held)
        found = self._iterate(self._holding(noise, held), x, theta, held, tolerance)
        if found is None or not self._inside(found):
            return None
        places = np.flatnonzero(~np.isnan(held))
        if len(places) > 3:
            return None
        for i in places:
            others = held.copy()
            others[i] = np.nan
            freed = self.linearised(self._holding(noise, others), found.x, found.theta, others)
            if self.bounds[0][i] < freed.x[i] < self.bounds[1][i]:
                return None
        return found

    def _holding(self, noise: Whitening, held: Array) -> Whitening:
        free = np.isnan(held)
        return Whitening(
            self.balances, np.where(free, noise.y, held), np.where(free, noise.sigma, 0)
        )

    def _inside(self, found: Solution) -> bool:
        slack = 1e-9 * self.balances.typical
        outside = (found.x < self.bounds[0] - slack) | (found.x > self.bounds[1] + slack)
        return not (outside & ~found.projection.noise.exact).any()

    def linearised(self, noise: Whitening, x: Array, theta: Array, held: Array) -> Solution:
        """The exact solution of the problem linearised at (x, θ)."""
        projection = Projection(self.balances, noise, x, theta, self.spread, self.anchor)
        return self._solved(projection, held)

    def _reweighted(self, start: Solution, noise: Whitening) -> Projection | None:
        return start.projection.reweighted(noise, self.spread) if self.anchor is None else None

    def _step(self, found: Solution) -> Array:
        """From the point of linearisation, in sigmas."""
        projection = found.projection
        turn = (found.theta - projection.theta) / (self.spread + 1e-300)
        return np.concatenate([projection.distance(found.x), turn])

    def _solved(self, projection: Projection, held: Array) -> Solution:
        theta = projection.theta
        mean, root, count = self.prior.mean, self.root, len(theta)
        miss = projection.r + projection.g @ (mean - theta)
        statistic = float(miss @ miss)
        if count and len(miss):
            stacked = np.vstack([np.column_stack([projection.g @ root, miss]), self._identity])
            upper = lapack.dgeqrf(stacked)[0]
            root = root @ lapack.dtrtri(upper[:count, :count] * self._triangle)[0]
            mean, statistic = mean - root @ upper[:count, count], float(upper[count, count] ** 2)
        lower, high = self.balances.parameter_lower, self.balances.parameter_upper
        pinned = None
        if (outside := (mean < lower) | (mean > high)).any():
            pinned = outside
            mean = confine(mean, root @ root.T, lower, high)
        best, e = projection.solution(mean)
        return Solution(best, mean, root, e, statistic, projection, held, pinned)

    def _iterate(
        self, noise: Whitening, x: Array, theta: Array, held: Array, tolerance: float
    ) -> Solution | None:
        x = np.where(noise.exact, noise.y, x)
        defined: tuple[Array, Array] | None = None
        last, length = None, 1.0
        for _ in range(_ITERATIONS):
            try:
                found = self.linearised(noise, x, theta, held)
            except Undefined:
                if defined is None:
                    return None
                x, theta, last = (x + defined[0]) / 2, (theta + defined[1]) / 2, None
                continue
            except np.linalg.LinAlgError:
                return None
            defined, projection = (x, theta), found.projection
            step = self._step(found)
            size = np.abs(step).max(initial=0.0)
            if not np.isfinite(size):
                return None
            if size < tolerance:
                return found if projection.imbalance < 30 * tolerance else None
            if self.balances.linear and not projection.rows.dependent and size < 1e5:
                return found
            # Aitken's rule. Large residuals make plain Gauss-Newton creep or swing.
            if last is not None and size < 10 and (turn := step - last).any():
                length = min(1.5, max(0.2, -length * float(last @ turn / (turn @ turn))))
            else:
                length = 1.0
            x, theta = x + length * (found.x - x), theta + length * (found.theta - theta)
            last = step
        return None


def spread(prior: Gaussian) -> Array:
    """The scale of each parameter: its sigma, unless that says nothing."""
    sigma = prior.sigma
    return np.minimum(sigma, np.maximum(np.abs(prior.mean), 1e-4 * sigma))
