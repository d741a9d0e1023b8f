"""The aims and prices that stand until an event changes them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from trueheat.model.events import Aims
from trueheat.model.plant import Plant


@dataclass(frozen=True)
class Standing:
    """Only what events have set, so that the rest follows an edited plant file."""

    aims: dict[str, float] = field(default_factory=dict)
    prices: dict[str, float] = field(default_factory=dict)

    def after(self, event: Aims) -> "Standing":
        return Standing(_set({**self.aims, **event.aims}), _set({**self.prices, **event.prices}))

    def aims_of(self, plant: Plant) -> dict[str, float]:
        return _set({n: self.aims.get(n, aim.default) for n, aim in plant.spec.aims.items()})

    def prices_of(self, plant: Plant) -> dict[str, float]:
        return {name: self.prices.get(name, price) for name, price in plant.spec.prices.items()}


def _set(values: Mapping[str, float | None]) -> dict[str, float]:
    return {name: value for name, value in values.items() if value is not None}
