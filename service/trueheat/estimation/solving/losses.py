"""Robust losses, each as the weight w = ρ'(u) / u that it gives an adjustment of u sigmas."""

from collections.abc import Callable

import numpy as np
from scipy import special

from trueheat.model.compiled import Array
from trueheat.model.file.schema import Estimator

# Widths that keep 95 % efficiency on normal errors; for inflation, the paper's threshold T.
WIDTHS = {"huber": 1.345, "fair": 1.4, "lorentzian": 2.6, "correntropy": 2.11, "inflation": 3.0}
REDESCENDING = ("contaminated", "contaminated_observation", "lorentzian", "correntropy")
_LEAST = 1e-8


def huber(u: Array, width: float = WIDTHS["huber"]) -> Array:
    return width / np.maximum(u, width)


def _inflation(u: Array, threshold: float) -> Array:
    """Francken's rule: ten times the variance for the largest adjustment above the threshold."""
    return np.where((u > threshold) & (u == u.max(initial=0.0)), 0.1, 1.0)


_WITH_WIDTH: dict[str, Callable[[Array, float], Array]] = {
    "huber": huber,
    "fair": lambda u, c: 1 / (1 + u / c),
    "lorentzian": lambda u, c: (1 + (u / c) ** 2 / 2) ** -2,
    "correntropy": lambda u, c: np.exp(-((u / c) ** 2) / 2),
    "inflation": _inflation,
}


def _mixture(squares: Array, readings: int, share: float, ratio: float) -> Array:
    """A share of the errors has `ratio` times the sigma. Weigh by the odds of being one."""
    odds = np.log(share / (1 - share)) - readings * np.log(ratio)
    gross = special.expit(odds + squares * (1 - ratio**-2) / 2)
    at_zero = 1 - special.expit(odds) * (1 - ratio**-2)
    weight: Array = (1 - gross * (1 - ratio**-2)) / at_zero
    return weight


def weights(settings: Estimator, u: Array) -> Array:
    """For adjustments u ≥ 0. Every loss gives weight 1 at u = 0."""
    share, ratio = settings.gross_share, settings.gross_ratio
    match settings.loss:
        case "least_squares":
            return np.ones_like(u)
        case "contaminated":
            return _mixture(u * u, 1, share, ratio)
        case "contaminated_observation":
            return _mixture(np.full_like(u, u @ u), len(u), share, ratio)
    width = settings.loss_width or WIDTHS[settings.loss]
    return np.maximum(_WITH_WIDTH[settings.loss](u, width), _LEAST)
