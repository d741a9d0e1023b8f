"""How the outputs and the set-points answer to small changes around one charge."""

from dataclasses import dataclass, field

import numpy as np

from trueheat.control.charge.problem import ChargeProblem
from trueheat.control.charge.target import Target
from trueheat.estimation.learning.promises import Promise
from trueheat.estimation.solving.projection import Projection
from trueheat.estimation.solving.whitening import Whitening
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant

_CAUSES = 5


@dataclass(frozen=True)
class Basis:
    """What the last advice rested on, after so many `lessons`: updates of the parameters.

    `promises` are those of the last few advices, by charge.
    """

    lessons: int
    coefficients: Stored
    x: Stored
    theta: Stored
    aims: dict[str, float]
    promises: dict[str, Promise] = field(default_factory=dict)


class Sensitivity:
    """dx = by_input · dy + by_parameter · dθ, where y is every input and free set-point."""

    def __init__(self, plant: Plant, problem: ChargeProblem, target: Target, theta: Array) -> None:
        balances, x, moving = plant.balances, target.x, target.moving
        self._plant, self._wanted, self._x, self._theta = plant, target.aims, x, theta
        sigma = problem.forward(plant, x)[1]
        noise = Whitening(balances, x, np.where(sigma == 0, 1e-4 * balances.typical, sigma))
        projection = Projection(balances, noise, x, theta, problem.before.solver.spread)
        self.inputs, count = noise.measured, len(theta)
        unit = noise.scorer().T @ np.diag(1 / noise.scale)
        self.by_input = projection.response(unit, np.zeros((count, len(unit))))
        self.by_parameter = projection.response(np.zeros((len(unit), count)), np.eye(count))
        self.moving = moving
        self._aims = [balances.index[name] for name in target.aims]
        columns = np.searchsorted(self.inputs, [balances.index[name] for name in moving])
        aims = [plant.spec.aims[name] for name in target.aims]
        weight = np.array([aim.weight / aim.tolerance for aim in aims])
        gain = self.by_input[self._aims][:, columns] * weight[:, None]
        length = np.linalg.norm(gain, axis=0) + 1e-300
        self._by_aim: Array = np.linalg.pinv(gain / length) / length[:, None] * weight

    def setpoint_change(self, theta_change: Array) -> Array:
        """Of each moving set-point, to keep the aims when the parameters change."""
        return -self._by_aim @ self.by_parameter[self._aims] @ theta_change

    def breakdown(self, last: Basis) -> dict[str, dict[str, float]]:
        """Each set-point's change since the last advice: its largest causes, and the rest."""
        balances, aims = self._plant.balances, self._wanted
        inputs = [balances.names[i] for i in self.inputs]
        names = [*inputs, *(f"parameters.{n}" for n in self._plant.spec.parameters)]
        names += [f"aims.{name}" for name in aims]
        moved = (self._x - last.x)[self.inputs] * [name not in self.moving for name in inputs]
        wished = [aim - last.aims.get(n, last.x[balances.index[n]]) for n, aim in aims.items()]
        pushes = [
            -self.by_input[self._aims] * moved,
            -self.by_parameter[self._aims] * (self._theta - last.theta),
            np.diag(wished),
        ]
        table = {}
        for name, effects in zip(self.moving, self._by_aim @ np.hstack(pushes), strict=True):
            size = np.abs(effects)
            largest = [
                j for j in np.argsort(-size)[:_CAUSES].tolist() if size[j] > 0.01 * size.max()
            ]
            causes = {names[j]: float(effects[j]) for j in largest}
            total = float((self._x - last.x)[balances.index[name]])
            table[name] = causes | {"other": total - sum(causes.values())}
        return table
