"""How fast each parameter really drifts, by recursive prediction error.

A filter whose drift is too small lags, so its innovations z keep their sign; with one too large
it chases noise, and they alternate. With gain κ, the estimate's sensitivity to the log of the
drift is u ← (1 - κ) u + κ z, and z u is the gradient of the fit. It is zero when the drift is
right, whatever the noise's size. Coloured noise keeps its sign too, so a drift is only raised up
to a gain at which the parameter would begin to follow that, and every bias with it.

Innovations that are far too small also lower a drift, by κ, its share in their variance.
"""

from dataclasses import dataclass

import numpy as np

from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array

# In heats.
_MEMORY, _RECENT = 200, 20
# The inverse variance of the log of the file's drift.
_TRUST = 4.0
_LEEWAY = np.log(50.0)
_CAP = 2.5
# The estimate's own scatter around a drift that the file has right.
_SCATTER = np.log(1.5)
# A recent mean of z² that chance seldom goes below.
_SMALL = 0.7


@dataclass(frozen=True)
class DriftRates:
    """Per parameter: the log of the factor on its drift, u, and the heats that have tested it.

    `scale` is the recent mean of z², and `lean` the z of the recent gradients. While those keep
    asking for less, the earlier heats fade fast. `slack` is the part of the estimated log that
    may be chance, and is not acted on.
    """

    logs: Stored
    sensitivity: Stored
    heats: Stored
    lean: Stored
    scale: Stored
    slack: Stored

    @staticmethod
    def stated(count: int) -> "DriftRates":
        logs, sensitivity, heats, lean, slack = np.zeros((5, count))
        return DriftRates(logs, sensitivity, heats, lean, np.ones(count), slack)

    def after(
        self, drift: Array, score: Array, power: Array, most_gain: float | None
    ) -> "DriftRates":
        """From the test of a step in each parameter. `drift` is the file's.

        Without a `most_gain` the parameters are to follow all that lasts, and nothing is slack.
        """
        tested = (power > 0) & (drift > 0)
        gain = np.minimum(drift * np.exp(self.logs) * np.sqrt(power), 0.9)
        z = np.clip(score / np.sqrt(power + ~tested), -_CAP, _CAP) * tested
        scale = self.scale + tested * (z**2 - self.scale) / _RECENT
        z = z / np.sqrt(np.clip(scale, 0.01, 1.0))
        gradient = z * self.sensitivity / np.sqrt(gain / (2 - gain) + ~tested)
        lean = self.lean + tested * (gradient * (2 / _RECENT) ** 0.5 - self.lean / _RECENT)
        heats = np.minimum(self.heats * np.where(lean < -1.5, 0.8, 1.0) + tested, _MEMORY)
        excess = tested * gain * np.minimum(np.log(scale / _SMALL), 0.0)
        step = (z * self.sensitivity + excess) / (_TRUST + heats * gain / 2)
        logs, margin = self.logs + self.slack, 0.0 if most_gain is None else _SCATTER
        if most_gain is not None:
            room = np.maximum(margin - logs, 0.0)
            step = np.where(gain > most_gain, np.minimum(step, room), step)
        # What nothing tests goes back to the file's drift, or a wrong verdict could never lapse.
        fading = np.where(tested | (logs > 0), 1 / (5 * _MEMORY), 1 / _RECENT)
        logs = np.clip(logs * (1 - fading) + step, -_LEEWAY - margin, _LEEWAY + margin)
        slack = np.clip(logs, -margin, margin)
        sensitivity = (1 - gain) * self.sensitivity + gain * z
        return DriftRates(logs - slack, sensitivity, heats, lean, scale, slack)
