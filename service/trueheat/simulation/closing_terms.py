"""What a shop does without trueheat: a static model, and two closing terms that follow it.

After each heat the model is asked which oxygen and ore it would have needed for the end point
that was measured. What was really used, less that, closes the oxygen balance and the heat
balance. Both terms are kept per tonne, smoothed exponentially, and added to the next set-points.
"""

import numpy as np

from trueheat.engine.state import initial_state
from trueheat.engine.step import step
from trueheat.model.compiled import Array
from trueheat.model.events import Charge
from trueheat.model.loading import build_plant, merge, read_plant
from trueheat.simulation.shop import Job, Readings, Values

SETPOINTS = ("oxygen", "ore")
# The share of each heat's closing error that is taken over. Of 0.1 to 0.5, this hits most here.
SMOOTHING = 0.35
# In Nm3/t and t/t. A shop limits the error of one heat, since a probe can fail.
LARGEST_ERROR = np.array([1.5, 0.008])
# The bare model may ask for less than no ore: the limits apply after the closing terms.
_UNBOUNDED = {
    "setpoints": {"ore": {"min": "-0.2 * metal", "max": "0.2 * metal"}},
    "variables": {"ore": {"plausible": [-100, 100]}},
}


class ClosingTerms:
    """Steers the simulated converter with the balances of `bof` at their first guesses."""

    def __init__(self) -> None:
        self._plant = build_plant(merge(read_plant("bof"), _UNBOUNDED), "bof")
        self._state = initial_state(self._plant)
        self._terms = np.zeros(len(SETPOINTS))
        self._heats = 0

    def hits(self, job: Job) -> bool:
        """Blow a heat, learn from it, and say whether its true end point hit the aims."""
        charge = job.at_charge()
        tonnes = sum(float(charge[name] or 0) for name in ("hot_metal", "scrap"))
        if (bare := self._model(charge, job.aims)) is None:
            return False
        setpoints = np.maximum(bare + tonnes * self._terms, 0.0)
        readings, hit = job.run(dict(zip(SETPOINTS, setpoints.tolist(), strict=True)))
        reached = {name: it for name in job.aims if isinstance(it := readings[name], float)}
        if len(reached) == len(job.aims) and (needed := self._model(charge, reached)) is not None:
            self._close((np.array([readings[name] for name in SETPOINTS]) - needed) / tonnes)
        return hit

    def _close(self, terms: Array) -> None:
        error = terms - self._terms
        self._heats += 1
        # The first heats are averaged, as at commissioning.
        if self._heats * SMOOTHING > 1:
            error = np.clip(error, -LARGEST_ERROR, LARGEST_ERROR)
        self._terms += max(SMOOTHING, 1 / self._heats) * error

    def _model(self, charge: Readings, aims: Values) -> Array | None:
        _, advice = step(self._plant, self._state, Charge(id="model", values=charge, aims=aims))
        if advice.status != "ok":
            return None
        return np.array([advice.setpoints[name].value for name in SETPOINTS])
