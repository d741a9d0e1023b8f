"""What the estimator tracks: the plant's parameters, their slopes, and offsets per category."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array, Mask
from trueheat.model.plant import Plant

MAX_LEVELS = 300


@dataclass(frozen=True)
class Setting:
    """One heat's covariates, less their centers, and the offsets that apply to it."""

    features: Stored
    offsets: tuple[str, ...]


class Coefficients:
    """The names of the coefficients in order, with their priors and random walks.

    An offset is named `parameter.category=level`.
    """

    def __init__(self, plant: Plant, offsets: Sequence[str] = ()) -> None:
        self._plant = plant
        effects = plant.effects
        kinds = {prefix: (owner, effect) for owner, prefix, _, effect in effects.categories}
        found = {name: kinds.get(name.partition("=")[0]) for name in offsets}
        known = {name: kind for name, kind in found.items() if kind}
        self.offsets = tuple(known)
        self.names = [*effects.names, *known]
        self._places = {
            name: (known[name][0], j) for j, name in enumerate(known, len(effects.names))
        }
        self.owner = np.array([*effects.owner, *(owner for owner, _ in known.values())], np.intp)
        self.value = np.concatenate([effects.value, np.zeros(len(known))])
        self.variance = (
            np.concatenate([effects.sigma, [e.sigma or 0.0 for _, e in known.values()]]) ** 2
        )
        self.drift = np.concatenate([effects.drift, [e.drift for _, e in known.values()]]) ** 2

    def meeting(self, levels: Mapping[str, str]) -> tuple["Coefficients", tuple[str, ...]]:
        """With an offset for each new level, while there is room; and these levels' offsets."""
        wanted = tuple(
            f"{prefix}={levels[category]}"
            for _, prefix, category, _ in self._plant.effects.categories
            if category in levels
        )
        new = [name for name in wanted if name not in self._places]
        if not new or len(self.offsets) + len(new) > MAX_LEVELS:
            return self, wanted
        return Coefficients(self._plant, [*self.offsets, *new]), wanted

    def prior(self) -> Gaussian:
        return Gaussian(self.value, np.diag(self.variance))

    def extend(self, belief: Gaussian) -> Gaussian:
        """A belief from before the latest offsets, with their priors appended."""
        if (count := len(belief.mean)) == len(self.value):
            return belief
        covariance = np.diag(self.variance)
        covariance[:count, :count] = belief.covariance
        return Gaussian(np.concatenate([belief.mean, self.value[count:]]), covariance)

    def map(self, setting: Setting) -> Array:
        """The matrix that gives a heat's parameters from the coefficients."""
        effects = self._plant.effects
        matrix = np.eye(effects.count, len(self.names))
        matrix[effects.owner, effects.count + np.arange(len(effects.owner))] = setting.features
        for name in setting.offsets:
            if name in self._places:
                matrix[self._places[name]] = 1.0
        return matrix


def unresolved(plant: Plant, sigma: Array) -> Mask:
    """The parameters without a prior that the heats have not pinned down yet."""
    effects = plant.effects
    wide: Mask = sigma[: effects.count] > 0.01 * effects.sigma[: effects.count]
    return np.asarray(effects.diffuse & wide)
