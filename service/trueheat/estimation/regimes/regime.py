"""What a continuous unit remembers: its latest samples, and the conditions it has been in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from trueheat.estimation.regimes.steadiness import noise_at
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array
from trueheat.model.file.continuous_schema import Condition, Steady
from trueheat.model.plant import Plant


@dataclass(frozen=True)
class Visited:
    """A condition, and what was known of its parameters when it was left, after so many heats."""

    center: dict[str, float]
    radius: float
    belief: Gaussian
    heats: int


@dataclass(frozen=True)
class Regime:
    """`calm` counts the steady samples in a row. The tracker's belief is that of `condition`."""

    recent: Stored | None = None
    calm: int = 0
    condition: str | None = None
    visited: dict[str, Visited] = field(default_factory=dict)

    def with_beliefs(self, changed: Callable[[Gaussian], Gaussian]) -> "Regime":
        visited = {n: replace(v, belief=changed(v.belief)) for n, v in self.visited.items()}
        return replace(self, visited=visited)


def distance(sigmas: Array) -> Array:
    """The RMS along the last axis. Among three or more, the largest may be a faulty sensor's."""
    squares = np.sort(np.nan_to_num(np.square(sigmas)), -1)
    count = np.isfinite(sigmas).sum(-1)
    total = np.where(count >= 3, squares[..., :-1].sum(-1), squares.sum(-1))
    return np.where(count > 0, np.sqrt(total / np.maximum(count - (count >= 3), 1)), np.inf)


def recognise(
    plant: Plant, settings: Steady, visited: Mapping[str, Visited], level: Array
) -> str | None:
    """The condition in which this level of `conditions_by` lies deepest, if any holds it."""
    names, depths = settings.conditions_by, {}
    known: dict[str, Visited | Condition] = {**visited, **plant.spec.conditions}
    for name, condition in known.items():
        center = np.array([condition.center[n] for n in names])
        away = distance((level - center) / noise_at(plant, settings, names, center))
        depths[name] = float(away) / condition.radius
    nearest = min(depths, key=depths.__getitem__, default=None)
    return nearest if nearest is not None and depths[nearest] <= 1 else None


def carried_over(plant: Plant, old: Regime) -> Regime | None:
    """Under a changed plant file, a condition is known by where it lies, not by its name."""
    if (settings := plant.spec.steady) is None:
        return None
    current, visited = None, {}
    for name, was in sorted(old.visited.items(), key=lambda item: item[0] == old.condition):
        if not settings.conditions_by or not was.center.keys() >= set(settings.conditions_by):
            continue
        level = np.array([was.center[n] for n in settings.conditions_by])
        now = recognise(plant, settings, {}, level)
        if now is not None or name not in plant.spec.conditions:
            visited[now or name] = was
            current = now or name if name == old.condition else current
    return Regime(condition=current, visited=visited)
