"""From the values of an event to readings with sigmas, defaults filled in."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from trueheat.model.compiled import Array, Mask
from trueheat.model.plant import Plant
from trueheat.model.results import Finding

UNCERTAIN = 3.0
# In sigmas: how far a whole may fall short of its parts.
_SHORT = 6.0


@dataclass(frozen=True)
class Readings:
    """`given` is what came in, and `y` what is used: NaN where there is nothing.

    `assumed` marks the defaults in y, and `levels` holds the categories.
    """

    given: Array
    y: Array
    sigma: Array
    assumed: Mask
    levels: dict[str, str]
    implausible: list[Finding]
    notes: dict[str, str]

    def without(self, hidden: Mask) -> tuple[Array, Array]:
        return np.where(hidden, np.nan, self.y), np.where(hidden, np.inf, self.sigma)


def read(
    plant: Plant,
    values: Mapping[str, float | str | None],
    usual: Mapping[str, float],
    noise: Mapping[str, float],
    uncertain: Collection[str] = (),
) -> Readings:
    """The unit has learnt `usual` values, and `noise`: factors on the plant file's sigmas."""
    balances = plant.balances
    given = np.full(len(balances.names), np.nan)
    levels = {}
    for name, value in values.items():
        if isinstance(value, str):
            levels[name] = value
        elif value is not None and name in balances.index:
            given[balances.index[name]] = value
    absurd = (given < balances.plausible[0]) | (given > balances.plausible[1])
    implausible = [_implausible(plant, i, given[i]) for i in np.flatnonzero(absurd).tolist()]
    for whole, parts in plant.parts.items():
        implausible += _add_up(plant, given, absurd, whole, parts)
    y = np.where(balances.soft, 0.0, np.where(absurd, np.nan, given))
    sigma = reading_sigma(plant, y, noise)
    for name in uncertain:
        if name in balances.index:
            sigma[balances.index[name]] *= UNCERTAIN
    assumed = np.isnan(y) & balances.has_default
    notes = {}
    for i in np.flatnonzero(assumed).tolist():
        name, variable = balances.names[i], balances.described[i]
        kind, stated = ("usual value", variable.usual)
        if stated is None:
            kind, stated = ("default", variable.default or 0.0)
        y[i], sigma[i] = usual.get(name, stated), variable.spread or 0.0
        if not variable.optional:
            notes[name] = f"{name} is missing: took the {kind} {quantity(plant, i, y[i])}"
    return Readings(given, y, sigma, assumed, levels, implausible, notes)


def _add_up(
    plant: Plant, given: Array, absurd: Mask, whole: str, parts: list[str]
) -> list[Finding]:
    """A whole that is not given is the sum of its parts. One that falls short of it is absurd."""
    balances = plant.balances
    i, amounts = balances.index[whole], given[[balances.index[name] for name in parts]]
    if np.isnan(amounts).all() or absurd[i]:
        return []
    total = float(np.nansum(amounts))
    if np.isnan(given[i]):
        given[i] = total
        absurd[i] = not balances.plausible[0][i] <= total <= balances.plausible[1][i]
        absurd[i] |= bool(np.nanmin(amounts) < 0)
        message = f"the parts of {whole} add up to {quantity(plant, i, total)}, which is absurd"
    else:
        room = _SHORT * np.hypot(balances.sigma[i], balances.relative_sigma[i] * total)
        absurd[i] = given[i] < total * (1 - 1e-9) - room
        message = f"{whole} reads {quantity(plant, i, given[i])}, less than its parts' {total:.5g}"
    return [Finding(kind="implausible", names=[whole], message=message)] if absurd[i] else []


def reading_sigma(plant: Plant, y: Array, noise: Mapping[str, float]) -> Array:
    """The sigma at these readings; infinite where there is none."""
    balances = plant.balances
    sigma = np.where(np.isnan(y), np.inf, np.hypot(balances.sigma, balances.relative_sigma * y))
    for name, factor in noise.items():
        sigma[balances.index[name]] *= factor
    return with_rounding(sigma, balances.resolution)


def with_rounding(sigma: Array, resolution: Array) -> Array:
    total: Array = np.hypot(sigma, resolution / np.sqrt(12))
    return total


def for_forecast(plant: Plant, sigma: Array) -> Array:
    """With each balance's forecast_sigma, where it has one."""
    loosened = sigma.copy()
    for name, equation in plant.spec.equations.items():
        if equation.forecast_sigma:
            loosened[plant.balances.index[f"equations.{name}"]] = equation.forecast_sigma
    return loosened


def quantity(plant: Plant, i: int, value: float, form: str = ".5g") -> str:
    return f"{value:{form}} {plant.balances.described[i].unit or ''}".rstrip()


def _implausible(plant: Plant, i: int, value: float) -> Finding:
    name, (low, high) = plant.balances.names[i], (limit[i] for limit in plant.balances.plausible)
    return Finding(
        kind="implausible",
        names=[name],
        message=f"{name} reads {quantity(plant, i, value)}, outside {low:g} to {high:g}",
    )
