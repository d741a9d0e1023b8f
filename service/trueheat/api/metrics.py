"""Prometheus metrics. docs/monitoring.md lists them.

Every figure is read from the store when it is scraped, so it does not matter which process
produced it, and totals survive a restart. Label values come from the site and plant files or
from fixed lists, never from an event.
"""

import asyncio
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, get_args

from fastapi import APIRouter, Request, Response
from prometheus_client import generate_latest
from prometheus_client.metrics_core import Metric

from trueheat.model.file.dynamic_schema import SECONDS
from trueheat.model.results import ActingDelay, Advice, LoopTrouble, Parameters, Result
from trueheat.runtime.errors import StoreUnavailable
from trueheat.runtime.opcua.site_settings import INCIDENTS, WRITE_RESULTS
from trueheat.runtime.store.records import Counters, SensorOutage, UnitStatus
from trueheat.runtime.unit import Unit

router = APIRouter()

STORE_TIMEOUT = 4.0
"""Below the scrape timeout in deploy/, so that a silent Redis is not taken for a dead API."""

FAMILIES = {
    "unit_info": "The plant and the model version that the API has for the unit",
    "store_up": "Whether the unit could be read from Redis",
    "store_memory_bytes": "What Redis uses, for all units",
    "store_memory_limit_bytes": "Redis's maxmemory, or 0 if it has none",
    "state_lost": "Whether Redis came back empty, and nobody has accepted that or restored it",
    "archive_failing": "Whether history cannot be written to disk",
    "plant_files_differ": "Whether the worker's plant file differs from the API's",
    "sensor_out_of_service": "1 for each sensor that someone has taken out of service",
    "worker_up": "Whether a worker holds the unit",
    "queue_events": "Events accepted and not yet processed",
    "queue_lag_seconds": "How long the oldest unprocessed event has waited",
    "solve_duration_seconds": "Time that the worker spent on each event",
    "solve_errors_total": "Events on which the numerical core crashed",
    "last_heat_timestamp_seconds": "When the newest processed heat was received",
    "heats_total": "Heats, by the status of their first result",
    "end_points_total": "Heats with aims, by whether the end point hit all of them",
    "variable_measured": "The newest heat's reading",
    "variable_reconciled": "The newest heat's reconciled value",
    "variable_sigma": "Standard deviation of the reconciled value",
    "variable_aim": "What the newest heat aimed at",
    "variable_suspect": "Whether the newest heat's reading is suspect",
    "suspects_total": "Heats in which the variable's reading was suspect",
    "global_test_ratio": "The newest heat's test statistic over its critical value; fails above 1",
    "global_test_failures_total": "Heats that failed the global test",
    "model_misfit": "Whether the newest heat found that the plant file does not fit",
    "loop_alarm": "Whether the loop has this trouble now",
    "input_delay_seconds": "The dead time and lag of the loop's input, stated or learnt",
    "steady": "Whether the newest sample was steady, if the plant is watched for that",
    "condition_info": "The operating condition that the current parameters belong to",
    "parameter_value": "Current estimate of the parameter",
    "parameter_sigma": "Standard deviation of the estimate",
    "parameter_alarm": "Whether the parameter's drift is abnormal",
    "setpoint_value": "The advised set-point, while the advice is valid",
    "advice_hit_probability": "Chance of hitting every aim, while the advice is valid",
    "advice_expected_gain": "What moving to the optimum would add to the plant's objective",
    "advice_shadow_price": "What easing the active limit by one unit would add to the objective",
    "advice_probing": "Whether the advice is a move made to learn, not to gain",
    "move_gain": "The gain of the last move that was made, as promised and as realised",
    "move_disagrees": "Whether the last move's realised gain contradicts its promise",
    "advice_total": "Advice, by the status with which it was given",
    "opcua_connected": "Whether data flows from the OPC UA server",
    "opcua_writing": "Whether both the site file and the plant allow writing",
    "opcua_bad_tags": "Mapped tags that fail",
    "opcua_spooled_events": "Events that wait on the connector's disk for Redis",
    "opcua_writes_total": "Writes to the control system, made or withheld, by result",
    "opcua_incidents_total": "What went wrong on the way in, by kind",
}


class _Sample(NamedTuple):
    family: str
    value: float | None
    labels: Mapping[str, str] = {}
    suffix: str = ""


@dataclass(frozen=True)
class _Snapshot:
    status: UnitStatus
    counters: Counters
    results: list[Result]
    parameters: Parameters | None
    advice: Advice | None
    outages: list[SensorOutage]
    memory: tuple[int, int] | None


@router.get("/metrics", tags=["Health"], response_class=Response)
async def metrics(request: Request) -> Response:
    """Figures of every unit, in Prometheus's text format."""
    units: Mapping[str, Unit] = request.app.state.units
    deadline = asyncio.get_running_loop().time() + STORE_TIMEOUT
    few_at_once = asyncio.Semaphore(8)

    async def redis_memory() -> tuple[int, int] | None:
        with suppress(StoreUnavailable, TimeoutError):
            async with asyncio.timeout_at(deadline):
                return await next(iter(units.values())).store.connection.memory()
        return None

    async def read(unit: Unit) -> _Snapshot | None:
        store = unit.store
        try:
            async with asyncio.timeout_at(deadline), few_at_once:
                return _Snapshot(
                    await store.status(),
                    await store.counters(since_restore=True),
                    await store.last_results(1),
                    await store.parameters(),
                    await store.advice(),
                    await store.outages(),
                    memory,
                )
        except (StoreUnavailable, TimeoutError):
            return None

    memory = await redis_memory()
    snapshots = await asyncio.gather(*map(read, units.values()))
    scrape = _Scrape(list(zip(units.values(), snapshots, strict=True)))
    text = await asyncio.to_thread(generate_latest, scrape)
    return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")


@dataclass(frozen=True)
class _Scrape:
    units: list[tuple[Unit, _Snapshot | None]]

    def collect(self) -> list[Metric]:
        families = {name: _family(name) for name in FAMILIES}
        for unit, snapshot in self.units:
            for family, value, labels, suffix in _samples(unit, snapshot):
                if value is not None:
                    name = f"trueheat_{family}{suffix}"
                    families[family].add_sample(name, {"unit": unit.name, **labels}, float(value))
        return [family for family in families.values() if family.samples]


def _family(name: str) -> Metric:
    kind = "counter" if name.endswith("_total") else "gauge"
    kind = "histogram" if name == "solve_duration_seconds" else kind
    return Metric(f"trueheat_{name.removesuffix('_total')}", FAMILIES[name], kind)


def _samples(unit: Unit, snapshot: _Snapshot | None) -> Iterator[_Sample]:
    yield _Sample("unit_info", 1, {"plant": unit.plant.name, "model": unit.plant.version})
    yield _Sample("store_up", snapshot is not None)
    if snapshot is not None:
        yield from _service(snapshot.status, snapshot.counters)
        yield from _store(unit, snapshot)
        yield from _process(unit, snapshot)
        if unit.plant.spec.setpoints:
            yield from _advice(unit, snapshot.advice, snapshot.counters)
        if unit.settings.opcua is not None:
            yield from _opcua(snapshot.status, snapshot.counters)


def _totals(
    family: str, label: str, known: tuple[str, ...], counts: Mapping[str, int]
) -> Iterator[_Sample]:
    """Each known total is there from zero on; otherwise `increase` would miss its first rise."""
    for key, count in (dict.fromkeys(known, 0) | dict(counts)).items():
        yield _Sample(family, count, {label: key})


def _service(status: UnitStatus, counters: Counters) -> Iterator[_Sample]:
    yield _Sample("worker_up", status.worker is not None)
    yield _Sample("queue_events", status.lag)
    yield _Sample("queue_lag_seconds", status.lag_seconds)
    yield _Sample("solve_errors_total", counters.step_errors)
    for bound, count in counters.solve_buckets.items():
        labels = {"le": str(bound).replace("inf", "+Inf")}
        yield _Sample("solve_duration_seconds", count, labels, "_bucket")
    yield _Sample("solve_duration_seconds", max(counters.solve_buckets.values()), {}, "_count")
    yield _Sample("solve_duration_seconds", counters.solve_seconds, {}, "_sum")
    if status.last_heat is not None:
        yield _Sample("last_heat_timestamp_seconds", status.last_heat.timestamp())
    statuses = get_args(Result.model_fields["status"].annotation)
    yield from _totals("heats_total", "status", statuses, counters.heats)


def _store(unit: Unit, snapshot: _Snapshot) -> Iterator[_Sample]:
    status, learnt = snapshot.status, snapshot.parameters
    yield _Sample("state_lost", status.lost is not None)
    yield _Sample("archive_failing", status.archive is not None)
    yield _Sample("plant_files_differ", learnt is not None and learnt.model != unit.plant.version)
    if snapshot.memory:
        yield _Sample("store_memory_bytes", snapshot.memory[0])
        yield _Sample("store_memory_limit_bytes", snapshot.memory[1])
    for outage in snapshot.outages:
        yield _Sample("sensor_out_of_service", 1, {"variable": outage.sensor})


def _process(unit: Unit, snapshot: _Snapshot) -> Iterator[_Sample]:
    spec, counters = unit.plant.spec, snapshot.counters
    yield _Sample("global_test_failures_total", counters.global_test_failures)
    for name, variable in spec.variables.items():
        if variable.measured:
            yield _Sample("suspects_total", counters.suspects.get(name, 0), {"variable": name})
    if snapshot.parameters is not None and snapshot.parameters.condition is not None:
        yield _Sample("condition_info", 1, {"condition": snapshot.parameters.condition})
    for result in snapshot.results:
        yield _Sample("steady", result.steady)
        yield _Sample("model_misfit", any(it.kind == "misfit" for it in result.findings))
        yield from _loops(unit, result)
        if result.global_test is not None:
            yield _Sample("global_test_ratio", result.global_test.quality)
        for name, variable in spec.variables.items():
            if found := result.variables.get(name):
                labels = {"variable": name, "uom": variable.unit or ""}
                yield _Sample("variable_measured", found.measured, labels)
                yield _Sample("variable_reconciled", found.value, labels)
                yield _Sample("variable_sigma", found.sigma, labels)
                yield _Sample("variable_aim", result.aims.get(name), labels)
                if variable.measured:
                    yield _Sample("variable_suspect", found.suspect, {"variable": name})
    for name, parameter in (snapshot.parameters.parameters if snapshot.parameters else {}).items():
        labels = {"parameter": name, "uom": parameter.unit or ""}
        yield _Sample("parameter_value", parameter.value, labels)
        yield _Sample("parameter_sigma", parameter.sigma, labels)
        yield _Sample("parameter_alarm", parameter.alarm is not None, {"parameter": name})


def _loops(unit: Unit, result: Result) -> Iterator[_Sample]:
    spec = unit.plant.spec
    found = {(finding.kind, name) for finding in result.findings for name in finding.names}
    for name, loop in spec.loops.items():
        for kind in get_args(LoopTrouble):
            alarm = (kind, name) in found or (kind, loop.input) in found
            yield _Sample("loop_alarm", alarm, {"loop": name, "kind": kind})
        if spec.sampling and result.status != "failed":
            delay = result.delays.get(loop.input) or ActingDelay(dead_time=0.0, lag=0.0)
            for part, time in delay:
                seconds = time * SECONDS[spec.sampling.time_unit]
                yield _Sample("input_delay_seconds", seconds, {"loop": name, "part": part})


def _advice(unit: Unit, advice: Advice | None, counters: Counters) -> Iterator[_Sample]:
    objective = unit.plant.spec.objective
    statuses = ("ok", "limited", "refused", *(["withheld"] if objective else []))
    yield from _totals("advice_total", "status", statuses, counters.advice)
    if objective and advice and advice.gain and advice.status != "expired":
        yield from _economics(advice, {"uom": objective.unit or ""})
    if unit.plant.spec.aims:
        yield _Sample("end_points_total", counters.hits, {"result": "hit"})
        yield _Sample("end_points_total", counters.misses, {"result": "miss"})
    if advice is not None and advice.setpoints:
        yield _Sample("advice_hit_probability", advice.hit_probability)
        for name, setpoint in advice.setpoints.items():
            labels = {"setpoint": name, "uom": setpoint.unit or ""}
            yield _Sample("setpoint_value", setpoint.value, labels)


def _economics(advice: Advice, uom: Mapping[str, str]) -> Iterator[_Sample]:
    yield _Sample("advice_expected_gain", advice.gain.value if advice.gain else None, uom)
    yield _Sample("advice_probing", advice.probing)
    for name, price in advice.shadow_prices.items():
        yield _Sample("advice_shadow_price", price, {"limit": name})
    if audit := advice.audit:
        yield _Sample("move_gain", audit.promised.value, {"gain": "promised", **uom})
        yield _Sample("move_gain", audit.realised.value, {"gain": "realised", **uom})
        yield _Sample("move_disagrees", not audit.agrees)


def _opcua(status: UnitStatus, counters: Counters) -> Iterator[_Sample]:
    connector = status.connector
    yield _Sample("opcua_connected", connector is not None and connector.connected)
    yield _Sample("opcua_writing", connector is not None and connector.writing)
    if connector is not None:
        yield _Sample("opcua_bad_tags", len(connector.bad_tags))
        yield _Sample("opcua_spooled_events", connector.spooled)
    yield from _totals("opcua_writes_total", "result", WRITE_RESULTS, counters.writes)
    yield from _totals("opcua_incidents_total", "kind", INCIDENTS, counters.connector)
