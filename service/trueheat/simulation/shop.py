"""A simulated shop around the converter: its orders, its drift and its faulty instruments."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from trueheat.engine.state import initial_state
from trueheat.engine.step import step
from trueheat.model.events import Charge, Heat
from trueheat.model.plant import Plant
from trueheat.simulation.converter import Condition, blow

Values = dict[str, float]
Readings = dict[str, float | str | None]

GRADES = {"low-carbon": (0.04, 1665.0), "structural": (0.06, 1650.0), "rebar": (0.09, 1640.0)}
TOLERANCES = {"end_c": 0.02, "end_temp": 15.0}
# Per instrument: its constant and its proportional noise.
NOISE = {
    "hot_metal": (0.0, 0.002),
    "scrap": (0.1, 0.005),
    "lime": (0.0, 0.01),
    "hot_metal_temp": (5.0, 0.0),
    "hot_metal_c": (0.025, 0.0),
    "hot_metal_si": (0.012, 0.0),
    "hot_metal_mn": (0.01, 0.0),
    "hot_metal_p": (0.003, 0.0),
    "oxygen": (0.0, 0.003),
    "ore": (0.0, 0.01),
    "end_temp": (4.0, 0.0),
    "end_c": (0.002, 0.05),
    "steel": (0.0, 0.004),
    "slag_feo": (1.0, 0.0),
}
_LANCE_LIFE = 220
_SPIKES = {"end_temp": -70.0, "steel": 14.0, "slag_feo": 12.0}


@dataclass(frozen=True)
class Job:
    """One heat as it is ordered. What its instruments will add is drawn beforehand, so that
    different controllers meet exactly the same heats."""

    id: str
    grade: str
    aims: Values
    charge: Values
    ages: Values
    vessel: Condition
    draws: Values
    faults: dict[str, float | None]

    def read(self, true: Values) -> Readings:
        readings: Readings = {}
        for name, value in true.items():
            constant, share = NOISE.get(name, (0.0, 0.0))
            noise = self.draws.get(name, 0.0) * float(np.hypot(constant, share * value))
            fault = self.faults.get(name, 0.0)
            readings[name] = None if fault is None else float(f"{value + noise + fault:.5g}")
        return readings

    def at_charge(self) -> Readings:
        return self.read(self.charge | self.ages) | {"grade": self.grade}

    def end_point(self, setpoints: Values) -> Values:
        """The truth, which no instrument shows exactly."""
        return blow(self.charge | setpoints, self.vessel)

    def run(self, setpoints: Values) -> tuple[Readings, bool]:
        """What the instruments show after the blow, and whether the true end point hit the aims."""
        end = self.end_point(setpoints)
        hit = all(abs(end[name] - aim) <= TOLERANCES[name] for name, aim in self.aims.items())
        return self.at_charge() | self.read(setpoints | end), hit


def campaign(seed: int, size: float = 220.0) -> Iterator[Job]:
    """Heats without end, for a vessel that is charged with `size` tonnes of metal."""
    rng = np.random.default_rng(seed)
    wander, furnace = np.zeros(3), np.zeros(3)
    for k in count():
        wander = 0.995 * wander + 0.1 * rng.normal(size=3)
        furnace = 0.8 * furnace + 0.6 * rng.normal(size=3)
        wear, luck = k % _LANCE_LIFE / _LANCE_LIFE, rng.normal(size=3)
        vessel = Condition(
            post_combustion=0.1 + 0.025 * wear + 0.006 * wander[0] + 0.002 * luck[0],
            stirring=float(np.exp(0.1 - 0.2 * wear + 0.08 * wander[1] + 0.03 * luck[1])),
            radiation=1 + 0.4 * min(k / 2000, 1) + 0.25 * wander[2] + 0.08 * luck[2],
            slopping=0.012 + 0.002 * abs(luck[1]),
        )
        metal = size * (1 + 0.02 * rng.normal())
        silicon = max(0.55 + 0.11 * furnace[0], 0.15)
        scrap = metal * (0.15 + 0.08 * (silicon - 0.55) + 0.008 * rng.normal())
        charge = {
            "hot_metal": metal - scrap,
            "scrap": scrap,
            "lime": (metal - scrap) * (0.02 + 0.055 * silicon),
            "hot_metal_temp": 1360 + 14 * furnace[1] + 8 * furnace[0],
            "hot_metal_c": 4.55 + 0.08 * furnace[2],
            "hot_metal_si": silicon,
            "hot_metal_mn": 0.35 + 0.04 * rng.normal(),
            "hot_metal_p": 0.09 + 0.008 * rng.normal(),
        }
        grade = list(GRADES)[rng.integers(len(GRADES))]
        yield Job(
            id=f"H{k + 1}",
            grade=grade,
            aims=dict(zip(("end_c", "end_temp"), GRADES[grade], strict=True)),
            charge={name: float(value) for name, value in charge.items()},
            ages={"lance_age": k % _LANCE_LIFE, "lining_age": k % 4000},
            vessel=vessel,
            draws=dict(zip(NOISE, rng.normal(size=len(NOISE)).tolist(), strict=True)),
            faults=_faults(rng, k, size),
        )


def _faults(rng: np.random.Generator, k: int, size: float) -> dict[str, float | None]:
    """Odd bad readings, lost samples, and now and then a ladle scale that is off for a while."""
    faults: dict[str, float | None] = {n: e for n, e in _SPIKES.items() if rng.random() < 0.02}
    lost = (("slag_feo", 0.4), ("end_c", 0.02), ("hot_metal_mn", 0.02))
    faults |= {name: None for name, chance in lost if rng.random() < chance}
    if 130 <= k % 400 < 150:
        faults["steel"] = -0.07 * size
    return faults


class Steerer:
    """The core in closed loop with the converter, without the service around it."""

    def __init__(self, plant: Plant) -> None:
        self.plant, self.state = plant, initial_state(plant)

    def run(self, job: Job) -> tuple[Heat, bool] | None:
        """The heat and whether it hit. None if there was no advice, and so no heat."""
        charge = Charge(id=job.id, values=job.at_charge(), aims=job.aims)
        self.state, advice = step(self.plant, self.state, charge)
        if not advice.setpoints:
            return None
        values, hit = job.run({name: setpoint.value for name, setpoint in advice.setpoints.items()})
        heat = Heat(id=job.id, values=values)
        self.state, _ = step(self.plant, self.state, heat)
        return heat, hit

    def hits(self, job: Job) -> bool:
        outcome = self.run(job)
        return outcome is not None and outcome[1]
