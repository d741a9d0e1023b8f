"""The thesis's cases, each in regulation and, as `NAME-tracking`, with a step in the aims.

The others are nominal runs through instruments with flaws that the plant files do not state.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from trueheat.model.plant import Plant
from trueheat.simulation.dynamic.closed_loop import run
from trueheat.simulation.dynamic.instruments import Flaws
from trueheat.simulation.dynamic.membrane import membrane
from trueheat.simulation.dynamic.pickling import pickling
from trueheat.simulation.dynamic.process import Process, Truth
from trueheat.simulation.dynamic.reactor import reactor

_REACTOR_CASES: dict[str, dict[str, float]] = {
    "nominal": {},
    "fouled": {"transfer": 0.7},
    "slow-reaction": {"rate": 0.7},
    "low-heat": {"heat": 0.7},
}
_PICKLING_CASES: dict[str, dict[str, float]] = {
    "nominal": {},
    "drag-out": {"drag": 1.3},
    "slow-reaction": {"rate": 0.7},
    "disturbance": {"returned": 1.0},
}
FLAWED = {
    "dead-time": Flaws(dead_time=7),
    "slow-valve": Flaws(valve_lag=6.5),
    "slow-sensors": Flaws(sensor_lag=4.0),
    "rounded": Flaws(resolution=4.0),
    "by-hand": Flaws(pace=12),
    "worn": Flaws(dead_time=3, valve_lag=4.0, sensor_lag=2.5, resolution=2.5),
}


def _truths(build: Callable[..., Truth], cases: Mapping[str, dict[str, float]]) -> dict[str, Truth]:
    return {
        name + "-tracking" * tracking: build(tracking, **factors)
        for tracking in (False, True)
        for name, factors in cases.items()
    } | {name: replace(build(False), flaws=flaws) for name, flaws in FLAWED.items()}


TRUTHS = {
    "batch-reactor": _truths(reactor, _REACTOR_CASES),
    "pervaporation": _truths(membrane, _REACTOR_CASES),
    "pickling": _truths(pickling, _PICKLING_CASES),
}


def _demonstrated(plant: Plant, seed: int) -> Process:
    return Process(TRUTHS[plant.name]["nominal-tracking"], seed)


SCENARIOS = {
    plant: {name: partial(run, truth) for name, truth in truths.items()}
    for plant, truths in TRUTHS.items()
}
SAMPLED = dict.fromkeys(TRUTHS, _demonstrated)
