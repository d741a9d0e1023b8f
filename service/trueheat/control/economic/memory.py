"""What the optimiser remembers of the plant: where it has stayed, and what the last move earned."""

from dataclasses import dataclass

from trueheat.estimation.stored_arrays import Stored


@dataclass(frozen=True)
class Stay:
    """Means over some steady `samples` at one place, around sample number `time`.

    Each output was read `counts` times, of which it was `blamed` in so many. At these `inputs` and
    at `theta`, the model has it as `expected`, and `by` is its derivative by theta.
    """

    samples: int
    time: float
    inputs: Stored
    readings: Stored
    counts: Stored
    blamed: Stored
    expected: Stored
    theta: Stored
    by: Stored


@dataclass(frozen=True)
class Promise:
    """A move from the inputs `origin` to the set-points `target`, and its gain with a sigma.

    `before` is the cost that the readings showed at the origin, with a sigma, at these prices.
    `trust` is the share of a full step that the move might take, and `surprise` the factor on its
    gain's variance. Both follow from the audits of earlier moves. The model's form
    was `doubted` or not, and its outputs `corrected` or not.
    """

    origin: Stored
    target: Stored
    gain: tuple[float, float]
    before: tuple[float, float]
    prices: dict[str, float]
    trust: float
    surprise: float
    doubted: bool
    corrected: bool = False


@dataclass(frozen=True)
class OptimiserMemory:
    """`recent` holds the last readings, and `settled` counts samples since the plant last moved.

    `advised` has not been seen to happen yet, and `made` is the last move that has. The newest
    stay is `open` to more samples, and the last sample was `odd` if it did not fit into it.
    `misfit` is when the model was last found not to fit.
    """

    samples: int = 0
    recent: Stored | None = None
    settled: int | None = None
    stays: tuple[Stay, ...] = ()
    open: bool = False
    odd: bool = False
    advised: Promise | None = None
    made: Promise | None = None
    misfit: int | None = None
