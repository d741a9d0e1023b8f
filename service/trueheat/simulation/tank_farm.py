"""Scenarios of the `tank-farm`: a month of hourly samples, with and without a biased meter.

The simulated tanks are cylinders that widen under their load, and no tables. Their flows come in
parcels and shifts, every meter has a calibration error, gauges are rounded, and readings get lost.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np

from trueheat.estimation.totals.ledger import totals_of
from trueheat.evaluation.chart import BLUE, GREY, Series
from trueheat.model.events import Heat, Readings
from trueheat.model.plant import Plant
from trueheat.model.results import Result
from trueheat.simulation.judging import reconcile_all
from trueheat.simulation.scenario import Run

START, HOURS = datetime(2026, 4, 1, tzinfo=UTC), 720
BIAS = 0.01
# Per meter: its noise and its calibration error, as shares of the flow.
_METERS = dict.fromkeys(("receipt", "transfer", "to_T2", "to_T3"), (0.01, 0.0015))
_METERS |= dict.fromkeys(("pipeline", "road", "rail"), (0.006, 0.001))
# Per tank: its cross-section when empty, in m², and its usual volume.
_TANKS = {"T1": (1256.64, 10000.0), "T2": (490.87, 3000.0), "T3": (490.87, 3000.0)}
# Per m of level; and by how much a tank's size differs from its strapping table.
_WIDENING, _STRAPPING = 0.0012, 0.0005


@dataclass(frozen=True)
class Month:
    heats: list[Heat]
    totals: dict[str, float]
    onset: int


def simulate_month(seed: int, biased: str | None = None, hours: int = HOURS) -> Month:
    """The `biased` meter reads 1 % high, from some hour in the first week on."""
    rng = np.random.default_rng(seed)
    gain = {name: 1 + spread * rng.normal() for name, (_, spread) in _METERS.items()}
    sizes = np.random.default_rng([seed, 1]).normal(1, _STRAPPING, len(_TANKS)).tolist()
    areas = {
        name: area * size for (name, (area, _)), size in zip(_TANKS.items(), sizes, strict=True)
    }
    volume = {name: usual for name, (_, usual) in _TANKS.items()}
    onset, demand, heats = int(rng.integers(168)), np.zeros(2), []
    totals = dict.fromkeys(_METERS, 0.0)
    for hour in range(hours):
        demand = 0.9 * demand + 0.06 * rng.normal(size=2)
        flows = {
            "road": (170 if 6 <= hour % 24 < 20 else 50) * float(np.exp(demand[0])),
            "rail": 160 * float(np.exp(demand[1])) * (hour % 16 < 8),
            "to_T2": 120 + (3000 - volume["T2"]) / 40,
            "to_T3": 80 + (3000 - volume["T3"]) / 40,
            "receipt": (300 + (10000 - volume["T1"]) / 60) * (hour % 60 < 40),
        }
        flows |= {"pipeline": flows["receipt"], "transfer": flows["to_T2"] + flows["to_T3"]}
        volume["T1"] += flows["receipt"] - flows["transfer"]
        volume["T2"] += flows["to_T2"] - flows["road"]
        volume["T3"] += flows["to_T3"] - flows["rail"]
        values = {}
        for name, (noise, _) in _METERS.items():
            totals[name] += flows[name]
            factor = gain[name] + BIAS * (name == biased and hour >= onset)
            values[name] = rng.normal(factor * flows[name], np.hypot(0.2, noise * flows[name]))
        for name, area in areas.items():
            level = (np.sqrt(1 + 2 * _WIDENING * volume[name] / area) - 1) / _WIDENING
            values[f"{name}_level"] = round(rng.normal(level, 0.003), 3)
        kept: Readings = {name: value for name, value in values.items() if rng.random() > 0.005}
        heats.append(Heat(id=str(hour + 1), time=START + timedelta(hours=hour + 1), values=kept))
    return Month(heats, totals, onset)


def first_verdict(results: list[Result]) -> tuple[int, list[str]] | None:
    """The sample in which a bias is first found, and the names that it gives."""
    found = (
        (number, finding.names)
        for number, result in enumerate(results, 1)
        for finding in result.findings
        if finding.kind == "bias"
    )
    return next(found, None)


def account(biased: str | None, plant: Plant, seed: int) -> Run:
    month = simulate_month(seed, biased)
    results = reconcile_all(plant, month.heats)
    (totals,) = totals_of(plant, results, "month")
    verdict = first_verdict(results)
    figures = {
        "heats": len(results),
        "failed": sum(result.status != "ok" for result in results),
        "bias_named_at_sample": dict.fromkeys(verdict[1], verdict[0]) if verdict else {},
        "totals": {
            name: {"true": true, "reconciled": known.value, "sigma": known.sigma}
            for name, true in month.totals.items()
            for known in [totals.flows[name]]
        },
    }
    numbers, rows = list(range(1, len(results) + 1)), [r.variables["transfer"] for r in results]
    series = [
        Series("reading", numbers, [row.measured for row in rows], GREY, "dots"),
        Series("reconciled", numbers, [row.value for row in rows], BLUE),
    ]
    return Run(figures, [("Transfer, m3/h", "hour", series)])


SCENARIOS = {
    "tank-farm": {"nominal": partial(account, None), "meter-bias": partial(account, "transfer")}
}
