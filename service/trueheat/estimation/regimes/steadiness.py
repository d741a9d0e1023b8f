"""Whether a window of samples is steady, by principal components.

Each reading is taken in sigmas of its noise from the window's median. For every way to cut the
window in two, d is the difference of the two means, scaled to unit variance. Its scores on the
principal components give Hotelling's T², and what they leave gives Q. A steady window keeps both
below their chi-square limits at every cut, and for the slope of a line through the window too.
"""

import warnings

import numpy as np
from scipy import special

from trueheat.model.compiled import Array
from trueheat.model.file.continuous_schema import Steady
from trueheat.model.plant import Plant

# No reading counts for more sigmas than this, so that a spike is not taken for a move.
CLIP = 3.0


def watched(plant: Plant, settings: Steady) -> list[str]:
    return list(settings.noise) or [n for n, v in plant.spec.variables.items() if v.measured]


def noise_at(plant: Plant, settings: Steady, names: list[str], level: Array) -> Array:
    """The tuned noise of these readings, or else their sigmas at this level."""
    balances = plant.balances
    places = [balances.index[name] for name in names]
    stated = np.hypot(balances.sigma[places], balances.relative_sigma[places] * level)
    tuned = np.array([settings.noise.get(name, np.nan) for name in names])
    return np.where(np.isnan(tuned), np.maximum(stated, 1e-300), tuned)


def middle(values: Array, axis: int = 0) -> Array:
    """The median of what was read; NaN where nothing was."""
    if np.isfinite(values).all():
        return np.asarray(np.median(values, axis))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanmedian(values, axis))


def contrasts(scaled: Array) -> Array:
    """d per window, cut and sensor. It is NaN where one side of the cut has no reading."""
    read = np.isfinite(scaled)
    sums, counts = np.where(read, scaled, 0.0).cumsum(1), read.cumsum(1)
    before, after = counts[:, :-1], counts[:, -1:] - counts[:, :-1]
    with np.errstate(all="ignore"):
        change = (sums[:, -1:] - sums[:, :-1]) / after - sums[:, :-1] / before
        scaled_change: Array = change / np.sqrt(1 / before + 1 / after)
    return scaled_change


def movement(plant: Plant, settings: Steady, windows: Array) -> Array:
    """Per window of (sample, sensor): the largest statistic over its limit. Steady is up to 1.

    What one sensor alone shows is a fault of that sensor, and a matter for the gross-error tests.
    So among three or more, the one that moves most is left out. A key variable is tested alone.
    """
    names = watched(plant, settings)
    level = middle(windows, 1)[:, None]
    scaled = np.clip((windows - level) / noise_at(plant, settings, names, level), -CLIP, CLIP)
    d = np.concatenate([contrasts(scaled), _slopes(scaled)[:, None]], axis=1)
    # Neighbouring cuts and the slope are much alike, so together they stay within alpha.
    cuts, keys = d.shape[1] - 1, [names.index(name) for name in settings.key_variables]
    alpha = settings.alpha / (1 + bool(keys)) / np.append(np.full(cuts, cuts), 2)
    sensors, d = np.isfinite(d).sum(2), np.nan_to_num(d)
    alone = np.square(d[:, :, keys]).max(2, initial=0.0) / special.chdtri(
        1, alpha / max(len(keys), 1)
    )
    several = np.flatnonzero(sensors.max(1) >= 3)
    worst = np.abs(d[several]).max(1).argmax(1)
    slope = d[several, -1, worst]
    d[several, :, worst] = 0.0
    sensors[several, :-1] -= 1
    # In a ramp the worst sensor has a slope like the others', so it counts as much as the next.
    most = np.abs(d[several, -1]).max(1)
    d[several, -1, worst] = np.clip(slope, -most, most)
    basis, spreads = _components(settings, names)
    scores = d @ basis
    share = alpha / (1 + bool(len(spreads)))
    q = np.square(d).sum(2) - np.square(scores).sum(2)
    ratio = np.maximum(alone, q / special.chdtri(np.maximum(sensors - len(spreads), 1), share))
    if len(spreads):
        t2 = np.square(scores / spreads).sum(2)
        ratio = np.maximum(ratio, t2 / special.chdtri(len(spreads), share))
    return np.asarray(ratio.max(1))


def _slopes(scaled: Array) -> Array:
    """Per window and sensor, scaled to unit variance. NaN without two readings."""
    times = np.where(np.isfinite(scaled), np.arange(scaled.shape[1])[:, None], np.nan)
    with np.errstate(all="ignore"):
        times -= np.nansum(times, 1, keepdims=True) / np.isfinite(times).sum(1, keepdims=True)
        return np.asarray(np.nansum(times * scaled, 1) / np.sqrt(np.nansum(times**2, 1)))


def _components(settings: Steady, names: list[str]) -> tuple[Array, Array]:
    """Made orthonormal again, since a file holds them rounded."""
    rows = [[part.loadings.get(name, 0.0) for name in names] for part in settings.components]
    basis = np.linalg.qr(np.reshape(rows, (-1, len(names))).T)[0]
    return basis, np.array([part.spread for part in settings.components])
