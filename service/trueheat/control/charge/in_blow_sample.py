"""An in-blow sample: the heat so far, reconciled like a finished one."""

from dataclasses import dataclass

import numpy as np

from trueheat.control.charge.problem import ChargeProblem
from trueheat.control.guards import Refused
from trueheat.estimation.diagnosis.measurement_tests import Tests, critical_z
from trueheat.estimation.readings import read
from trueheat.estimation.solving.gauss_newton import Solution
from trueheat.model.plant import Plant


@dataclass(frozen=True)
class Sampled:
    solution: Solution
    delivered: dict[str, float]
    reasons: list[str]


def take_sample(plant: Plant, problem: ChargeProblem, sample: dict[str, float]) -> Sampled:
    """Raises Refused unless the sample has an output and all that was delivered."""
    taken = read(plant, sample, {}, problem.habits.noise_factors())
    problems = [f"sample: {finding.message}" for finding in taken.implausible]
    problems += [
        f"sample: the {n} delivered so far is missing" for n in problem.free if n not in sample
    ]
    if not sample.keys() & plant.outputs:
        problems.append(f"sample: has none of {', '.join(plant.outputs)}")
    if problems:
        raise Refused(*problems)
    new = np.isfinite(taken.given) & np.isnan(problem.y)
    y, sigma = np.where(new, taken.y, problem.y), np.where(new, taken.sigma, problem.sigma)
    solution = problem.before.solver.solve(y, sigma, np.where(new, y, problem.start))
    tests, reasons = Tests(solution), []
    surprise = float(np.abs(tests.z).max())
    if surprise > critical_z(plant.spec.estimator.alpha / 10, np.count_nonzero(new)):
        reasons.append(f"the sample lies {surprise:.1f} sigmas from the forecast; check it")
    return Sampled(solution, {name: sample[name] for name in problem.free}, reasons)
