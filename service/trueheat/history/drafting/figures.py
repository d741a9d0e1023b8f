"""What a column's readings suggest: placeholders, a plausible range and a sigma."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_CUSTOMARY = (0, -1, 99, 999, 9999, 99999, 999999, 999.9, 9999.9, 32767, 32768, 65535)


@dataclass(frozen=True)
class Figures:
    median: float
    plausible: tuple[float, float]
    step: float
    """That the readings are rounded to."""
    sigma: float


def placeholders(values: Values) -> list[float]:
    """Customary fill-ins, such as 0 and -9999, that lie far from all the usual readings."""
    customary = np.isin(np.abs(values), np.abs(_CUSTOMARY)) | (np.abs(values) >= 1e30)
    if len(others := values[~customary]) < max(3, len(values) / 2):
        return []
    low, high = np.quantile(others, [0.05, 0.95])
    reach = 1.5 * max(high - low, 0.01 * abs(high))
    return [float(v) for v in np.unique(values[customary]) if not low - reach <= v <= high + reach]


def figures(values: Values) -> Figures:
    """The range is that of 99 % of the readings, widened by its own width to each side.

    The sigma is the scatter from one reading to the next, which is the instrument's as long as the
    plant moves little between them. For heats it does not hold, so it is capped at 2 %.
    """
    low, median, high = map(float, np.quantile(values, [0.005, 0.5, 0.995]))
    size = abs(median) or max(abs(low), abs(high)) or 1.0
    width = max(high - low, 0.2 * size)
    gaps = np.diff(np.unique(values))
    step = float(gaps.min()) if len(gaps) else 0.0
    scatter = 1.4826 * float(np.median(np.abs(np.diff(values)))) / 2**0.5 if len(values) > 9 else 0
    sigma = max(min(scatter or math.inf, 0.02 * size), step / 12**0.5 if len(gaps) > 4 else 0)
    lowest = max(low - width, -3 * sigma) if low >= 0 else low - width
    digits = 1 - math.floor(math.log10(width))
    limits = math.floor(lowest * 10**digits), math.ceil((high + width) * 10**digits)
    plausible = round(limits[0] / 10**digits, digits), round(limits[1] / 10**digits, digits)
    return Figures(rounded(median, 4), plausible, step if len(gaps) > 4 else 0.0, rounded(sigma, 2))


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
