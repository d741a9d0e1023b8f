"""Gross errors within one heat: finding them, and keeping them out of the solution."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from trueheat.estimation.diagnosis.measurement_tests import Tests, critical_z
from trueheat.estimation.solving.gauss_newton import Solution, Solver, Unsolved
from trueheat.estimation.solving.reweighting import reweigh
from trueheat.model.compiled import Array, Mask
from trueheat.model.file.schema import Estimator

MAX_ELIMINATIONS = 20
# Two readings cannot be told apart when their tests are this correlated and this close in z².
_ALIKE, CLOSE = 0.97, 4.0
# Within a group, a reading that needs an error so many times that of another is not blamed.
_FAR_FETCHED = 30.0
# A related reading stays in contention until it is this far behind in z².
_RELATED, _DECISIVE = 0.6, 10.0
# The share of the last heat's z² that counts again.
_MEMORY = 0.2
# A test fails by this much before its reading is taken out whole.
_MARGINAL = 1.0
# Errors beyond so many sigmas are taken to be rarer, by a power law.
_USUAL_ERROR = 10.0
# Screening lets a heat move a parameter by a few sigmas. More means readings so wild that the
# linearised tests have failed.
_LEAP = 12.0

# What speaks for a fault in each reading besides its test, in units of z².
Support = Callable[[Tests], Array]


@dataclass(frozen=True)
class Suspect:
    """Readings of which one is wrong, likeliest first, with the error that each would have."""

    members: tuple[int, ...]
    sizes: tuple[float, ...]

    @staticmethod
    def of(members: list[int], sizes: Array) -> "Suspect":
        return Suspect(tuple(members), tuple(sizes[members].tolist()))

    def widen(self, sigma: Array) -> Array:
        """Sigmas that share the blame: the variances of an even bet on each member."""
        widened, members = sigma.copy(), list(self.members)
        widened[members] = np.sqrt(sigma[members] ** 2 + np.square(self.sizes) / len(members))
        return widened


@dataclass(frozen=True)
class Screened:
    """`solution` is the least-squares solution under `sigma`.

    `rivals` were not named, but might be at fault in a suspect's place.
    """

    solution: Solution
    sigma: Array
    suspects: list[Suspect]
    rivals: tuple[Suspect, ...] = ()


class Elimination:
    """Serial elimination: take out the worst reading above the family-wise level, and test again.

    What is `yielding` is a default or a habit, not a sensor. It gives way without a finding.
    Faults last, so a test that failed the same way in the `earlier` heat counts for more.
    Among readings whose tests fail together, `support` helps to choose.
    """

    def __init__(
        self,
        solver: Solver,
        settings: Estimator,
        y: Array,
        yielding: Mask,
        earlier: Array,
        support: Support,
    ) -> None:
        self._solver, self._settings, self._y = solver, settings, y
        self._yielding, self._earlier, self._support = yielding, earlier, support

    def run(self, start: Screened, tests: Tests) -> Screened:
        """Two errors together can look like one enormous error on a weakly checked reading.

        So where the plain search ends with several errors or a huge one, a second search starts
        from the readings that Huber's loss adjusts most, and the likelier explanation wins.
        """
        found, cost = self._search(start, tests, np.ones(len(self._y), bool))
        sizes = [abs(s.sizes[0]) / start.sigma[s.members[0]] for s in found.suspects]
        if len(sizes) < 2 and sum(sizes) < 3 * _USUAL_ERROR:
            return found
        huber = self._settings.model_copy(update={"loss": "huber", "loss_width": None})
        with suppress(Unsolved):
            robust = reweigh(self._solver, huber, self._y, start.sigma, start.solution)[0]
            other, less = self._search(start, tests, np.abs(robust.x - self._y) > 2 * start.sigma)
            if less < cost - 1e-6:
                return other
        return found

    def _search(self, start: Screened, tests: Tests, first: Mask) -> tuple[Screened, float]:
        """Also returns the explanation's cost: -2 log of its probability, up to a constant."""
        solver, solution, sigma, count = self._solver, start.solution, start.sigma, len(self._y)
        suspects, rivals, cost, open_ = [], [], 0.0, np.ones(count, bool)
        for _ in range(MAX_ELIMINATIONS):
            open_ &= tests.testable
            level = critical_z(self._settings.alpha, np.count_nonzero(open_))
            errors = np.abs(tests.z) / np.sqrt(tests.power + ~tests.testable)
            oddness = 3 * np.log(np.maximum(errors / _USUAL_ERROR, 1.0))
            z = np.sqrt(np.maximum(self._squares(tests, level) - oddness, 0.0)) * open_
            if z.max() <= level:
                break
            worst = int((z * first if (z * first).max() > level else z).argmax())
            support = self._support(tests)
            merit = z**2 + support
            chosen = likeliest(tests, z * first if first[worst] else z, merit, worst)
            members = alike(tests, np.abs(tests.z) * open_, errors, support, chosen)
            habits = [i for i in members if self._yielding[i]]
            members = habits or sorted(members, key=lambda i: i >= solver.balances.count)
            open_[members] = False
            cost += level**2 + oddness[members[0]] - support[members[0]]
            # Most readings that only just fail are sound, so they fade out and are not cut off.
            strength = max(z[worst] ** 2, merit[chosen]) ** 0.5
            conviction = min(float(strength - level) / _MARGINAL, 1.0)
            if not habits:
                suspects.append(Suspect.of(members, tests.size))
                others = np.flatnonzero(open_ & contenders(tests, z, merit, members[0])).tolist()
                rivals += [Suspect.of([i], conviction * tests.size) for i in others]
            sensor = len(members) == 1 and not habits and members[0] < solver.balances.count
            faded = Suspect.of(members, conviction * tests.size)
            solution, sigma = _without(
                solver, self._y, sigma, solution, faded, drop=sensor and conviction == 1
            )
            # What is left of a faded error must not be blamed on a neighbour.
            if conviction < 1:
                break
            tests = Tests(solution)
        return Screened(solution, sigma, suspects, tuple(rivals)), cost + solution.statistic

    def _squares(self, tests: Tests, level: float) -> Array:
        earlier = self._earlier
        again = (np.abs(earlier) > level) & (earlier * tests.z > 0) & (np.abs(tests.z) > 1)
        squares: Array = tests.z**2 + again * _MEMORY * earlier**2
        return squares


def refuse_leap(names: Sequence[str], move: Array, sigma: Array) -> None:
    """Raises Unsolved if a screened heat would still move a parameter beyond belief."""
    sigmas = np.abs(move) / (sigma + 1e-300)
    if sigmas.max(initial=0.0) > _LEAP:
        name = names[int(sigmas.argmax())]
        raise Unsolved(f"its readings would move {name} by {sigmas.max():.3g} sigmas at once")


def likeliest(tests: Tests, z: Array, merit: Array, worst: int) -> int:
    """Of the worst reading and those whose tests fail with it, the one of most `merit`."""
    candidates = _related(tests, z, worst)
    candidates[worst] = True
    return int(np.where(candidates, merit, -np.inf).argmax())


def contenders(tests: Tests, z: Array, merit: Array, suspect: int) -> Mask:
    """The readings whose fault would explain the data not much worse than the suspect's."""
    close: Mask = merit > merit[suspect] - _DECISIVE
    return close & _related(tests, z, suspect)


def _related(tests: Tests, z: Array, reading: int) -> Mask:
    related: Mask = (np.abs(tests.correlation(reading)) > _RELATED) & (z**2 > CLOSE)
    return related


def alike(tests: Tests, z: Array, errors: Array, support: Array, worst: int) -> list[int]:
    """The worst reading and those that explain the data as well.

    First come those with clearly more support, and then the smallest error.
    """
    close = (np.abs(tests.correlation(worst)) >= _ALIKE) & (z**2 > z[worst] ** 2 - CLOSE) & (z > 0)
    close[worst] = True
    members = np.flatnonzero(close)
    members = members[errors[members] <= _FAR_FETCHED * errors[members].min()]
    behind = support < support[members].max() - CLOSE
    return sorted(members.tolist(), key=lambda i: (behind[i], float(f"{errors[i]:.6g}")))


def _without(
    solver: Solver, y: Array, sigma: Array, start: Solution, suspect: Suspect, *, drop: bool
) -> tuple[Solution, Array]:
    if drop:
        dropped = sigma.copy()
        dropped[suspect.members[0]] = np.inf
        with suppress(Unsolved):
            return solver.solve(y, dropped, start), dropped
    widened = suspect.widen(sigma)
    return solver.solve(y, widened, start), widened


def chen(solver: Solver, settings: Estimator, y: Array, start: Screened) -> Screened:
    """Chen's procedures, which name a reading by the size of its robust adjustment.

    One step lets the parameters move under the robust loss. Two steps hold them while the loss
    rectifies the readings, then estimate them by least squares without the suspects.
    """
    sigma, first, plain = start.sigma, solver, start.solution
    if settings.procedure == "two_step":
        first = solver.with_known_parameters()
        plain = first.solve(y, sigma, plain.x)
    solution, effective = reweigh(first, settings, y, sigma, plain)
    read = np.isfinite(sigma) & (sigma > 0)
    error = np.where(read, y - solution.x, 0.0)
    gross = np.abs(error) > critical_z(settings.alpha, np.count_nonzero(read)) * sigma
    suspects = [Suspect.of([i], error) for i in np.flatnonzero(gross).tolist()]
    if settings.procedure == "two_step":
        effective = np.where(gross, 100 * np.abs(error), sigma)
        solution = solver.solve(y, effective, solution)
    return Screened(solution, effective, suspects)
