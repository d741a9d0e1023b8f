"""The model at one result: what each balance missed by, the objective, and the limits' margins."""

from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel, Field
from scipy import sparse

from trueheat.model.compiled import Array
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate, Result


class Margin(BaseModel):
    name: str
    limit: str = Field(description="As in the plant file")
    margin: float = Field(description="How far inside it the plant is; negative beyond it")
    unit: str | None


def imbalances(plant: Plant, result: Result) -> dict[str, Estimate]:
    """By equation, f(readings) - f(reconciled): left side less right side, so a node's in less out.

    What was not read takes its reconciled value. The sigma is what the stated noise would give.
    """
    balances = plant.balances
    x, theta, unknown = _point(plant, result)
    read = np.array([_of(result, name, "measured") for name in balances.names], float)
    taken = np.isfinite(read) & balances.measured
    with np.errstate(all="ignore"):
        closed = balances.linearise(x, theta)
        raw = balances.linearise(np.where(taken, read, x), theta)
    if closed is None or raw is None:
        return {}
    slopes = sparse.csr_array(closed[1])
    noise = (balances.sigma**2 + (balances.relative_sigma * x) ** 2) * (taken | balances.soft)
    sigmas = np.sqrt(slopes.power(2) @ noise)
    told = (abs(slopes) @ unknown == 0) & (abs(slopes) @ taken > 0)
    rows = zip(balances.equations, raw[0] - closed[0], sigmas, told, strict=False)
    return {name: Estimate(value=miss, sigma=sigma) for name, miss, sigma, known in rows if known}


def objective_and_margins(
    plant: Plant, result: Result, prices: Mapping[str, float]
) -> tuple[float | None, list[Margin]]:
    """At the reconciled values. A margin is that of one of the file's `[limits]`."""
    if (economics := plant.economics) is None:
        return None, []
    spec = plant.spec
    x, theta, unknown = _point(plant, result)
    standing = np.array([prices.get(name, price) for name, price in spec.prices.items()], float)
    costs, slopes = economics.costs(x, theta, standing)
    used = slopes[:, : len(x)] != 0
    known = np.isfinite(costs) & ~(used & unknown).any(1)
    margins = []
    for row, name in enumerate(economics.limits, 1):
        if name in spec.limits and known[row]:
            # Only a limit on one variable, as it stands, has that variable's unit.
            first, *others = np.flatnonzero(used[row]).tolist() or [0]
            plain = not others and abs(slopes[row, first]) == 1
            unit = plant.balances.described[first].unit if plain else None
            margins.append(
                Margin(name=name, limit=spec.limits[name], margin=-costs[row], unit=unit)
            )
    return float(economics.sign * costs[0]) if known[0] else None, margins


def _point(plant: Plant, result: Result) -> tuple[Array, Array, Array]:
    """x, θ, and which of the variables are unknown. Guesses stand in for those."""
    balances = plant.balances
    x = np.array([_of(result, name, "value") for name in balances.names], float)
    # A result does not hold the last sample's values. They cancel from an imbalance.
    x[balances.previous] = x[balances.carried]
    learnt = (result.parameters.get(name) for name in plant.spec.parameters)
    theta = np.array([it and it.value for it in learnt], float)
    unknown = np.isnan(x) & (np.arange(len(x)) < balances.count)
    return (
        np.where(np.isnan(x), balances.guess, x),
        np.where(np.isnan(theta), balances.parameter_guess, theta),
        unknown,
    )


def _of(result: Result, name: str, field: str) -> float | None:
    return getattr(result.variables.get(name), field, None)
