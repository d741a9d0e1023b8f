"""The readings at each place where the plant has been steady, beside what the model says there.

They are the readings as they came, since reconciled values obey the model and cannot correct it.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from trueheat.control.economic.memory import OptimiserMemory, Stay
from trueheat.control.economic.point import Point
from trueheat.estimation.readings import reading_sigma
from trueheat.estimation.regimes.steadiness import middle
from trueheat.estimation.solving.projection import Undefined
from trueheat.model.compiled import Array, Indices, Mask
from trueheat.model.economics import Economics
from trueheat.model.plant import Plant
from trueheat.model.results import Result

MAX_STAYS, _LONGEST = 24, 30
# In sigmas: a reading that does not belong to a stay, and set-points that are at another place.
_ODD, _ELSEWHERE = 5.0, 4.5
# A suspect reading that is further off than this share of its value is no error of the model's.
_ABSURD = 0.3


@dataclass(frozen=True)
class Sample:
    """The inputs and then the outputs that the costs rest on, with their sigmas."""

    values: Array
    sigma: Array
    suspect: Mask


def places(economics: Economics) -> Indices:
    return np.concatenate([economics.named, economics.outputs])


def sample_of(plant: Plant, economics: Economics, result: Result, doubted: bool) -> Sample:
    """An input without a sound reading has its reconciled value, and such an output none.

    A model that is `doubted` is no judge of an input's sensor either.
    """
    at, names = places(economics), plant.balances.names
    found = [result.variables.get(names[i]) for i in at.tolist()]
    rows = [(it.measured, it.value, it.sigma, it.suspect) if it else (None,) * 4 for it in found]
    read, value, doubt, blamed = np.array(rows, float).T
    dead = {n for it in result.findings if it.kind in ("frozen", "implausible") for n in it.names}
    suspect, is_input = blamed == 1, np.arange(len(at)) < len(economics.named)
    wild = suspect & (is_input & (not doubted) | ~(np.abs(read - value) <= _ABSURD * np.abs(value)))
    unread = np.isnan(read) | wild | [names[i] in dead for i in at.tolist()]
    level = np.zeros(len(names))
    level[at] = np.where(unread, value, read)
    sigma = np.where(unread & is_input, doubt, reading_sigma(plant, level, {})[at])
    values = np.where(unread & ~is_input, np.nan, level[at])
    return Sample(values, np.maximum(sigma, 1e-9 * plant.balances.typical[at]), suspect)


def noise_of(economics: Economics, sample: Sample, now: Point) -> Array:
    """The sigma of one sample's miss of each output, the inputs' noise included."""
    count = len(economics.named)
    passed = now.x_by[economics.outputs, :count] * sample.sigma[:count]
    return np.asarray(np.hypot(sample.sigma[count:], np.linalg.norm(passed, axis=1)))


def misses(stay: Stay, theta: Array) -> Array:
    """Readings less model, at these parameters."""
    return stay.readings - stay.expected - stay.by @ (theta - stay.theta)


def theta_of(economics: Economics, point: Point) -> Array:
    """The parameters, after the misses of soft equations, which are as much the model's own."""
    soft = economics.inputs[len(economics.named) :]
    return np.concatenate([point.x[soft], point.problem.theta])


def recorded(
    economics: Economics, memory: OptimiserMemory, sample: Sample, now: Point
) -> OptimiserMemory:
    """With a steady sample. Outputs that jump twice in a row have changed, and lose their past."""
    stays, count = list(memory.stays), len(economics.named)
    rows, noise = sample.values[None], noise_of(economics, sample, now)
    if not memory.open:
        rows = rows if memory.recent is None else memory.recent
        far = np.abs(rows - middle(rows)) > _ODD * sample.sigma
        rows = rows[~(far | np.isnan(rows))[:, :count].any(1)]
        rows = np.where(np.abs(rows - middle(rows)) > _ODD * sample.sigma, np.nan, rows)
        rows = rows if len(rows) else sample.values[None]
    new = _stay(economics, memory.samples, rows, sample.suspect[count:], now)
    odd = np.zeros(len(noise), bool)
    if memory.open:
        last = stays[-1]
        change = misses(new, new.theta) - misses(last, new.theta)
        odd = np.abs(change) > _ODD * noise * np.sqrt(1 + 1 / last.counts)
        if not _together(now, sample, last, new):
            odd[:] = False
        elif odd.any() and memory.odd:
            stays = [replace(stay, counts=stay.counts * ~odd) for stay in stays]
        else:
            new = replace(new, counts=new.counts * ~odd)
            new = _merged(stays.pop(), new) if last.samples < _LONGEST else new
    stays.append(new)
    if len(stays) > MAX_STAYS:
        near = [k for k in range(len(stays) - 2) if _together(now, sample, *stays[k : k + 2])]
        k = min(near, key=lambda k: stays[k].samples + stays[k + 1].samples, default=None)
        stays = (
            stays[1:] if k is None else [*stays[:k], _merged(*stays[k : k + 2]), *stays[k + 2 :]]
        )
    stays = _refreshed(economics, stays, now, noise)
    return replace(memory, stays=tuple(stays), open=True, odd=bool(odd.any()) and not memory.odd)


def present(memory: OptimiserMemory, sample: Sample, now: Point) -> Stay:
    """All stays since the plant last moved, as one."""
    whole = memory.stays[-1]
    for stay in memory.stays[-2:-5:-1]:
        earlier = memory.settled is not None and stay.time < memory.samples - memory.settled
        if earlier or not _together(now, sample, stay, whole):
            break
        whole = _merged(stay, whole)
    return whole


def _together(now: Point, sample: Sample, one: Stay, other: Stay) -> bool:
    scale = now.problem.scale
    apart = np.abs(one.inputs - other.inputs)[: len(scale)]
    noise = sample.sigma[: len(scale)] * np.sqrt(1 / one.samples + 1 / other.samples)
    return bool((apart <= _ELSEWHERE * noise + 0.01 * scale).all())


def _stay(economics: Economics, time: int, rows: Array, suspect: Mask, now: Point) -> Stay:
    count, outputs = len(economics.named), economics.outputs
    inputs, counts = rows[:, :count].mean(0), np.isfinite(rows[:, count:]).sum(0).astype(float)
    readings = np.nansum(rows[:, count:], 0) / np.maximum(counts, 1)
    expected = (now.x + now.step(inputs - now.x[economics.named]))[outputs]
    theta, by = theta_of(economics, now), now.x_by[outputs, count:]
    return Stay(len(rows), time, inputs, readings, counts, counts * suspect, expected, theta, by)


def _merged(old: Stay, new: Stay) -> Stay:
    samples, counts = old.samples + new.samples, old.counts + new.counts
    share, shares = new.samples / samples, new.counts / np.maximum(counts, 1)
    before = old.readings - misses(old, new.theta)
    return replace(
        new,
        samples=samples,
        time=old.time + share * (new.time - old.time),
        inputs=old.inputs + share * (new.inputs - old.inputs),
        readings=old.readings + shares * (new.readings - old.readings),
        counts=counts,
        blamed=old.blamed + new.blamed,
        expected=before + shares * (new.expected - before),
    )


def _refreshed(economics: Economics, stays: list[Stay], now: Point, noise: Array) -> list[Stay]:
    """The model is solved anew at the two stays for which the parameters have moved most."""
    theta = theta_of(economics, now)
    moved = [np.abs(stay.by @ (theta - stay.theta) / noise).max(initial=0.0) for stay in stays]
    for k in np.argsort(moved)[-2:].tolist():
        if moved[k] > 2:
            with suppress(Undefined, np.linalg.LinAlgError):
                there = now.moved_to(stays[k].inputs)
                expected = (there.x + there.closing)[economics.outputs]
                by = there.x_by[economics.outputs, len(economics.named) :]
                stays[k] = replace(stays[k], expected=expected, theta=theta, by=by)
    return stays
