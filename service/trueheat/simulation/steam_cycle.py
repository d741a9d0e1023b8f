"""Scenarios of the `steam-cycle`: its thermal power, with a clean and a fouled feed-water nozzle.

The simulated cycle is worked out from its load, heater by heater. Unlike the plant file's, its
turbine sections lose efficiency with their moisture, its heaters lose heat, and its glands leak.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise

import casadi as ca
import numpy as np

from trueheat.estimation.readings import reading_sigma
from trueheat.evaluation.chart import BLUE, GREY, INK, Series
from trueheat.model.compiled import SYMBOLIC
from trueheat.model.functions.steam import STEAM
from trueheat.model.plant import Plant
from trueheat.simulation.judging import Truth, measure, reconcile_all
from trueheat.simulation.scenario import Run

SAMPLES = 120
# A deposit narrows the nozzle, so that it reads high: up to this share, from sample 30 to 60.
FOULING = 0.02
_KEPT_HEAT, _GLANDS = 0.998, 0.001


@cache
def _steam(name: str) -> Callable[..., float]:
    with SYMBOLIC:
        arguments = [ca.SX.sym("argument") for _ in range(STEAM[name].arguments)]
        function = ca.Function("f", arguments, [STEAM[name].value(*arguments)])
    return lambda *values: float(function(*values))


def cycle(load: float) -> dict[str, float]:
    """The true values at this share of the full steam flow."""
    water, wet, boiling = _steam("water_h"), _steam("wet_h"), _steam("saturation_t")
    x = {"live_steam": 1072 * load, "blowdown": 8.0, "make_up": 8.0, "moisture": 0.25}
    x |= {"steam_p": 70 - 6 * load, "feed_p": 72.0, "condenser_p": 0.03 + 0.03 * load}
    x |= {"hp_p": 25 * load, "ip_p": 7.5 * load, "lp_p": 1.2 * load}
    pressures = [x[name] for name in ("steam_p", "hp_p", "ip_p", "lp_p", "condenser_p")]
    h = [wet(x["steam_p"], 1 - x["moisture"] / 100)]
    for inlet, outlet in pairwise(pressures):
        ideal = _steam("steam_h_ps")(outlet, _steam("steam_s_ph")(inlet, h[-1]))
        efficiency = 0.83 - 0.15 * (1 - _steam("steam_quality")(inlet, h[-1]))
        h.append(h[-1] - efficiency * (h[-1] - ideal))
    feed = x["feed_water"] = x["discharge"] = x["live_steam"] + x["blowdown"]
    x |= {"condensate_t": boiling(x["condenser_p"]), "warm_t": boiling(x["lp_p"]) - 3.5}
    x |= {"discharge_t": boiling(x["ip_p"]) + 1.2, "feed_t": boiling(x["hp_p"]) - 3}
    x["drain_t"] = x["discharge_t"] + 9
    fed, pumped = (water(x["feed_p"], x[name]) for name in ("feed_t", "discharge_t"))
    cold, warm = (water(16, x[name]) for name in ("condensate_t", "warm_t"))
    drained, stored = water(x["hp_p"], x["drain_t"]), wet(x["ip_p"], 0)
    high = x["hp_drain"] = feed * (fed - pumped) / (h[1] - drained) / _KEPT_HEAT
    middle = (feed * (stored - warm) - high * (drained - warm)) / (h[2] - warm) / _KEPT_HEAT
    x["condensate"] = feed - high - middle
    low = x["lp_drain"] = x["condensate"] * (warm - cold) / (h[3] - wet(x["lp_p"], 0)) / _KEPT_HEAT
    through = x["live_steam"] * (1 - _GLANDS) - np.cumsum([0, high, middle, low])
    x["generator_power"] = 0.985 * float(through @ -np.diff(h)) / 1000
    x["pump_power"] = feed * (pumped - stored) / 1000
    return x | {"thermal_power": feed_water_power(x)}


def feed_water_power(x: dict[str, float]) -> float:
    """In MW, as a plant works it out without reconciliation: from the steam generator alone."""
    wet = _steam("wet_h")
    steam = (x["feed_water"] - x["blowdown"]) * wet(x["steam_p"], 1 - x["moisture"] / 100)
    fed = x["feed_water"] * _steam("water_h")(x["feed_p"], x["feed_t"])
    return (steam + x["blowdown"] * wet(x["steam_p"], 0) - fed) / 1000


def _feed_water_sigma(plant: Plant, x: dict[str, float]) -> float:
    names = plant.balances.names
    sigma = reading_sigma(plant, np.array([x.get(name, np.nan) for name in names]), {})
    moves = [
        feed_water_power(x | {name: x[name] + step}) - feed_water_power(x)
        for name, step in zip(names, sigma.tolist(), strict=True)
        if name in x and np.isfinite(step)
    ]
    return float(np.linalg.norm(moves))


def operate(fouling: float, plant: Plant, seed: int, samples: int = SAMPLES) -> Run:
    truths = []
    for k in range(samples):
        true = cycle(0.97 + 0.03 * float(np.cos(k / 9)))
        error = fouling * float(np.clip(k / 30 - 1, 0, 1)) * true["feed_water"]
        truths.append(Truth(true, errors={"feed_water": error}))
    heats = measure(plant, truths, np.random.default_rng(seed))
    results = reconcile_all(plant, heats)
    power = np.array([truth.values["thermal_power"] for truth in truths])
    rows = [result.variables["thermal_power"] for result in results]
    value, sigma = np.array([(row.value, row.sigma) for row in rows], float).T
    plain = np.array(
        [
            feed_water_power({n: it for n, it in heat.values.items() if isinstance(it, float)})
            for heat in heats
        ]
    )
    named: dict[str, int] = {}
    for number, result in enumerate(results, 1):
        for finding in (it for it in result.findings if it.kind in ("bias", "drift", "misfit")):
            named.setdefault(f"{finding.kind}: {' or '.join(finding.names)}", number)
    late = slice(samples // 2, None)
    figures = {
        "heats": samples,
        "failed": sum(result.status != "ok" for result in results),
        "thermal_power_mw": float(np.nanmean(value)),
        "interval_95_mw": {
            "feed_water_alone": 1.96 * _feed_water_sigma(plant, truths[0].values),
            "reconciled": 1.96 * float(np.nanmedian(sigma[late])),
        },
        "late_rmse_mw": {
            name: float(np.sqrt(np.nanmean((found - power)[late] ** 2)))
            for name, found in (("feed_water_alone", plain), ("reconciled", value))
        },
        "coverage": float(np.mean(np.abs(value - power) <= 1.96 * sigma)),
        "named_at_sample": named,
    }
    numbers = list(range(1, samples + 1))
    series = [
        Series("from the feed water alone", numbers, plain.tolist(), GREY, "dots"),
        Series("reconciled", numbers, value.tolist(), BLUE, spread=(1.96 * sigma).tolist()),
        Series("true", numbers, power.tolist(), INK),
    ]
    return Run(figures, [("Thermal power, MW", "sample", series)])


SCENARIOS = {
    "steam-cycle": {"nominal": partial(operate, 0.0), "fouled-nozzle": partial(operate, FOULING)}
}
