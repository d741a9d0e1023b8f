"""Gross errors in a new sample, judged against the forecast from all earlier ones.

A reading that fails its test is left out. One that keeps failing means that the model is behind,
since a plant can move as its model does not allow. So it is believed from the third time on, and
the states jump to meet it, unless it repeats itself exactly, as a dead sensor does, or another
sensor contradicts it. Parameters never jump.
"""

from dataclasses import dataclass, replace

import numpy as np

from trueheat.estimation.diagnosis.gross_errors import refuse_leap
from trueheat.estimation.diagnosis.measurement_tests import critical_z
from trueheat.estimation.dynamic.filter_state import Belief, Stage
from trueheat.estimation.dynamic.linearised import UNKNOWN, Linearised
from trueheat.estimation.dynamic.noise_model import loosened, spread_over_states
from trueheat.estimation.dynamic.priors import sizes
from trueheat.estimation.dynamic.recursive_filter import Update
from trueheat.estimation.readings import quantity
from trueheat.estimation.solving.gauss_newton import Unsolved
from trueheat.model.compiled import Array, Mask
from trueheat.model.covariance_roots import sigmas
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant
from trueheat.model.results import Finding

BELIEVED_AFTER = 3
# Samples come by the thousand, so a test at alpha itself would cry wolf all day.
_RARER = 100


@dataclass(frozen=True)
class Suspect:
    """Readings that no test can tell apart, the likeliest first, and its error."""

    members: list[int]
    size: float


@dataclass(frozen=True)
class Screened:
    """`forecast` used the inputs' readings, `plain` all, and `update` those left in `stage`.

    The `believed` readings failed their test, and the states have jumped to them.
    """

    stage: Stage
    forecast: Update
    plain: Update
    update: Update
    suspects: Mask
    believed: Mask
    findings: list[Finding]


def forecast(plant: Plant, motion: Motion, belief: Belief, stage: Stage) -> Update:
    """The update with all readings. Raises Unsolved for a sample too wild to be tested."""
    start = np.concatenate([belief.mean, stage.center])
    point = np.concatenate([motion.move(start, stage.span, stage.steps)[0], stage.center])
    point = motion.confined(point)
    _refuse_runaway(plant, motion, belief.mean, point)
    return Update(Linearised(motion, belief, belief.mean, stage, point), stage.y, stage.sigma)


def screen(
    plant: Plant,
    motion: Motion,
    belief: Belief,
    stage: Stage,
    plain: Update,
    rejected: Array,
    behind: Mask,
) -> Screened:
    """`rejected` counts how many readings in a row of each variable have been left out.

    Where the model is known to be `behind`, the first is believed. Raises Unsolved.
    """
    linear, point = plain.linear, motion.confined(plain.linear.point)
    expected = Update(linear, stage.y, np.where(motion.is_input, stage.sigma, np.inf))
    update, found = _eliminate(plant, linear, stage, plain)
    findings, believed = [], np.zeros(len(stage.y), bool)
    removing = plant.spec.estimator.gross_errors == "remove"
    ripe = behind | (rejected + 1 >= BELIEVED_AFTER)
    lasting = [s for s in found if ripe[s.members].any()]
    for suspect in lasting if removing else ():
        misses = np.zeros(len(stage.y))
        misses[suspect.members] = (stage.y - update.value)[suspect.members]
        wider = loosened(stage, spread_over_states(motion, belief, point, misses))
        again = Linearised(motion, belief, belief.mean, wider, point)
        retried, left = _eliminate(plant, again, wider, Update(again, stage.y, stage.sigma))
        if _members(left) <= _members(found) - set(suspect.members):
            stage, update, found = wider, retried, left
            believed[suspect.members] = True
            if not behind[suspect.members].any():
                findings.append(_believed(plant, suspect))
    findings += [_blamed(plant, s, int(rejected[s.members[0]]) + 1) for s in found]
    suspects = np.zeros(len(stage.y), bool)
    suspects[list(_members(found))] = True
    if removing:
        part = motion.parameters
        spread = sigmas(np.hstack([belief.root, stage.noise]))[part]
        refuse_leap(list(plant.spec.parameters), update.point[part] - belief.mean[part], spread)
    if removing and found:
        stage = replace(stage, sigma=np.where(suspects, np.inf, stage.sigma))
    return Screened(
        stage, expected, plain, update if removing else plain, suspects, believed, findings
    )


def _refuse_runaway(plant: Plant, motion: Motion, before: Array, after: Array) -> None:
    """An absurd input can carry a state so far that no digit is left for the readings."""
    count = len(motion.states)
    reach = UNKNOWN * np.maximum(sizes(plant)[motion.states], np.abs(before[:count]))
    for k in np.flatnonzero(np.abs(after[:count]) > reach).tolist():
        i = int(motion.states[k])
        far = quantity(plant, i, after[k], ".3g")
        raise Unsolved(f"its inputs would take {plant.balances.names[i]} to {far}")


def _eliminate(
    plant: Plant, linear: Linearised, stage: Stage, update: Update
) -> tuple[Update, list[Suspect]]:
    """Take out the worst reading with its lookalikes, until all the rest pass."""
    sigma, found = stage.sigma.copy(), []
    limit = critical_z(plant.spec.estimator.alpha / _RARER, np.isfinite(sigma).sum())
    while (z := np.abs(update.tests.z)).max() > limit:
        worst = int(z.argmax())
        found.append(Suspect(update.tests.lookalikes(worst), float(update.tests.size[worst])))
        sigma[found[-1].members] = np.inf
        update = Update(linear, stage.y, sigma.copy())
    return update, found


def _members(suspects: list[Suspect]) -> set[int]:
    return {i for suspect in suspects for i in suspect.members}


def _claim(plant: Plant, suspect: Suspect) -> tuple[list[str], str]:
    names = [plant.balances.names[i] for i in suspect.members]
    amount = quantity(plant, suspect.members[0], abs(suspect.size), ".3g")
    return names, f"{names[0]} reads about {amount} too {'high' if suspect.size > 0 else 'low'}"


def _blamed(plant: Plant, suspect: Suspect, run: int) -> Finding:
    names, claim = _claim(plant, suspect)
    lasting = run >= BELIEVED_AFTER
    claim += f" over the last {run} samples" if lasting else " in this sample"
    if len(names) > 1:
        claim = f"either {claim}, or the fault is in {', '.join(names[1:])}: no test can tell"
    kind = "bias" if lasting else "gross_error"
    return Finding.model_validate(
        {"kind": kind, "names": names, "size": suspect.size, "message": claim}
    )


def _believed(plant: Plant, suspect: Suspect) -> Finding:
    names, claim = _claim(plant, suspect)
    message = (
        f"either {claim}, or the plant has moved as its model does not allow: "
        "no test can tell, and the reading is believed from now on"
    )
    return Finding(kind="misfit", names=names, size=suspect.size, message=message)
