"""Steadiness over history: its noise, its principal components, and which samples were steady."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from trueheat.estimation.regimes.steadiness import contrasts, middle, movement, noise_at, watched
from trueheat.model.compiled import Array, Mask
from trueheat.model.file.continuous_schema import MAX_COMPONENTS, Component, Steady
from trueheat.model.plant import Plant

_CHUNK = 500
_MAD = 1.4826


def steady_samples(plant: Plant, settings: Steady, readings: Array) -> Mask:
    """History is known on both sides: the windows before and around a sample must be steady."""
    windows = _windows(readings, settings.window)
    quiet = np.concatenate([movement(plant, settings, part) <= 1 for part in _chunks(windows)])
    spare, half = settings.window - 1, settings.window // 2
    before, around = (np.pad(quiet, (lead, spare - lead), "edge") for lead in (spare, half))
    return np.asarray(before & around & np.isfinite(readings).any(1))


def steady_periods(steady: Mask, shortest: int) -> list[slice]:
    runs = ndimage.find_objects(ndimage.label(steady)[0])
    return [run for (run,) in runs if run.stop - run.start >= shortest]


def learn_steadiness(plant: Plant, settings: Steady, readings: Array) -> Steady:
    """Noise and components from readings of (sample, watched sensor), most of them steady.

    A real plant wanders even at rest, so that neighbouring samples are alike. The noise is the
    larger of what shows from sample to sample, and what shows between the halves of a window.
    """
    names, half = watched(plant, settings), settings.window // 2
    stated = noise_at(plant, settings, names, np.nan_to_num(middle(readings)))
    steps = np.diff(readings, axis=0) / np.sqrt(2)
    quiet = np.ones(len(readings), bool)
    for _ in range(3):
        noise = _scatter(steps[quiet[1:]])
        # A sensor that mostly repeats its reading shows no noise of its own.
        noise = np.where(noise > 0.1 * stated, noise, stated)
        windows = _windows(_despiked(readings / noise), settings.window)
        moves = np.concatenate([contrasts(part)[:, half - 1] for part in _chunks(windows)])
        resting = quiet[half:][: len(moves)]
        wander = np.fmax(_scatter(moves[resting]), 1.0)
        moves, noise = moves / wander, noise * wander
        axes = _principal_axes(moves, settings.window)
        spreads = np.fmax(_scatter(moves[resting] @ axes), 1.0).round(2).tolist()
        components = [
            Component(spread=spread, loadings=dict(zip(names, axis, strict=True)))
            for spread, axis in zip(spreads, axes.T.round(3).tolist(), strict=True)
        ]
        rounded = {name: float(f"{sigma:.3g}") for name, sigma in zip(names, noise, strict=True)}
        settings = settings.model_copy(update={"noise": rounded, "components": components})
        quiet = steady_samples(plant, settings, readings)
        if np.count_nonzero(quiet) < 2 * settings.window:
            break
    return settings


def _windows(readings: Array, length: int) -> Array:
    return sliding_window_view(readings, length, axis=0).swapaxes(1, 2)


def _chunks(windows: Array) -> list[Array]:
    return [windows[start : start + _CHUNK] for start in range(0, len(windows), _CHUNK)]


def _scatter(values: Array) -> Array:
    """Per column: the RMS of what lies within three robust sigmas of zero, made up for the cut."""
    inside = np.abs(values) <= 3 * _MAD * middle(np.abs(values))
    squares = np.square(np.where(inside, values, 0.0)).sum(0) / np.maximum(inside.sum(0), 1)
    return np.asarray(np.sqrt(squares) / 0.9866)


def _despiked(scaled: Array) -> Array:
    """With gaps bridged, and spikes replaced by the running median."""
    filled = np.zeros_like(scaled)
    for j, read in enumerate(np.isfinite(scaled).T):
        if read.any():
            filled[:, j] = np.interp(np.arange(len(read)), np.flatnonzero(read), scaled[read, j])
    smooth = ndimage.median_filter(filled, (5, 1), mode="mirror")
    return np.where(np.abs(filled - smooth) > 4, smooth, filled)


def _principal_axes(moves: Array, window: int) -> Array:
    """The directions in which the plant moves more than noise could, by Marchenko and Pastur.

    A move that one sensor makes nearly alone is a fault of its own, and is left out.
    """
    count, sensors = moves.shape
    if sensors >= 3:
        second = np.sort(np.abs(moves), 1)[:, -2:-1]
        moves = np.where(np.abs(moves) > 4 * np.maximum(second, 1), 0.0, moves)
    variances, axes = np.linalg.eigh(moves.T @ moves / count)
    # Windows overlap, so that only one in half a window counts.
    noise = (1 + np.sqrt(sensors * window / 2 / count)) ** 2
    leading = axes[:, ::-1][:, : min(np.count_nonzero(variances > 1.2 * noise), MAX_COMPONENTS)]
    return np.asarray(leading * np.where(leading.sum(0) < 0, -1, 1))
