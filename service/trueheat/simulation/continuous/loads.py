"""The air separation unit on a schedule of loads, each with its own parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trueheat.estimation.regimes.identification import (
    Identification,
    as_condition,
    fit_periods,
    identify,
)
from trueheat.estimation.solving.forward import simulate_state
from trueheat.evaluation.chart import BLUE, GREY, INK, RED, Chart, Series
from trueheat.model.compiled import Array, Mask
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Result
from trueheat.simulation.continuous.process import Process
from trueheat.simulation.judging import reconcile_all
from trueheat.simulation.scenario import Run

PAST = (1.0, 0.85, 0.7, 1.0, 0.7, 0.85, 1.0, 0.85, 0.7)
NEW = 1.12
LATER = (0.85, 1.0, 0.7, NEW, 0.85, NEW)
# Samples at a load, the change of load per sample, and how exactly a load is met again.
STAY, RAMP, JITTER = (250, 400), 0.01, 0.004
# The share of readings with a spike of 5 to 30 sigmas, and the size of a lasting bias.
SPIKES, BIAS = 0.01, 10.0
# The relative change of each parameter for a relative change of load.
_WITH_LOAD = {
    "compressor_efficiency": 0.3,
    "turbine_efficiency": 0.25,
    "exchanger_ua": 0.7,
    "condenser_ua": 0.4,
    "heat_leak": 0.5,
    "high_stages": -0.15,
    "low_stages": -0.2,
}


@dataclass(frozen=True)
class Record:
    """A sample is `steady` if every true value is within a sigma of the old or the new rest."""

    heats: list[Heat]
    loads: Array
    steady: Mask


def parameters_at(plant: Plant, load: float) -> Array:
    slopes = np.array([_WITH_LOAD.get(name, 0.0) for name in plant.spec.parameters])
    return np.asarray(plant.effects.value * (1 + slopes * (load - 1)))


def _inputs_at(load: float) -> dict[str, float]:
    flows = {"air": 100, "turbine_air": 12, "reflux": 40, "nitrogen": 30, "water": 600}
    held = {"T_ambient": 293, "T_air": 298, "T_turbine_in": 170, "P_low": 1.4, "purity": 99.5}
    return {name: flow * load for name, flow in flows.items()} | held


def operate(plant: Plant, loads: Sequence[float], rng: np.random.Generator) -> Record:
    """Throughout, one sensor or another is biased, and spikes strike any of them."""
    now = loads[0]
    process = Process(plant, _inputs_at(now), parameters_at(plant, now), rng)
    heats: list[Heat] = []
    aimed: list[float] = []
    steady = []
    for load in loads:
        target = load + rng.uniform(-JITTER, JITTER) * bool(heats)
        end = simulate_state(plant, _inputs_at(target), parameters_at(plant, target), process.x)
        rests = np.array([process.settled, end])[:, process.sensors]
        ramp = np.linspace(now, target, int(abs(target - now) / RAMP) + 2)[1:].tolist()
        stay = int(rng.integers(*STAY))
        biased, onset = str(rng.choice(process.tags)), rng.integers(stay)
        bias = BIAS * rng.choice([-1.0, 1.0])
        for k in range(len(ramp) + stay):
            if k < len(ramp):
                process.advance(_inputs_at(ramp[k]), parameters_at(plant, ramp[k]))
            else:
                process.advance({})
            struck = np.compress(rng.random(len(process.tags)) < SPIKES, process.tags).tolist()
            process.errors = {biased: bias} if k >= onset else {}
            process.errors |= {n: rng.uniform(5, 30) * rng.choice([-1.0, 1.0]) for n in struck}
            heats.append(Heat(id=str(len(heats) + 1), values=dict(process.read())))
            near = np.abs(process.x[process.sensors] - rests) <= process.sigma
            steady.append(near.all(1).any())
            aimed.append(aimed[-1] if aimed and near[0].all() and not near[1].all() else load)
        now = target
    return Record(heats, np.array(aimed), np.array(steady))


def tune_and_run(plant: Plant, seed: int) -> Run:
    """Learn from one history as `tune` does, then run on line through a later one."""
    if (settings := plant.spec.steady) is None or not settings.conditions_by:
        raise InputError(f"plant {plant.name!r} has no steady.conditions_by")
    rng = np.random.default_rng(seed)
    past, later = operate(plant, PAST, rng), operate(plant, LATER, rng)
    found = identify(plant, settings, past.heats)
    conditions = {
        name: as_condition(plant, settings, group, fit_periods(plant, past.heats, group.periods))
        for name, group in found.clusters.items()
    }
    tuned = Plant(
        plant.spec.model_copy(update={"steady": found.settings, "conditions": conditions})
    )
    results = reconcile_all(tuned, later.heats)
    on_line = np.array([bool(result.steady) for result in results])
    load_of = {
        name: float(np.median(np.concatenate([past.loads[period] for period in group.periods])))
        for name, group in found.clusters.items()
    }
    placed = [
        (r.condition, load) for r, load in zip(results, later.loads, strict=True) if r.condition
    ]
    figures: dict[str, Any] = {
        "conditions": len(conditions),
        "new_conditions": sum(f.kind == "new_condition" for r in results for f in r.findings),
        "right_condition": float(np.mean([load_of.get(n, NEW) == load for n, load in placed])),
        "history": _labelled(past.steady, found.steady),
        "on_line": _labelled(later.steady, on_line),
    }
    figures |= _parameter_errors(tuned, past, found, load_of)
    return Run(figures, _charts(plant, later, results))


def _labelled(true: Mask, said: Mask) -> dict[str, float]:
    return {"steady": float(said[true].mean()), "transient": float(1 - said[~true].mean())}


def _parameter_errors(
    plant: Plant, past: Record, found: Identification, load_of: dict[str, float]
) -> dict[str, dict[str, float]]:
    """Relative errors, as the RMS over the conditions."""
    true = np.array([parameters_at(plant, load) for load in load_of.values()])
    # Every sample of a transition gets its own linearisation.
    starts = np.flatnonzero(
        ~past.steady | ~np.roll(past.steady, 1) | (np.arange(len(past.steady)) == 0)
    )
    everything = [slice(a, b) for a, b in zip(starts, [*starts[1:], len(past.steady)], strict=True)]
    fitted = {
        "correntropy": [
            [p.value for p in c.parameters.values()] for c in plant.spec.conditions.values()
        ],
        "least_squares": [
            fit_periods(plant, past.heats, group.periods, robust=False).belief.mean
            for group in found.clusters.values()
        ],
        "one_fit": [fit_periods(plant, past.heats, everything, robust=False).belief.mean],
    }
    errors = {way: np.sqrt(np.mean((np.array(v) / true - 1) ** 2, 0)) for way, v in fitted.items()}
    return {
        way: dict(zip(plant.spec.parameters, rms.tolist(), strict=True))
        for way, rms in errors.items()
    }


def _charts(plant: Plant, record: Record, results: list[Result]) -> list[Chart]:
    numbers = list(range(1, len(results) + 1))
    air = [
        Series(
            label,
            numbers,
            [r.variables["air"].measured if r.steady == steady else None for r in results],
            color,
            "dots",
        )
        for label, steady, color in (("steady", True, GREY), ("transient", False, RED))
    ]
    true = np.array([parameters_at(plant, load) for load in record.loads]).T.tolist()
    charts: list[Chart] = [("air", "sample", air)]
    for name, path in zip(plant.spec.parameters, true, strict=True):
        estimate = Series("estimate", numbers, [r.parameters[name].value for r in results], BLUE)
        charts.append((name, "sample", [estimate, Series("true", numbers, path, INK)]))
    return charts


SCENARIOS = {"air-separation": {"loads": tune_and_run}}
