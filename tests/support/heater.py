"""A small plant with a set-point, its events, and the core's own answers to them."""

import random
from pathlib import Path

from trueheat.engine.state import initial_state
from trueheat.engine.step import describe, step
from trueheat.model.events import Charge, Heat

PLANT = """
name = "heater"
description = "Warms a stream to an aim"

[variables]
flow = { sigma = 0.1, unit = "kg/s" }
inlet = { sigma = 0.3, unit = "degC" }
duty = { sigma = 4.0, unit = "kW" }
outlet = { sigma = 0.3, unit = "degC", output = true }
rise = { guess = 40, unit = "K" }

[parameters]
loss = { value = 20.0, sigma = 30.0, drift = 1.0, unit = "kW" }

[equations]
warming = "rise = outlet - inlet"
energy = "duty = 4.18 * flow * rise + loss"

[estimator]
window = 3
amend_within = 8

[changes]
lagging = ["loss"]

[aims]
outlet = { tolerance = 2.0 }

[setpoints]
duty = { min = 0, max = 5000 }
"""


def write_plant(folder: Path, text: str = PLANT) -> Path:
    path = folder / "heater.toml"
    path.write_text(text, encoding="utf-8")
    return path


def readings(number: int) -> dict[str, float]:
    noise = random.Random(number)
    flow, inlet, outlet = noise.uniform(9, 11), noise.uniform(15, 25), noise.uniform(59, 61)
    return {
        "flow": flow + noise.gauss(0, 0.1),
        "inlet": inlet + noise.gauss(0, 0.3),
        "duty": 4.18 * flow * (outlet - inlet) + 50 + noise.gauss(0, 4),
        "outlet": outlet + noise.gauss(0, 0.3),
    }


def heat(number: int, **changes) -> Heat:
    return Heat(**{"id": f"H{number}", "values": readings(number)} | changes)


def charge(number: int, **changes) -> Charge:
    known = {name: readings(number)[name] for name in ("flow", "inlet")}
    return Charge(**{"id": f"H{number}", "values": known, "aims": {"outlet": 60.0}} | changes)


def body(event) -> dict:
    """An event as it is sent over REST."""
    return event.model_dump(mode="json", exclude_defaults=True)


def undisturbed(plant, events):
    """The outcomes and the final parameters of the core, called directly."""
    state, outcomes = initial_state(plant), []
    for event in events:
        state, outcome = step(plant, state, event)
        outcomes.append(outcome)
    return outcomes, describe(plant, state)
