"""Findings in plain words."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from trueheat.estimation.diagnosis.frozen_sensors import Repeats
from trueheat.estimation.diagnosis.gross_errors import Suspect
from trueheat.estimation.diagnosis.lasting_faults import Bias, Step
from trueheat.estimation.diagnosis.misfit import Misfit, widest
from trueheat.estimation.readings import quantity
from trueheat.model.compiled import Array
from trueheat.model.plant import Plant
from trueheat.model.results import Finding


def gross_error(plant: Plant, suspect: Suspect, adjustments: Array) -> Finding:
    """A lone suspect's error is its adjustment; a group's is as if its first were wrong."""
    lead, *others = suspect.members
    size = suspect.sizes[0] if others else float(adjustments[lead])
    message = _blame(plant, suspect.members, size, "in this heat")
    if suspect.wrong > 1:
        names = ", ".join(_names(plant, suspect.members))
        message = f"{suspect.wrong} of {names} are wrong in this heat, and no test can tell which"
    return Finding(
        kind="gross_error", names=_names(plant, suspect.members), size=size, message=message
    )


def bias(plant: Plant, found: Bias) -> Finding:
    members = found.suspect.members
    message = _blame(plant, members, found.size, f"over the last {found.heats} heats")
    return Finding(kind="bias", names=_names(plant, members), size=found.size, message=message)


def recovered(plant: Plant, members: Sequence[int], why: str = "sound again") -> Finding:
    names = _names(plant, members)
    return Finding(kind="recovered", names=names, message=f"{', '.join(names)}: {why}")


def repeats(plant: Plant, before: Repeats, after: Repeats, given: Array) -> list[Finding]:
    found = [recovered(plant, [i]) for i in np.flatnonzero(before.frozen > after.frozen).tolist()]
    for i in np.flatnonzero((after.frozen > 0) & np.isfinite(given)).tolist():
        name, value = plant.balances.names[i], quantity(plant, i, after.last[i])
        message = f"{name} is frozen: it has read {value} for {after.run[i] + 1:.0f} heats"
        found.append(Finding(kind="frozen", names=[name], message=message))
    return found


def drift(plant: Plant, step: Step) -> Finding:
    name = plant.effects.names[step.parameter]
    size = f"{step.size:+.3g} {plant.spec.parameters[name].unit or ''}".rstrip()
    message = f"{name} has moved by about {size}, faster than its drift allows"
    if step.rivals:
        message += f"; a bias of {' or '.join(_names(plant, step.rivals))} would look the same"
    return Finding(kind="drift", names=[name], size=step.size, message=message)


def misfits(
    plant: Plant, standing: Sequence[Misfit], factors: Mapping[str, float]
) -> list[Finding]:
    return [misfit(plant, it, widest(plant, it, factors)) for it in standing]


def misfit(plant: Plant, found: Misfit, factor: float) -> Finding:
    """The place is the balances that hold most of the readings concerned."""
    balances, names = plant.balances, _names(plant, found.members)
    counts = Counter(row for i in found.members for row in balances.equations_with(i))
    most = max(counts.values())
    where = [balances.equations[row] for row, count in counts.items() if count == most][:3]
    message = f"the model does not fit at the balance {' or '.join(where)}: {found.why}"
    if factor > 1:
        listed = ", ".join(names[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)
        message += f"; the sigma of {listed} is widened up to {factor:.2g} times"
    return Finding(kind="misfit", names=names, message=message)


def contradiction(plant: Plant, j: int, value: float) -> Finding:
    name = plant.effects.names[j]
    stated = plant.spec.parameters[name]
    message = (
        f"the data does not fit the plant file: it puts {name} at {value:.4g}, where the file "
        f"has {stated.value:g} ± {stated.sigma:g}; check units, columns and that parameter"
    )
    return Finding(kind="misfit", names=[name], size=value - stated.value, message=message)


def _names(plant: Plant, members: Sequence[int]) -> list[str]:
    return [plant.balances.names[i] for i in members]


def _blame(plant: Plant, members: Sequence[int], size: float, when: str) -> str:
    names, amount = _names(plant, members), quantity(plant, members[0], abs(size), ".3g")
    if members[0] >= plant.balances.count:
        claim = f"the balance {names[0].removeprefix('equations.')} misses by about {amount}"
    else:
        claim = f"{names[0]} reads about {amount} too {'high' if size > 0 else 'low'}"
    if len(names) == 1:
        return f"{claim} {when}"
    return f"either {claim} {when}, or the fault is in {', '.join(names[1:])}: no test can tell"
