"""A plant file on heats that it was not fitted to, and whether it does worse than another."""

from collections.abc import Sequence
from dataclasses import dataclass

from trueheat.evaluation.scorecard import PREDICTORS, Scorecard
from trueheat.model.plant import Plant
from trueheat.model.results import Result

# Two replays' RMS errors differ by this much for no reason.
_EQUAL = 1.005


@dataclass(frozen=True)
class Trial:
    """`alarms` are shares of the heats; `errors` and `baselines` are RMS errors of forecasts."""

    alarms: dict[str, float]
    chance: float
    errors: dict[str, float | None]
    baselines: dict[str, float | None]

    @staticmethod
    def of(plant: Plant, results: Sequence[Result], first: int) -> "Trial":
        whole, later = Scorecard(plant, first), Scorecard(plant, 0)
        for k, result in enumerate(results):
            whole.add(result)
            if k >= first:
                later.add(result)
        heats, alpha = max(later.tested, 1), plant.spec.estimator.alpha
        alarms = {
            "global test fails": later.failed_tests / heats,
            "a reading is suspect": later.with_suspect / heats,
            "a lasting finding stands": later.with_lasting / heats,
            "the model does not fit": later.with_misfit / heats,
            "the heat fails": later.statuses["failed"] / max(later.statuses.total(), 1),
        }
        errors, baselines = (
            {name: whole.scores[name][predictor].rmse for name in whole.due}
            for predictor in PREDICTORS[:2]
        )
        return Trial(alarms, alpha + 2 * (alpha / heats) ** 0.5, errors, baselines)

    def worse_than(self, other: "Trial") -> list[str]:
        """Where it is. Alarms may rise to what chance gives: with fewer, sigmas are too wide."""
        found = [
            f"{what} more often"
            for what, share in self.alarms.items()
            if share > max(other.alarms[what], self.chance * (what != "the heat fails"))
        ]
        for name, theirs in other.errors.items():
            ours = self.errors.get(name)
            if theirs is not None and (ours is None or ours > theirs * _EQUAL):
                found.append(f"{name} is forecast worse")
        return found
