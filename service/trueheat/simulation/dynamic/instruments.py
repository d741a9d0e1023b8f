"""The valves, sensors and operators between a process and its advice, of which no file knows."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

Values = Mapping[str, float]


@dataclass(frozen=True)
class Flaws:
    """Times are in periods. An operator applies the advice once in `pace`.

    Readings are rounded to `resolution` sigmas.
    """

    dead_time: int = 0
    valve_lag: float = 0.0
    sensor_lag: float = 0.0
    resolution: float = 0.0
    pace: int = 1

    @property
    def cuts(self) -> int:
        """The parts of a period over which a lagging valve or sensor counts as still."""
        return 4 if self.valve_lag or self.sensor_lag else 1


class Instruments:
    """They start at rest."""

    def __init__(self, flaws: Flaws, commands: Values, sensed: Values) -> None:
        self._flaws, self._positions, self.felt = flaws, dict(commands), dict(sensed)
        self._under_way = deque([dict(commands)] * flaws.dead_time * flaws.cuts)

    def actuate(self, commands: Values) -> Values:
        """What acts on the process over the next cut of a period."""
        self._positions = self._lagged(self._positions, commands, self._flaws.valve_lag)
        self._under_way.append(self._positions)
        return self._under_way.popleft()

    def feel(self, actual: Values) -> None:
        self.felt = self._lagged(self.felt, actual, self._flaws.sensor_lag)

    def shown(self, reading: float, sigma: float) -> float:
        step = self._flaws.resolution * sigma
        return step * round(reading / step) if step else reading

    def _lagged(self, now: Values, target: Values, lag: float) -> dict[str, float]:
        left = math.exp(-1 / (self._flaws.cuts * lag)) if lag else 0.0
        return {name: target[name] + left * (value - target[name]) for name, value in now.items()}
