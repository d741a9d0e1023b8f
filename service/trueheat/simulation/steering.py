"""Scenarios of the `bof`: steering simulated converters of three sizes."""

from functools import partial
from itertools import islice

import numpy as np

from trueheat.evaluation.chart import BLUE, Series
from trueheat.model.plant import Plant
from trueheat.simulation.phosphorus import keep_limit
from trueheat.simulation.scenario import Run
from trueheat.simulation.shop import Steerer, campaign

HEATS, WARM_UP = 600, 60
_SPAN = 30


def steer(size: float, plant: Plant, seed: int) -> Run:
    """The share of true end points inside both aim windows, while settling and afterwards."""
    steerer = Steerer(plant)
    hits = np.array([steerer.hits(job) for job in islice(campaign(seed, size), HEATS)])
    figures = {
        "heats": HEATS,
        "hit_rate": {
            "settling": float(hits[:WARM_UP].mean()),
            "settled": float(hits[WARM_UP:].mean()),
        },
    }
    rate = np.convolve(hits, np.ones(_SPAN) / _SPAN, "valid").tolist()
    trend = Series(f"over {_SPAN} heats", list(range(_SPAN, HEATS + 1)), rate, BLUE)
    return Run(figures, [("Hit rate", "heat", [trend])])


SCENARIOS = {
    "bof": {
        "nominal": partial(steer, 220),
        "small": partial(steer, 100),
        "large": partial(steer, 350),
        "phosphorus": keep_limit,
    }
}
