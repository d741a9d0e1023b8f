"""Why a charge's advice falls short, and which limits shaped it, in plain words."""

from trueheat.control.charge.limits import Plan
from trueheat.control.charge.problem import ChargeProblem
from trueheat.estimation.readings import quantity
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant


def shortfall(
    plant: Plant, problem: ChargeProblem, plan: Plan, value: Array, sigma: Array
) -> list[str]:
    """Nothing if every aim is reached, or has given way to a limit that is kept."""
    index, spec, target = plant.balances.index, plant.spec, plan.target
    reasons = []
    for name in (name for name in target.missed if name in problem.targets):
        i, aim = index[name], problem.aims[name]
        nearest = quantity(plant, i, target.x[i], ".4g")
        # A shortfall that the tolerance and the forecast's own error cover proves nothing.
        if abs(target.x[i] - aim) > spec.aims[name].tolerance + sigma[i]:
            reasons.append(f"the aim {name} = {aim:g} cannot be reached; the nearest is {nearest}")
        else:
            reasons.append(
                f"{name} is forecast at {nearest}, off its aim of {aim:g}, and may still hit"
            )
    spare = [n for n, s in spec.setpoints.items() if s.optional and n not in problem.free]
    unused = [f"not used: {', '.join(spare)}; solve_for can ask for it"] * bool(spare and reasons)
    for name, limit in problem.aims.items():
        i, by = index[name], spec.aims[name].by
        if name not in problem.targets and not spec.aims[name].hit(limit, value[i]):
            held = f"; {by} is held at the value given" if by and by not in problem.free else ""
            forecast = quantity(plant, i, value[i], ".4g")
            reasons.append(
                f"{_limit(plant, name, limit)} is not kept: {forecast} is forecast{held}"
            )
    stopped = [
        f"{name} is at its limit of {quantity(plant, index[name], limit)}"
        for name, limit in target.limits.items()
    ]
    return reasons + stopped + unused if reasons else []


def unacceptable(plant: Plant, problem: ChargeProblem, value: Array) -> list[str]:
    reasons = []
    for i, variable in enumerate(plant.balances.described):
        if variable.acceptable:
            low, high = variable.acceptable
            room = 1e-3 * (high - low) * (not problem.inputs[i])
            if value[i] < low - room or value[i] > high + room:
                reasons.append(
                    f"{plant.balances.names[i]} would be {quantity(plant, i, value[i], '.3g')}, "
                    f"outside the acceptable {low:g} to {high:g}"
                )
    return reasons


def disputes(plant: Plant, problem: ChargeProblem, *, grave: bool) -> list[str]:
    """With its sensor left out, nothing confirms an aim. It is `grave` beyond the tolerance."""
    return [
        f"{name} reads {quantity(plant, plant.balances.index[name], size, '+.3g')} from the "
        "balances, which the advice follows: check the sensor, for if it is right the heat ends "
        "as far off"
        for name, size in problem.disputed.items()
        if (abs(size) > plant.spec.aims[name].tolerance) == grave
    ]


def binding_limits(plant: Plant, problem: ChargeProblem, plan: Plan) -> list[str]:
    index, x = plant.balances.index, plan.target.x
    reasons = [
        f"{_limit(plant, name, problem.aims[name])} binds: the advice steers to "
        + quantity(plant, index[name], x[index[name]], ".4g")
        for name in plan.binding
    ]
    return reasons + [
        f"for {' and '.join(plan.binding)}, {name} gives way by "
        + quantity(plant, index[name], move, "+.3g")
        for name, move in plan.concessions.items()
    ]


def _limit(plant: Plant, name: str, limit: float) -> str:
    aim = plant.spec.aims[name]
    if aim.kind == "range":
        return f"the range {name} = {limit:g} ± {aim.tolerance:g}"
    return f"the limit {name} {'≤' if aim.kind == 'upper' else '≥'} {limit:g}"
