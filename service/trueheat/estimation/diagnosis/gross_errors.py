"""Gross errors within one heat: naming them, and keeping them out of the solution."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from trueheat.estimation.diagnosis.explanations import (
    MOST_ERRORS,
    Explanation,
    Support,
    averaged,
    explain,
)
from trueheat.estimation.diagnosis.measurement_tests import ALIKE, Tests, critical_z
from trueheat.estimation.solving.gauss_newton import Solution, Solver, Unsolved
from trueheat.estimation.solving.projection import Undefined
from trueheat.estimation.solving.reweighting import reweigh
from trueheat.estimation.solving.whitening import Whitening
from trueheat.model.compiled import Array, Mask
from trueheat.model.file.schema import Estimator

# In nats: an explanation this far behind another is still worth naming.
CLOSE = 2.0
# A lookalike that needs an error so many times that of the suspect is not named.
_FAR_FETCHED = 30.0
# The share of the last heat's z² that counts again.
_MEMORY = 0.2
# A reading this likely to be wrong is left out whole.
_SURE = 0.98
# Beyond this z, rounding hides every other error until the reading is out.
_OVERWHELMING = 1e4
# Screening lets a heat move a parameter by a few sigmas. More means readings so wild that the
# linearised tests have failed.
_LEAP = 12.0


@dataclass(frozen=True)
class Suspect:
    """Readings of which `wrong` are wrong, likeliest first, with the error that each would have."""

    members: tuple[int, ...]
    sizes: tuple[float, ...]
    wrong: int = 1

    def widen(self, sigma: Array) -> Array:
        """Sigmas that share the blame: the variances of an even bet on each member."""
        widened, members = sigma.copy(), list(self.members)
        widened[members] = np.sqrt(sigma[members] ** 2 + np.square(self.sizes) / len(members))
        return widened


@dataclass(frozen=True)
class Screened:
    """`solution` is the least-squares solution under `sigma`."""

    solution: Solution
    sigma: Array
    suspects: list[Suspect]


@dataclass(frozen=True)
class Screen:
    """Once a test fails at the family-wise level, every explanation counts by its probability.

    A reading's variance grows by the expected square of its error. Between rival explanations
    that gives the mean and the variance of their mixture, so the doubt shows in the sigmas.

    What is `yielding` is a default or a habit, not a sensor: it gives way first, and without a
    finding. Faults last, so a test that failed the same way in the `earlier` heat counts for more.
    """

    solver: Solver
    settings: Estimator
    y: Array
    yielding: Mask
    earlier: Array
    support: Support

    def run(self, start: Screened, tests: Tests, depth: int = MOST_ERRORS) -> Screened:
        overwhelming = np.abs(tests.z).max() > _OVERWHELMING
        found = self._weighed(start, tests, 1 if overwhelming else depth)
        if found is start:
            return start
        if overwhelming and depth > 1:
            rest = self.run(replace(found, suspects=[]), Tests(found.solution), depth - 1)
            return replace(rest, suspects=found.suspects + rest.suspects)
        if not self.solver.balances.linear:
            # The errors had dragged the point of linearisation along, so ask again without them.
            at, held = found.solution, found.solution.held
            free = np.isnan(held)
            y, sigma = np.where(free, self.y, held), np.where(free, start.sigma, 0.0)
            with suppress(Unsolved, Undefined):
                noise = Whitening(self.solver.balances, y, sigma)
                again = Tests(self.solver.linearised(noise, at.x, at.theta, held))
                nearer = replace(start, solution=at)
                if (second := self._weighed(nearer, again, depth)) is not nearer:
                    return second
        return found

    def _weighed(self, start: Screened, tests: Tests, most: int) -> Screened:
        """`start` itself if no test fails."""
        level = critical_z(self.settings.alpha, np.count_nonzero(tests.testable))
        earlier, width = self.earlier, self.settings.gross_ratio
        again = (np.abs(earlier) > level) & (earlier * tests.z > 0) & (np.abs(tests.z) > 1)
        memory = again * _MEMORY * earlier**2
        if (tests.z**2 + memory).max() <= level**2:
            return start
        # Each error is as likely as gross_share says, but the first is an even bet where a
        # well-checked reading's test just fails.
        each = float(special.logit(self.settings.gross_share))
        first = (np.log1p(width**2 / 2) - level**2) / 2 - each
        found = explain(tests, each + memory / 2 + CLOSE * self.yielding, width, self.support, most)
        if not found or found[0].evidence + first < -CLOSE:
            return start
        chance, squares = averaged(found, len(self.y), -first)
        suspects = self._named(tests, found, chance, start.sigma)
        sigma = start.sigma * np.sqrt(1 + squares)
        for tie in (it for it in suspects if 1 < it.wrong >= tests.redundancy):
            members = list(tie.members)
            sigma[members] = np.maximum(sigma[members], np.abs(tie.sizes) * tie.wrong**0.5)
        sensors = (np.arange(len(sigma)) < self.solver.balances.count) & ~self.yielding
        alone = [it.members[0] for it in suspects if len(it.members) == 1]
        if sure := [i for i in alone if chance[i] > _SURE and sensors[i]]:
            dropped = sigma.copy()
            dropped[sure] = np.inf
            with suppress(Unsolved):
                solution = self.solver.solve(self.y, dropped, start.solution)
                return Screened(solution, dropped, suspects)
        return Screened(self.solver.solve(self.y, sigma, start.solution), sigma, suspects)

    def _named(
        self, tests: Tests, found: list[Explanation], chance: Array, sigma: Array
    ) -> list[Suspect]:
        """Each error of the best explanation, with the readings that could stand in for it."""
        best, count = found[0], self.solver.balances.count
        exhausted = len(best.members) >= tests.redundancy
        groups: list[tuple[dict[int, float], int]] = []
        for k in np.argsort(-np.abs(best.sizes) * np.sqrt(tests.power[best.members])).tolist():
            lead, rest = int(best.members[k]), np.delete(best.members, k)
            sizes, wrong = {lead: float(best.sizes[k])}, 1
            correlation, needed = tests.given(rest, lead)
            alike = (np.abs(correlation) >= ALIKE) & (
                np.abs(needed) <= _FAR_FETCHED * abs(sizes[lead])
            )
            for other in found:
                swapped = set(other.members.tolist()) - set(rest.tolist())
                if len(other.members) == len(best.members) and len(swapped) == 1:
                    j = swapped.pop()
                    fits = alike[j] and other.evidence > best.evidence - CLOSE
                    if fits or other.log_odds > best.log_odds - CLOSE / 2:
                        sizes[j] = float(needed[j])
            # Once the errors use up the redundancy, the data cannot prefer one set to another.
            for j in np.flatnonzero(alike & exhausted).tolist():
                sizes[j] = float(needed[j])
            for group in [group for group in groups if group[0].keys() & sizes.keys()]:
                groups.remove(group)
                sizes, wrong = sizes | group[0], wrong + group[1]
            if not self.yielding[lead]:
                groups.append((sizes, wrong))
        suspects = []
        for sizes, wrong in groups:
            order = sorted(sizes, key=lambda i: (i >= count, -round(float(chance[i]), 6)))
            members = [i for i in order if not self.yielding[i]]
            errors = tuple(sizes[i] * float(sigma[i]) for i in members)
            suspects.append(Suspect(tuple(members), errors, wrong))
        return suspects


def refuse_leap(names: Sequence[str], move: Array, sigma: Array) -> None:
    """Raises Unsolved if a screened heat would still move a parameter beyond belief."""
    sigmas = np.abs(move) / (sigma + 1e-300) * (sigma > 0)
    if sigmas.max(initial=0.0) > _LEAP:
        name = names[int(sigmas.argmax())]
        raise Unsolved(f"its readings would move {name} by {sigmas.max():.3g} sigmas at once")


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
    suspects = [Suspect((i,), (float(error[i]),)) for i in np.flatnonzero(gross).tolist()]
    if settings.procedure == "two_step":
        effective = np.where(gross, 100 * np.abs(error), sigma)
        solution = solver.solve(y, effective, solution)
    return Screened(solution, effective, suspects)
