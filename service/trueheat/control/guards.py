"""What every adviser obeys: the set-points' limits, and the right to refuse."""

from trueheat.model.compiled import Array
from trueheat.model.plant import Plant


class Refused(Exception):
    """There will be no advice. The arguments are the reasons."""


def limits_at(plant: Plant, x: Array) -> dict[str, Array]:
    """The min, max and max_step of each set-point."""
    return dict(zip(plant.spec.setpoints, plant.limits(x)[0].reshape(-1, 3), strict=True))
