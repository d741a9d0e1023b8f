"""A charge as a problem: what is known, what is to be found, and the guards on its input."""

from dataclasses import dataclass

import numpy as np

from trueheat.control.guards import Refused
from trueheat.estimation.diagnosis import findings
from trueheat.estimation.learning.running_statistics import RunningStatistics
from trueheat.estimation.readings import quantity, reading_sigma
from trueheat.estimation.reconcile import Prior
from trueheat.estimation.solving.projection import Projection
from trueheat.estimation.solving.whitening import Whitening
from trueheat.estimation.tracker import Tracker, alarm_of
from trueheat.model.compiled import Array, Mask
from trueheat.model.events import Charge
from trueheat.model.plant import Plant


@dataclass(frozen=True)
class ChargeProblem:
    """`y` and `sigma` hold the inputs alone; `start` has the aims in it and a guess of the rest.

    `inputs` marks all that the outputs follow from, with the `free` set-points. `targets` are the
    `aims` that are no limits. `disputed` is how far above the balances an aim's own sensor reads,
    while that is taken for its bias.
    """

    before: Prior
    aims: dict[str, float]
    targets: dict[str, float]
    prices: dict[str, float]
    free: list[str]
    rests: dict[str, float]
    y: Array
    sigma: Array
    start: Array
    inputs: Mask
    habits: RunningStatistics
    reasons: list[str]
    disputed: dict[str, float]

    def forward(self, plant: Plant, x: Array) -> tuple[Array, Array]:
        """Readings for a forecast, with the free set-points delivered as they stand in x."""
        steered = self.inputs & np.isinf(self.sigma)
        return np.where(steered, x, self.y), np.where(
            steered, reading_sigma(plant, x, self.habits.noise_factors()), self.sigma
        )


def aims_of(plant: Plant, charge: Charge) -> dict[str, float]:
    """A limit's set-point needs an aim for when the limit is slack, and takes its usual one."""
    spec = plant.spec
    given = {name: charge.aims.get(name, aim.default) for name, aim in spec.aims.items()}
    for name, aim in spec.aims.items():
        if given[name] is not None and aim.by and not _is_held(plant, charge, aim.by):
            served = spec.setpoints[aim.by].with_aim
            if served and given[served] is None:
                given[served] = spec.aims[served].usual
    return {name: value for name, value in given.items() if value is not None}


def _is_held(plant: Plant, charge: Charge, setpoint: str) -> bool:
    names = (setpoint, *plant.parts.get(setpoint, ()))
    return setpoint not in charge.solve_for and any(charge.values.get(n) is not None for n in names)


def pose_problem(
    plant: Plant, tracker: Tracker, charge: Charge, prices: dict[str, float]
) -> ChargeProblem:
    """Raises Refused when an aim or a critical input is missing or absurd."""
    spec, balances = plant.spec, plant.balances
    if spec.steady and not (tracker.regime and tracker.regime.calm):
        raise Refused("the plant is not steady")
    aims = aims_of(plant, charge)
    _check_aims(plant, aims)
    targets = {name: aim for name, aim in aims.items() if spec.aims[name].kind == "target"}
    free, rests, reasons = [], {}, []
    for name, setpoint in spec.setpoints.items():
        given = charge.values.get(name)
        wanted = setpoint.always or setpoint.with_aim in aims
        wanted |= any(spec.aims[aim].by == name for aim in aims)
        if name in charge.solve_for or (wanted and not _is_held(plant, charge, name)):
            free.append(name)
            if setpoint.rest is not None:
                rests[name] = given if isinstance(given, float) else setpoint.rest
        elif setpoint.always:
            reasons.append(f"{name} is held at the value given with the charge")
    before = Prior(plant, tracker, charge.values)
    readings = before.readings
    steered = np.isin(balances.names, free)
    y, sigma = readings.without(steered | balances.practice)
    reasons += [finding.message for finding in readings.implausible]
    reasons += [note for note in before.notes if note not in map(readings.notes.get, free)]
    reasons += [
        f"{name}: took the default aim {aims[name]:g}" for name in aims if name not in charge.aims
    ]
    alarms = (alarm_of(plant, tracker, i) for i in np.flatnonzero(plant.physical).tolist())
    reasons += [alarm for alarm in alarms if alarm]
    for bias in tracker.health.biases:
        if suspects := [
            balances.names[i]
            for i in bias.suspect.members
            if np.isfinite(y[i]) and i < balances.count
        ]:
            reasons.append(f"the advice rests on {', '.join(suspects)}, suspected of a bias")
    left_out = {balances.names[it.suspect.members[0]]: it.size for it in tracker.health.biases}
    y, sigma = tracker.health.corrected(y, sigma)
    if misled := tracker.habits.practice and tracker.habits.practice.leads(plant):
        reasons.append(
            f"the log tells too little of {', '.join(misled)}: the advice rests on the shop's "
            "practice" + ", with the plant file's gains" * bool(plant.gains.any())
        )
    factors = tracker.habits.noise_factors()
    reasons += [it.message for it in findings.misfits(plant, tracker.health.misfits, factors)]
    aimed = y.copy()
    for name, value in (rests | targets).items():
        aimed[balances.index[name]] = value
    start = balances.start(aimed, tracker.last)
    problem = ChargeProblem(
        before,
        aims,
        targets,
        prices,
        free,
        rests,
        y,
        sigma,
        start,
        np.isfinite(y) | steered,
        tracker.habits,
        reasons,
        {name: size for name, size in left_out.items() if name in aims},
    )
    _check_inputs(plant, problem)
    return problem


def _check_aims(plant: Plant, aims: dict[str, float]) -> None:
    balances, problems = plant.balances, []
    for name, aim in plant.spec.aims.items():
        i = balances.index[name]
        low = max(balances.plausible[0][i], balances.lower[i])
        high = min(balances.plausible[1][i], balances.upper[i])
        if name not in aims and not aim.optional:
            problems.append(f"the aim for {name} is missing")
        elif name in aims and not low <= aims[name] <= high:
            value = quantity(plant, i, aims[name])
            problems.append(f"the aim {name} = {value} is outside {low:g} to {high:g}")
    if problems or not aims:
        raise Refused(*problems or ["the charge has no aim"])


def _check_inputs(plant: Plant, problem: ChargeProblem) -> None:
    """An input is critical when the aims cannot be forecast without it."""
    balances, solver = plant.balances, problem.before.solver
    missing = [
        name
        for i, (name, variable) in enumerate(zip(balances.names, balances.described, strict=True))
        if (variable.measured or variable.exact)
        and not (problem.inputs[i] or balances.practice[i] or name in plant.outputs)
        and name in balances.physical
    ]
    if not missing:
        return
    noise = Whitening(balances, *problem.forward(plant, problem.start))
    projection = Projection(balances, noise, problem.start, solver.prior.mean, solver.spread)
    unknown = {balances.names[i] for i in noise.unmeasured[projection.undetermined]}
    if unknown.intersection(problem.aims):
        absurd = {f.names[0]: f.message for f in problem.before.readings.implausible}
        raise Refused(
            *(
                f"{absurd.get(n, f'{n} is missing')}; no advice without it"
                for n in missing
                if n in unknown
            )
        )
