"""What the estimator has learnt, in the names and units of an edited plant file.

The trackers made here are only good for `inherit`, which fits them to the plant.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.linalg import block_diag

from trueheat.engine.declarations import Counterpart, Translation
from trueheat.estimation.dynamic.filter_state import InputDelays
from trueheat.estimation.learning.covariates import Range
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.tracker import Tracker

T = TypeVar("T")
# Marks a coefficient without a counterpart, so that no other takes it for its own.
GONE = "~"


def translated(tracker: Tracker, to: Translation) -> Tracker:
    counterparts = [_coefficient(name, to) for name in tracker.names]
    names, count = tuple(it.name for it in counterparts), len(tracker.units)
    scale = np.array([it.scale for it in counterparts])
    offset = np.array([it.offset for it in counterparts])

    def converted(belief: Gaussian) -> Gaussian:
        own = scale[: len(belief.mean)]
        return Gaussian(
            own * belief.mean + offset[: len(own)], belief.covariance * np.outer(own, own)
        )

    def renamed(by_variable: Mapping[str, T]) -> dict[str, T]:
        return {to.renamed(name): value for name, value in by_variable.items()}

    habits, regime, course = tracker.habits, tracker.regime, tracker.course
    widths = habits.widths
    habits = replace(
        habits,
        usual=to.values(habits.usual),
        covariates={
            _coefficient(name, to).name: _range(known, to.variables.get(name.partition(".")[2]))
            for name, known in habits.covariates.items()
        },
        noise=renamed(habits.noise),
        forecast=renamed(habits.forecast),
        promise=renamed(habits.promise),
        widths=None if widths is None else widths * scale[count:][: len(widths)],
    )
    if regime:
        visited = {n: replace(it, center=to.values(it.center)) for n, it in regime.visited.items()}
        regime = replace(regime, visited=visited).with_beliefs(converted)
    if course:
        same = all(it == Counterpart(name) for name, it in to.variables.items())
        delays = course.delays if same else InputDelays()
        course = replace(course, states=renamed(course.states), delays=delays)
    units = tuple(it.unit if (it := to.new.parameters.get(n)) else None for n in names[:count])
    return replace(
        tracker,
        names=names,
        units=units,
        belief=converted(tracker.belief),
        habits=habits,
        regime=regime,
        course=course,
    )


def _coefficient(name: str, to: Translation) -> Counterpart:
    """A parameter, its slope `parameter.covariate`, or its offset `parameter.category=level`."""
    parameter, _, effect = name.partition(".")
    variable, equals, level = effect.partition("=")
    owner = to.parameters.get(parameter)
    # A covariate may be an expression, which has no unit.
    by = to.variables.get(variable) if variable in to.old.variables else Counterpart(variable)
    if owner is None or by is None:
        return Counterpart(GONE + name)
    if not effect:
        return owner
    return Counterpart(f"{owner.name}.{by.name}{equals}{level}", owner.scale / by.scale)


def _range(known: Range, to: Counterpart | None) -> Range:
    if to is None:
        return known
    variance = known.variance * to.scale**2
    return Range(to.of(known.center), to.of(known.mean), variance, known.count, to.of(known.last))


def estimated(tracker: Tracker) -> list[str]:
    """The coefficients that are not fixed."""
    return [tracker.names[i] for i in np.flatnonzero(tracker.belief.sigma).tolist()]


def joined(own: Tracker, other: Tracker) -> Tracker:
    """With the coefficients that only `other` has estimated, as independent of the rest."""
    added = set(estimated(other)) - set(estimated(own))
    places = {name: i for i, name in enumerate(own.names)}
    places |= {name: len(own.names) + i for i, name in enumerate(other.names) if name in added}
    units, widths = dict[str, str | None](), dict[str, float]()
    for tracker in (other, own):
        units |= zip(tracker.names, tracker.units, strict=False)
        recorded = () if tracker.habits.widths is None else tracker.habits.widths.tolist()
        pairs = zip(tracker.names[len(tracker.units) :], recorded, strict=False)
        widths |= {n: width for n, width in pairs if (n in added) == (tracker is other)}
    names = sorted(places, key=lambda name: (name not in units, name not in widths))
    extended = _extender(len(own.names), other.belief, [places[name] for name in names])
    ranges = {name: it for name, it in other.habits.covariates.items() if name in added}
    return replace(
        own,
        names=tuple(names),
        units=tuple(units[name] for name in names if name in units),
        belief=extended(own.belief),
        regime=own.regime and own.regime.with_beliefs(extended),
        habits=replace(
            own.habits,
            covariates=own.habits.covariates | ranges,
            widths=np.array([widths[name] for name in names if name in widths]),
        ),
    )


def _extender(count: int, other: Gaussian, order: list[int]) -> Callable[[Gaussian], Gaussian]:
    def extended(belief: Gaussian) -> Gaussian:
        unmet = np.zeros(count - len(belief.mean))
        covariance = block_diag(belief.covariance, np.diag(unmet), other.covariance)
        mean = np.concatenate([belief.mean, unmet, other.mean])
        return Gaussian(mean[order], covariance[np.ix_(order, order)])

    return extended
