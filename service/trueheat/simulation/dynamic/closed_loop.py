"""A simulated process steered through the same step as the service."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from trueheat.engine.state import initial_state
from trueheat.engine.step import step
from trueheat.evaluation.chart import BLUE, GREY, INK, RED, Chart, Series
from trueheat.model.errors import InputError
from trueheat.model.events import Aims, Heat
from trueheat.model.plant import Plant
from trueheat.model.results import Result
from trueheat.simulation.dynamic.process import Process, Truth
from trueheat.simulation.scenario import Run

Readings = dict[str, float | None]
# From the time and the sound readings, what the sensors deliver.
Fault = Callable[[float, Readings], Readings]


@dataclass(frozen=True)
class Moment:
    time: float
    actual: Mapping[str, float]
    result: Result


def steered(plant: Plant, process: Process, fault: Fault | None = None) -> Iterator[Moment]:
    """One run. The process keeps the score, to which this adds that of the hidden quantities."""
    truth, state, aims = process.truth, initial_state(plant), None
    hidden = truth.hidden(list(truth.start.values()))
    if missing := [name for name in hidden if name not in plant.spec.variables]:
        raise InputError(f"variables: the scenario judges {missing[0]}, which the plant lacks")
    for number in range(truth.samples):
        if aims != process.aims:
            aims = process.aims
            state, _ = step(plant, state, Aims(id=str(number), aims=dict(aims)))
        readings = process.read() if fault is None else fault(process.time, process.read())
        state, result = step(plant, state, Heat(id=str(number), values=dict(readings)))
        actual = process.actual()
        for name in hidden:
            # Having no estimate is as wrong as estimating zero.
            estimate = result.variables[name].value or 0.0
            process.score.add(name, estimate - actual[name], truth.period)
        yield Moment(process.time, actual, result)
        setpoints = result.advice.setpoints if result.advice else {}
        process.advance({name: setpoint.value for name, setpoint in setpoints.items()})


def run(truth: Truth, plant: Plant, seed: int) -> Run:
    """IAE and ISE: of the true value against its aim, and of an estimate against the truth."""
    process = Process(truth, seed)
    moments = list(steered(plant, process))
    names = [*process.aims, *(name for name in process.score.iae if name not in process.aims)]
    figures = {
        "iae": {name: process.score.iae[name] for name in names},
        "ise": {name: process.score.ise[name] for name in names},
    }
    shown = [*names, *plant.spec.setpoints, *plant.spec.parameters]
    return Run(figures, [_chart(plant, name, moments) for name in shown])


def _chart(plant: Plant, name: str, moments: list[Moment]) -> Chart:
    times, results = [moment.time for moment in moments], [moment.result for moment in moments]
    described = plant.spec.variables.get(name) or plant.spec.parameters[name]
    series = []
    if name in plant.spec.aims:
        read = [result.variables[name].measured for result in results]
        series.append(Series("read", times, read, GREY, "dots"))
        series.append(Series("aim", times, [result.aims.get(name) for result in results], RED))
    if name in moments[0].actual:
        series.append(Series("true", times, [moment.actual[name] for moment in moments], INK))
    if name not in plant.spec.aims and name not in plant.spec.setpoints:
        found = [result.variables.get(name) or result.parameters[name] for result in results]
        values, sigmas = [it.value for it in found], [it.sigma for it in found]
        series.append(Series("estimate", times, values, BLUE, spread=sigmas))
    return f"{name}, {described.unit}" if described.unit else name, "min", series
