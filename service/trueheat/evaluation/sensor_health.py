"""How each instrument has done over a run of heats, worst first.

A reading y with the reconciled value x and the measurement test z has the adjustment d = y - x,
whose variance is (d / z)². The share of an error that the balances see is then

    r = (d / z)² / ((d / z)² + sigma(x)²),

whatever noise has been learnt. A bias b gives d the mean r·b, or b once the reading is a suspect.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from trueheat.evaluation.alarms import Episode
from trueheat.evaluation.labels import Labels
from trueheat.model.compiled import Array
from trueheat.model.file.schema import Variable
from trueheat.model.plant import Plant
from trueheat.model.results import Result

State = Literal[
    "bias", "frozen", "implausible", "suspect", "out_of_service", "silent", "sound", "unchecked"
]
# Worst first.
STATES: dict[State, str] = {
    "bias": "Reads wrong",
    "frozen": "Frozen",
    "implausible": "Impossible reading",
    "suspect": "Suspect",
    "out_of_service": "Out of service",
    "silent": "No readings",
    "sound": "Sound",
    "unchecked": "Cannot be checked",
}
_STATE_OF: dict[str, State] = {"bias": "bias", "frozen": "frozen", "implausible": "implausible"}
MOST_HEATS, LEAST_HEATS, _MOST_VALUES = 500, 50, 40_000
_FAILS = 1.96
_LEAST_TESTS, _LEAST_SEEN = 5, 0.01
# In heats, for a sensor that is read in most.
_SILENT_AFTER = 5
# From the median absolute deviation of normal errors to the sigma of their median.
_MEDIAN_SIGMA = 1.4826 * 1.2533


class SensorHealth(BaseModel):
    name: str
    label: str
    unit: str | None
    state: State
    bias: float | None = Field(description="Reading less true value, if its neighbours are sound")
    bias_sigma: float | None
    readings: int = Field(description="Heats in which it was read")
    failed_share: float | None = Field(description="Of its tests at 95 %: 0.05 when it is sound")
    checked: float | None = Field(description="Share of an error that the balances see, 0 to 1")
    lookalikes: list[str] = Field(description="Where its present fault could lie instead")


def heats_judged(plant: Plant) -> int:
    """How many of the latest heats are kept for this: fewer, the more values each has."""
    return max(LEAST_HEATS, min(MOST_HEATS, _MOST_VALUES // len(plant.spec.variables)))


def sensors_of(plant: Plant) -> dict[str, Variable]:
    return {name: it for name, it in plant.spec.variables.items() if it.measured}


def sensor_record(sensors: Iterable[str], result: Result) -> Array:
    """A row a sensor: reading, reconciled value, its sigma, test, and whether it is a suspect."""
    tested = result.status == "ok"
    rows = [
        (it.measured, it.value, it.sigma, it.test if tested else None, tested and it.suspect)
        if (it := result.variables.get(name))
        else (None, None, None, None, False)
        for name in sensors
    ]
    return np.array(rows, float).reshape(-1, 5)


def sensor_health(
    plant: Plant,
    records: Sequence[Array],
    episodes: Iterable[Episode],
    out_of_service: Collection[str] = (),
) -> list[SensorHealth]:
    """From `sensor_record` of the latest heats, oldest first, and the alarms of those heats."""
    sensors, labels = sensors_of(plant), Labels(plant)
    stack = np.array(records).reshape(len(records), len(sensors), 5)
    blaming = sorted((it for it in episodes if it.blames), key=lambda it: it.symptom.urgency)
    faults = {name: it for it in blaming for name in it.symptom.names[1:]}
    faults |= {it.symptom.names[0]: it for it in blaming}
    found = []
    for i, (name, sensor) in enumerate(sensors.items()):
        fault = faults.get(name)
        y, x, sigma, z, suspect = stack[:, i].T
        suspect, adjustment = suspect > 0, y - x
        tested = np.isfinite(z) | suspect
        seen = _seen(sensor, x, sigma, adjustment, z, suspect)
        group = fault.symptom.names if fault else (name,)
        own = name == group[0]
        bias, bias_sigma = _bias(adjustment, tested, suspect, seen, fault) if own else (None, None)
        readings = int(np.isfinite(y).sum())
        state: State = "sound" if seen else "unchecked"
        if name in out_of_service:
            state = "out_of_service"
        elif fault:
            state = _STATE_OF.get(fault.symptom.kind, "suspect") if own else "suspect"
        elif not readings or (2 * readings > len(y) and np.isnan(y[-_SILENT_AFTER:]).all()):
            state = "silent"
        failed = float(((z > _FAILS) | suspect)[tested].mean()) if tested.any() else None
        found.append(
            SensorHealth(
                name=name,
                label=labels.of(name),
                unit=sensor.unit,
                state=state,
                bias=bias,
                bias_sigma=bias_sigma,
                readings=readings,
                failed_share=failed,
                checked=seen if readings else None,
                lookalikes=[other for other in group if other != name],
            )
        )
    order = list(STATES)

    def rank(it: SensorHealth) -> tuple[bool, int, float]:
        """A sensor that the site does not seem to have comes last."""
        absent = it.state == "silent" and not it.readings
        return absent, order.index(it.state), -(it.failed_share or 0)

    return sorted(found, key=rank)


def _seen(
    sensor: Variable, x: Array, sigma: Array, adjustment: Array, z: Array, suspect: Array
) -> float:
    """A suspect is left out of its own value, whose sigma then tells what the others know."""
    with np.errstate(all="ignore"):
        own = (sensor.sigma or 0.0) ** 2 + np.square((sensor.relative_sigma or 0.0) * x)
        variance = np.where(suspect, own, np.square(adjustment / z))
        shares = variance / (variance + sigma**2)
    shares = shares[np.isfinite(shares)]
    share = float(np.median(shares)) if len(shares) else 0.0
    return share if share >= _LEAST_SEEN else 0.0


def _bias(
    adjustment: Array, tested: Array, suspect: Array, seen: float, fault: Episode | None
) -> tuple[float | None, float | None]:
    """The median, so that a spike is no bias. A lasting fault counts from its onset."""
    if fault and fault.symptom.kind == "bias":
        if len(fault.symptom.names) > 1:
            return fault.symptom.size, None
        since = adjustment[suspect & np.isfinite(adjustment)][-fault.heats :]
        spread = float(since.std(ddof=1)) / math.sqrt(len(since)) if len(since) > 2 else None
        return fault.symptom.size, spread
    if not seen:
        return None, None
    errors = np.where(suspect, adjustment, adjustment / seen)[tested & np.isfinite(adjustment)]
    if len(errors) < _LEAST_TESTS:
        return None, None
    middle = float(np.median(errors))
    return middle, _MEDIAN_SIGMA * float(np.median(abs(errors - middle))) / math.sqrt(len(errors))
