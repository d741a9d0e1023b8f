"""Steady periods into operating conditions, with their number taken from the data."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster import hierarchy

from trueheat.estimation.regimes.regime import distance
from trueheat.estimation.regimes.steadiness import middle, noise_at
from trueheat.model.compiled import Array, Indices
from trueheat.model.file.continuous_schema import MAX_CONDITIONS, RADIUS, Steady
from trueheat.model.plant import Plant

MAX_PERIODS = 2000
# Periods closer than this many sigmas are alike, and clusters lie this many times further apart
# than the widest gap within one.
_ALIKE, _APART = 3.0, 2.0


@dataclass(frozen=True)
class Cluster:
    center: Array
    radius: float
    periods: list[slice]


def cluster(plant: Plant, settings: Steady, readings: Array, periods: list[slice]) -> list[Cluster]:
    """`readings` are of `conditions_by`. The clusters come in rising order of the first.

    Each period counts once, at its median, so that a long stay does not hide a short one.
    """
    levels = np.array([middle(readings[period]) for period in periods])
    lengths = np.array([period.stop - period.start for period in periods])
    usable = np.flatnonzero(np.isfinite(levels).all(1))
    usable = np.sort(usable[np.argsort(-lengths[usable], kind="stable")][:MAX_PERIODS])
    if not len(usable):
        return []
    noise = noise_at(plant, settings, settings.conditions_by, middle(levels[usable]))
    points = levels[usable] / noise
    labels = group(points)
    members = [labels == label for label in np.unique(labels)]
    centers = np.array([middle(points[chosen]) for chosen in members])
    clusters = []
    for k, (center, chosen) in enumerate(zip(centers, members, strict=True)):
        others = distance(np.delete(centers, k, 0) - center)
        room = others.min() / 4 if len(others) else 0.0
        radius = max(RADIUS, 1.5 * distance(points[chosen] - center).max(), room)
        clusters.append(
            Cluster(center * noise, float(radius), [periods[i] for i in usable[chosen]])
        )
    return sorted(clusters, key=lambda found: float(found.center[0]))


def group(points: Array) -> Indices:
    """Single linkage, cut where the height of the tree jumps by the largest factor."""
    together = np.zeros(len(points), np.intp)
    if len(points) < 2:
        return together
    apart = np.concatenate([distance(points[i + 1 :] - point) for i, point in enumerate(points)])
    tree = hierarchy.linkage(apart, "single")
    below = np.maximum(np.concatenate([[0.0], tree[:-1, 2]]), _ALIKE)
    jumps = (tree[:, 2] / below)[-(MAX_CONDITIONS - 1) :]
    if jumps.max() < _APART:
        return together
    return hierarchy.fcluster(tree, len(jumps) - jumps.argmax() + 1, "maxclust").astype(np.intp)
