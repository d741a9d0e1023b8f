"""The optimum of the plant file as it stands."""

from typing import Any

import numpy as np

from trueheat.control.economic.moves import Move, fields_of, gain_of, problem_at
from trueheat.control.economic.optimum import failure, find_optimum
from trueheat.control.economic.point import Point
from trueheat.control.guards import Refused, limits_at
from trueheat.control.stamp import stamp
from trueheat.estimation.reconcile import NUMERICAL
from trueheat.estimation.solving.forward import simulate_state
from trueheat.model.errors import InputError
from trueheat.model.plant import Plant
from trueheat.model.results import Advice


def nominal_optimum(plant: Plant) -> Advice:
    """The optimum at the file's parameters, guesses and prices, without step limits or back-off.

    Its gain is over the set-points' guesses, and its sigmas are those of the parameters' priors.
    """
    if (economics := plant.economics) is None:
        raise InputError(f"plant {plant.name!r} has no [objective] to optimise")
    balances, effects, prices = plant.balances, plant.effects, plant.spec.prices
    stated = {balances.names[i]: balances.described[i] for i in economics.inputs.tolist()}
    for name, variable in stated.items():
        values = (variable.guess, variable.usual, variable.default)
        if name not in plant.spec.setpoints and values == (None,) * 3:
            raise InputError(f"variables.{name}: is given, so it needs a guess to optimise at")
    theta, sigma = effects.value[: effects.count], effects.sigma[: effects.count]
    root = np.vstack([np.zeros((len(stated), len(theta))), np.diag(sigma)])
    start = balances.start(np.full(len(balances.names), np.nan))
    fields: dict[str, Any]
    try:
        with np.errstate(all="ignore"):
            for name, (low, high, _) in limits_at(plant, start).items():
                start[balances.index[name]] = min(max(start[balances.index[name]], low), high)
            x = simulate_state(plant, {n: start[balances.index[n]] for n in stated}, theta)
            problem, reach = problem_at(plant, economics, x, theta, root, prices, cautious=False)
            now = Point(problem, x)
            best = find_optimum(balances, problem, now)
            fields = fields_of(plant, Move(reach, now, best, gain_of(now, best.point)))
    except Refused as refusal:
        fields = {"status": "refused", "reasons": list(refusal.args)}
    except NUMERICAL as error:
        fields = {"status": "refused", "reasons": [failure(error)]}
    return stamp(plant, "optimum", None, 0, fields | {"prices": prices})
