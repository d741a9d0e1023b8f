"""One sample of a continuous plant: is it steady, and whose parameters apply?"""

from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from trueheat.estimation.diagnosis.innovations import Innovations
from trueheat.estimation.readings import quantity, read
from trueheat.estimation.reconcile import Observer, reconcile
from trueheat.estimation.regimes.regime import Regime, Visited, recognise
from trueheat.estimation.regimes.steadiness import middle, movement, watched
from trueheat.estimation.solving.gaussian import Gaussian
from trueheat.estimation.tracker import Tracker
from trueheat.model.compiled import Array
from trueheat.model.events import Heat
from trueheat.model.file.continuous_schema import MAX_CONDITIONS, RADIUS, Steady
from trueheat.model.plant import Plant
from trueheat.model.results import Finding, Result


@dataclass(frozen=True)
class Placement:
    """`tracker` has seen the sample, and holds the parameters of its `condition`.

    `unfit` says why nothing may be learnt from the sample.
    """

    tracker: Tracker
    steady: bool
    unfit: str | None = None
    condition: str | None = None
    findings: list[Finding] = field(default_factory=list)


def reconcile_if_steady(
    plant: Plant,
    tracker: Tracker,
    heat: Heat,
    observer: Observer | None = None,
) -> tuple[Tracker, Result]:
    """As `reconcile`. The balances do not hold in a transition, so such a sample is excluded."""
    if (settings := plant.spec.steady) is None:
        return reconcile(plant, tracker, heat, observer)
    with np.errstate(all="ignore"):
        seen = _watch(plant, settings, tracker, heat)
    judged = heat.model_copy(update={"exclude": True}) if seen.unfit else heat
    after, result = reconcile(plant, seen.tracker, judged, observer)
    if heat.exclude:
        return tracker, result.model_copy(update={"steady": seen.steady})
    if seen.findings and result.status == "failed":
        # Where the balances have no solution, as in a shutdown, there is no condition to found.
        recent = (seen.tracker.regime or Regime()).recent
        after = replace(tracker, regime=replace(tracker.regime or Regime(), recent=recent))
        return after, result.model_copy(update={"steady": True})
    told = {
        "steady": seen.steady,
        "condition": seen.condition,
        "reason": seen.unfit or result.reason,
        "findings": seen.findings + result.findings,
    }
    return after, result.model_copy(update=told)


def _watch(plant: Plant, settings: Steady, tracker: Tracker, heat: Heat) -> Placement:
    names, regime = watched(plant, settings), tracker.regime or Regime()
    row = plausible_readings(plant, heat, names)
    if np.isnan(row).all():
        return Placement(tracker, False, "none of the readings that show steadiness is there")
    recent = row[None] if regime.recent is None else np.vstack([regime.recent, row])
    recent = recent[-settings.window :]
    unfit = None
    if len(recent) < settings.window:
        unfit = f"not known to be steady: {len(recent)} of {settings.window} samples so far"
    elif (ratio := float(movement(plant, settings, recent[None])[0])) > 1:
        unfit = f"not steady: the last {len(recent)} samples move {ratio:.1f} times the limit"
    regime = replace(regime, recent=recent, calm=0 if unfit else regime.calm + 1)
    if unfit or not settings.conditions_by:
        return Placement(replace(tracker, regime=regime), not unfit, unfit)
    level = middle(recent[:, [names.index(name) for name in settings.conditions_by]])
    return _place(plant, settings, tracker, regime, level)


def plausible_readings(plant: Plant, heat: Heat, names: list[str]) -> Array:
    readings = read(plant, heat.values, {}, {})
    places = [plant.balances.index[name] for name in names]
    return np.where(readings.assumed, np.nan, readings.y)[places]


def _place(
    plant: Plant, settings: Steady, tracker: Tracker, regime: Regime, level: Array
) -> Placement:
    """A pause in a transition is no condition, so a new one must first last for a window."""
    findings, name = [], recognise(plant, settings, regime.visited, level)
    if name is None:
        unfit = None
        if lacking := [n for n, v in zip(settings.conditions_by, level, strict=True) if v != v]:
            unfit = f"the condition cannot be told without {', '.join(lacking)}"
        elif regime.calm < settings.window:
            unfit = "in no known condition; it becomes a new one if the plant stays here"
        if unfit:
            return Placement(replace(tracker, regime=regime), True, unfit)
        name, regime, finding = _found(plant, settings, tracker, regime, level)
        findings.append(finding)
    if name != regime.condition:
        tracker, regime = _enter(plant, tracker, regime, name)
    return Placement(replace(tracker, regime=regime), True, None, name, findings)


def _found(
    plant: Plant, settings: Steady, tracker: Tracker, regime: Regime, level: Array
) -> tuple[str, Regime, Finding]:
    """Its parameters start where the last condition's stand, as uncertain as the file's priors."""
    stated, visited = plant.spec.conditions, dict(regime.visited)
    name = next(n for k in count(1) if (n := f"new-{k}") not in visited and n not in stated)
    center = dict(zip(settings.conditions_by, level.tolist(), strict=True))
    where = ", ".join(
        f"{n} {quantity(plant, plant.balances.index[n], v, '.4g')}" for n, v in center.items()
    )
    message = f"a new operating condition, {name}, at {where}"
    if len(found := [n for n in visited if n not in stated]) >= MAX_CONDITIONS:
        oldest = min((n for n in found if n != regime.condition), key=lambda n: visited[n].heats)
        message += f"; {oldest} is forgotten, since {MAX_CONDITIONS} new ones are the limit"
        del visited[oldest]
    belief = Gaussian(tracker.belief.mean, np.diag(tracker.coefficients(plant).variance))
    radius = min((condition.radius for condition in stated.values()), default=RADIUS)
    visited[name] = Visited(center, radius, belief, tracker.heats)
    finding = Finding(kind="new_condition", names=[name], message=message)
    return name, replace(regime, visited=visited), finding


def _enter(plant: Plant, tracker: Tracker, regime: Regime, name: str) -> tuple[Tracker, Regime]:
    """Shelve the parameters in use, and take down this condition's, which have drifted since."""
    visited = dict(regime.visited)
    if (left := regime.condition) is not None:
        visited[left] = replace(visited[left], belief=tracker.belief, heats=tracker.heats)
    if name not in visited:
        stated = plant.spec.conditions[name]
        visited[name] = Visited(stated.center, stated.radius, _prior(plant, name), tracker.heats)
    belief = visited[name].belief
    if plant.spec.estimator.tracking == "carried":
        belief = belief.widened(plant.effects.drift**2 * (tracker.heats - visited[name].heats))
    health = replace(tracker.health, evidence=Innovations.none(plant), ranges=None)
    return (
        replace(tracker, belief=belief, health=health, buffer=None, alarms={}),
        replace(regime, condition=name, visited=visited),
    )


def _prior(plant: Plant, condition: str) -> Gaussian:
    effects = plant.effects
    mean, sigma = effects.value.copy(), effects.sigma.copy()
    for name, fitted in plant.spec.conditions[condition].parameters.items():
        i = effects.names.index(name)
        mean[i], sigma[i] = fitted.value, sigma[i] if fitted.sigma is None else fitted.sigma
    return Gaussian(mean, np.diag(sigma**2))
