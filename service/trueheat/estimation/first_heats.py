"""A second look at a unit's first heats, when there are enough of them to outvote a wild reading.

The priors are wide, so the balances cannot tell a gross error in the first heats from a closing
term. Once learnt, it makes the sound heats look wrong, and the slopes bend to fit both. But under
the plant file's own figures all heats miss their forecasts alike, and a wild reading stands out.
"""

from dataclasses import replace

import numpy as np

from trueheat.estimation import reporting
from trueheat.estimation.reconcile import Observer, reconcile
from trueheat.estimation.tracker import FirstHeat, Tracker, new_tracker
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Result

# In heats.
_FIRST, _QUORUM = 12, 3
# In robust standard deviations of the misses.
_WILD = 4.0
# In sigmas of the reading: the least that the misses are taken to scatter.
_SCATTER = 2.0


def reconcile_with_hindsight(
    plant: Plant, tracker: Tracker, heat: Heat, observer: Observer | None = None
) -> tuple[Tracker, Result]:
    """As `reconcile`. The first heats are learnt again whenever other readings prove wild."""
    earlier = tracker.first_heats
    after, result = reconcile(plant, tracker, heat, observer)
    new = plant.steered and plant.spec.estimator.adapts and tracker.heats == len(earlier) < _FIRST
    if not new or result.status != "ok":
        return after, result
    first = (*earlier, FirstHeat(heat, _misses(plant, heat)))
    wild = _wild(first)
    if wild != _wild(earlier) and (relearnt := _learnt_without(plant, first, wild)):
        left_out = ", ".join(f"{name} of {first[k].heat.id}" for k, name in wild)
        note = f"the first {len(first)} heats were learnt again"
        note += f" without {left_out}, which the others contradict" if wild else ""
        after = relearnt
        parameters = reporting.parameter_estimates(plant, after)
        result = result.model_copy(
            update={"parameters": parameters, "notes": [*result.notes, note]}
        )
    return replace(after, first_heats=first if len(first) < _FIRST else ()), result


def _misses(plant: Plant, heat: Heat) -> dict[str, float]:
    """Of each output's forecast by the plant file alone, in sigmas of its reading."""
    _, untaught = reconcile(plant, new_tracker(plant), heat.model_copy(update={"exclude": True}))
    misses = {}
    for name, forecast in untaught.predicted.items():
        variable, read = plant.spec.variables[name], untaught.variables[name].measured
        if isinstance(read, float) and forecast.value is not None and variable.measured:
            constant, share = variable.sigma or 0.0, variable.relative_sigma or 0.0
            # The sigma between the two, so that a proportional one compares them by their ratio.
            sigma = np.hypot(constant, share * abs(read * forecast.value) ** 0.5)
            if sigma > 0:
                misses[name] = float((read - forecast.value) / sigma)
    return misses


def _wild(first: tuple[FirstHeat, ...]) -> list[tuple[int, str]]:
    """The heats' numbers and the outputs' names."""
    found = []
    for name in dict.fromkeys(name for it in first for name in it.misses):
        misses = {k: it.misses[name] for k, it in enumerate(first) if name in it.misses}
        if len(misses) >= _QUORUM:
            away = np.abs([*misses.values()] - np.median([*misses.values()]))
            far = away > _WILD * max(1.48 * float(np.median(away)), _SCATTER)
            found += [(k, name) for k, is_far in zip(misses, far, strict=True) if is_far]
    return sorted(found)


def _learnt_without(
    plant: Plant, first: tuple[FirstHeat, ...], wild: list[tuple[int, str]]
) -> Tracker | None:
    """None if one of the heats can then not be solved."""
    tracker = new_tracker(plant)
    for k, it in enumerate(first):
        values = it.heat.values | {name: None for at, name in wild if at == k}
        tracker, _ = reconcile(plant, tracker, it.heat.model_copy(update={"values": values}))
    return tracker if tracker.heats == len(first) else None
