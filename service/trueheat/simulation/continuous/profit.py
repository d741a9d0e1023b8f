"""The economic plants in closed loop, from wrong parameters, a biased sensor or a wrong form."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from trueheat.control.economic.nominal import nominal_optimum
from trueheat.engine.state import initial_state
from trueheat.engine.step import step
from trueheat.evaluation.chart import BLUE, GREY, INK, Chart, Series
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.simulation.continuous import gross_errors
from trueheat.simulation.continuous.process import Process
from trueheat.simulation.scenario import Run

SAMPLES, LAST = 300, 50


@dataclass(frozen=True)
class Case:
    """The true parameters as multiples of the file's, where it starts, and biases in sigmas.

    The true plant has these `expressions` in place of the file's.
    """

    factors: dict[str, float]
    start: dict[str, float]
    biases: dict[str, float]
    expressions: dict[str, str] = field(default_factory=dict)


REACTOR = Case({"A1": 1.25, "A2": 0.8, "A3": 1.3}, {"FB": 3.2, "TR": 76}, {"xE": 8})
# The waste forms faster with heat than the file says, and the product holds itself back.
OTHER_KINETICS = Case(
    {},
    {"FB": 3.6, "TR": 80},
    {},
    {
        "r2": "1.5 * W * A2 * exp(-8333.3 / (TR + 273.15)) * xB * xC / (1 + 6 * xP)",
        "r3": "W * A3 * exp(-11111 / (TR + 273.15) + (TR - 82) / 25) * xC * xP",
    },
)
ACID = Case(
    {"activity1": 0.95, "activity2": 0.9, "activity3": 0.92, "activity4": 0.9}
    | {"boiler_ua": 0.93, "superheater_ua": 0.9, "hot_ua": 1.06, "resistance": 1.08},
    {"air": 240, "sulfur": 35.5},
    {"T6": 8},
)


class Steered:
    """A process that takes its set-points, and knows its own best profit."""

    def __init__(self, case: Case, plant: Plant, seed: int) -> None:
        spec, balances = plant.spec, plant.balances
        true = {
            name: stated.model_copy(update={"value": stated.value * case.factors.get(name, 1.0)})
            for name, stated in spec.parameters.items()
        }
        changes = {"parameters": true, "expressions": spec.expressions | case.expressions}
        plant = Plant(spec.model_copy(update=changes))
        if (economics := plant.economics) is None:
            raise InputError(f"plant {plant.name!r} has no [objective] to steer by")
        self._economics, self.best = economics, nominal_optimum(plant)
        if self.best.objective is None or self.best.objective.value is None:
            raise InputError(f"the simulated plant has no optimum: {self.best.reasons[0]}")
        self.best_profit = self.best.objective.value
        inputs = {balances.names[i]: float(balances.guess[i]) for i in economics.inputs}
        theta = np.array([stated.value for stated in true.values()])
        self.process = Process(plant, inputs | case.start, theta, np.random.default_rng(seed))
        self.process.errors = case.biases
        self.tags = self.process.tags
        self.aims: dict[str, float] = {}
        self._first = self.profit()

    def read(self) -> dict[str, float]:
        return self.process.read()

    def advance(self, setpoints: Mapping[str, float]) -> None:
        self.process.advance(setpoints)

    def profit(self) -> float:
        """Of the steady state that the present set-points lead to."""
        return self._economics.sign * self._costs()[0]

    def breached(self) -> list[str]:
        excess = zip(self._economics.limits, self._costs()[1:], strict=True)
        return [name for name, beyond in excess if beyond > 0]

    def status(self) -> str:
        return f"true profit {self.profit():.5g} of {self.best_profit:.5g} at best"

    def summary(self) -> str:
        return f"From {self._first:.5g} to a {self.status()}."

    def _costs(self) -> list[float]:
        process = self.process
        prices = np.array(list(process.plant.spec.prices.values()))
        linearised = self._economics.linearise(process.settled, process.theta, prices)
        assert linearised is not None
        costs: list[float] = linearised[2].tolist()
        return costs


def closed_loop(case: Case, plant: Plant, seed: int) -> Run:
    """`shortfall` is the share of the true best profit that the last 50 samples miss."""
    steered, state = Steered(case, plant, seed), initial_state(plant)
    shown = list(dict.fromkeys([*plant.spec.setpoints, *steered.best.predicted]))
    profits, paths, breaches, named = [], [], [], []
    statuses: Counter[str] = Counter()
    for k in range(1, SAMPLES + 1):
        state, result = step(plant, state, Heat(id=str(k), values=dict(steered.read())))
        profits.append(steered.profit())
        breaches.append(bool(steered.breached()))
        paths.append([steered.process.value(name) for name in shown])
        statuses[result.advice.status if result.advice and result.steady else "transient"] += 1
        if result.status == "ok":
            named.append(all(result.variables[name].suspect for name in case.biases))
        advised = result.advice.setpoints if result.advice else {}
        steered.advance({name: setpoint.value for name, setpoint in advised.items()})
    best = steered.best
    optimum = {name: known.value for name, known in best.predicted.items()}
    optimum |= {name: setpoint.value for name, setpoint in best.setpoints.items()}
    figures = {
        "samples": SAMPLES,
        "first_profit": profits[0],
        "last_profit": float(np.mean(profits[-LAST:])),
        "best_profit": steered.best_profit,
        "shortfall": 1 - float(np.mean(profits[-LAST:])) / steered.best_profit,
        "samples_in_breach": sum(breaches),
        "bias_named": float(np.mean(named)) if named else 0.0,
        "advice": dict(statuses),
        "last": dict(zip(shown, paths[-1], strict=True)),
        "highest": dict(zip(shown, np.max(paths, 0).tolist(), strict=True)),
        "optimum": optimum,
    }
    columns = zip(shown, np.transpose(paths).tolist(), strict=True)
    charts = [_chart("profit", profits, steered.best_profit, BLUE)]
    return Run(figures, charts + [_chart(n, path, optimum[n], INK) for n, path in columns][:8])


def _chart(title: str, path: list[float], best: float | None, color: str) -> Chart:
    numbers = list(range(1, len(path) + 1))
    optimum = Series("true optimum", numbers, [best] * len(path), GREY)
    return title, "sample", [Series("true", numbers, path, color), optimum]


SCENARIOS = {
    "williams-otto": {
        "closed-loop": partial(closed_loop, REACTOR),
        "wrong-form": partial(closed_loop, OTHER_KINETICS),
    },
    "sulfuric-acid": {
        "closed-loop": partial(closed_loop, ACID),
        "gross-errors": partial(gross_errors.compare, 0.0),
        "stale-parameters": partial(gross_errors.compare, 0.03),
    },
}
SAMPLED = {"williams-otto": partial(Steered, REACTOR), "sulfuric-acid": partial(Steered, ACID)}
