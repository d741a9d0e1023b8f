"""The recent heats' tests, each against the parameters as they were before that heat."""

from dataclasses import dataclass, replace

import numpy as np

from trueheat.estimation.diagnosis.measurement_tests import Tests
from trueheat.estimation.stored_arrays import Stored
from trueheat.model.compiled import Array, Mask
from trueheat.model.plant import Plant

# No heat counts for more than this z, which leaves room for what the linearisation gets wrong.
_STRONGEST = 5.0


@dataclass(frozen=True)
class Innovations:
    """Scores and powers, newest first: of the readings, then of the parameters.

    `points` holds how far each heat moved the parameters, and then its operating point. The noise
    models have yet to learn from the `fresh` newest rows.
    """

    score: Stored
    power: Stored
    points: Stored | None = None
    fresh: int = 0

    @staticmethod
    def none(plant: Plant) -> "Innovations":
        columns = len(plant.balances.names) + plant.effects.count
        points = np.zeros((0, plant.effects.count + len(plant.operating)))
        return Innovations(np.zeros((0, columns)), np.zeros((0, columns)), points)

    def extended(self, plant: Plant, tests: Tests, x: Array, stale: Mask) -> "Innovations":
        """A test that rests much on `stale` readings has been counted already."""
        if self.points is None:
            return Innovations.none(plant).extended(plant, tests, x, stale)
        score, power = tests.of_parameters
        biases = tests.of_lasting_biases(plant.balances.previous, plant.balances.carryover)
        fresh = np.append(tests.shares(stale) < 0.4, np.ones(len(score)))
        keep = plant.spec.estimator.persistence
        return Innovations(
            np.vstack([fresh * np.concatenate([biases[0], score]), self.score])[:keep],
            np.vstack([fresh * np.concatenate([biases[1], power]), self.power])[:keep],
            np.vstack([np.concatenate([0 * score, x[plant.operating]]), self.points])[:keep],
            min(self.fresh + 1, keep),
        )

    def with_move(self, move: Array) -> "Innovations":
        """Once it is known how far the newest heat moved the parameters."""
        if self.points is None or not len(self.points) or not len(move):
            return self
        points = self.points.copy()
        points[0, : len(move)] = move
        return replace(self, points=points)

    def moves(self, heats: int, count: int) -> Array:
        """How far the newest heats have moved each of the `count` parameters."""
        assert self.points is not None
        return np.asarray(self.points[:heats, :count].sum(0))

    def without_newest(self, heats: int) -> "Innovations":
        """They stay as blanks, so that the heats around them do not seem to be neighbours."""
        kept = (np.arange(len(self.score)) >= heats)[:, None]
        return replace(self, score=self.score * kept, power=self.power * kept)

    @property
    def z(self) -> Array:
        return self.score / np.sqrt(self.power + 1e-300)

    def runs(self) -> tuple[Array, Array]:
        """By the run's length less one, and column: the z of a step, and its size's sigma."""
        weight = (_STRONGEST / np.maximum(np.abs(self.z).max(1, keepdims=True), _STRONGEST)) ** 2
        root = np.sqrt((weight * self.power).cumsum(0) + 1e-300)
        return (weight * self.score).cumsum(0) / root, 1 / root

    def latest_z(self, count: int) -> Array:
        """The readings' tests in the newest heat, capped."""
        if not len(self.score):
            return np.zeros(count)
        z = self.score[0, :count] / np.sqrt(self.power[0, :count] + 1e-300)
        return z * float(_STRONGEST / max(np.abs(z).max(), _STRONGEST))
