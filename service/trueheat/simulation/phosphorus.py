"""A simulated shop with four scrap types, a slag laboratory and a limit on phosphorus.

Its phosphorus is built unlike that of `bof`, which scales Assis's equilibrium. Here lime dissolves
ever more slowly as the slag saturates, and the bath approaches Healy's equilibrium by a first-order
law, at a rate that goes with the stirring.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from trueheat.engine.state import initial_state
from trueheat.engine.step import describe, step
from trueheat.evaluation.chart import BLUE, GREY, RED, Series
from trueheat.model.events import Charge, Heat
from trueheat.model.loading import build_plant, merge
from trueheat.model.plant import Plant
from trueheat.model.results import Parameters
from trueheat.simulation.converter import Condition
from trueheat.simulation.scenario import Run
from trueheat.simulation.shop import Job, Readings, Values, campaign

HEATS, WARM_UP = 300, 40
LIMIT = 0.0115
BASICITIES = (2.8, 3.3, 3.6)
# Per type: its share of dirt, and the MJ/kg that its oil and water take. The plant knows neither.
SCRAP = {
    "heavy": (0.0, -0.05),
    "bundles": (0.01, 0.15),
    "shredded": (0.03, 0.3),
    "skulls": (0.07, 0.0),
}
# The laboratory's relative errors. It analyses every third slag.
_LAB = {"end_p": 0.04, "slag_cao": 0.02, "slag_sio2": 0.03}


@dataclass(frozen=True)
class Campaign:
    """The true phosphorus, lime in kg/t and hits of carbon and temperature, after the warm-up."""

    phosphorus: list[float]
    lime: float
    hits: float
    learnt: Parameters

    @property
    def kept(self) -> float:
        return float(np.mean(np.array(self.phosphorus) <= LIMIT))


def refine(heat: Values, end: Values, vessel: Condition, luck: float) -> Values:
    """The true phosphorus and slag of a heat with this end point."""
    hot_metal, scrap, lime, ore = (heat[name] for name in ("hot_metal", "scrap", "lime", "ore"))
    silica = hot_metal * (0.0214 * heat["hot_metal_si"] + 0.002) + 0.02 * lime + 0.05 * ore
    silica += scrap * (0.003 + 0.3 * vessel.dirt)
    offered = 0.93 * lime + 0.002 * hot_metal
    dissolved = offered / (1 + (offered / silica / 6) ** 3) ** (1 / 3)
    slag = (dissolved + silica + 0.011 * hot_metal + 0.7 * scrap * vessel.dirt) / (
        1 - end["slag_feo"] / 100
    )
    iron, kelvin = 0.78 * end["slag_feo"], end["end_temp"] + 273
    partition = 10 ** (8 * dissolved / slag + 22350 / kelvin - 16.3 + 2.5 * math.log10(iron))
    start = (hot_metal * heat["hot_metal_p"] + 0.025 * scrap) / end["steel"]
    settled = start / (1 + slag * partition / end["steel"])
    rate = 3.4 * vessel.stirring**0.3 * math.exp(0.04 * luck)
    return {
        "end_p": settled + (start - settled) * math.exp(-rate),
        "slag_cao": 100 * dissolved / slag,
        "slag_sio2": 100 * silica / slag,
    }


def _jobs(seed: int, rng: np.random.Generator) -> Iterator[tuple[Job, Readings]]:
    """The usual campaign with a richer, more varied hot metal, and each heat's scrap by type."""
    level = 0.0
    for job in campaign(seed):
        level = 0.8 * level + 0.6 * rng.normal()
        shares = rng.dirichlet(np.full(len(SCRAP), 0.7))
        dirt, chill = (shares @ np.array(list(SCRAP.values()))).tolist()
        charge = {name: value for name, value in job.charge.items() if name != "lime"}
        charge |= {"hot_metal_p": 0.1 * math.exp(0.2 * level), "scrap": 0.75 * charge["scrap"]}
        job = replace(job, charge=charge, vessel=replace(job.vessel, dirt=dirt, chill=chill))
        weighed = float(job.at_charge()["scrap"] or 0.0)
        yield job, dict(zip(SCRAP, (weighed * shares).tolist(), strict=True))


def with_scrap_types(plant: Plant) -> Plant:
    document = plant.spec.model_dump(exclude_unset=True, by_alias=True)
    document["expressions"] = {
        name: text for name, text in plant.spec.expressions.items() if "charged_" not in name
    }
    types = {name: {"part_of": "scrap"} for name in SCRAP}
    return build_plant(merge(document, {"materials": types}), plant.name)


def run_campaign(plant: Plant, seed: int, aims: Values, heats: int = HEATS) -> Campaign:
    """`aims` are added to each heat's. The plant needs the scrap types."""
    rng, state, rows = np.random.default_rng([seed, 1]), initial_state(plant), []
    for k, (job, types) in enumerate(islice(_jobs(seed, rng), heats)):
        luck, *errors = rng.normal(size=1 + len(_LAB)).tolist()
        charge = Charge(id=job.id, values=job.at_charge() | types, aims=job.aims | aims)
        state, advice = step(plant, state, charge)
        if not advice.setpoints:
            rows.append((math.inf, math.nan, False))
            continue
        setpoints = {name: setpoint.value for name, setpoint in advice.setpoints.items()}
        values, hit = job.run(setpoints)
        true = refine(job.charge | setpoints, job.end_point(setpoints), job.vessel, luck)
        for (name, share), error in zip(_LAB.items(), errors, strict=True):
            if name == "end_p" or k % 3 == 0:
                values[name] = true[name] * (1 + share * error)
        state, _ = step(plant, state, Heat(id=job.id, values=values))
        metal = job.charge["hot_metal"] + job.charge["scrap"]
        rows.append((true["end_p"], 1000 * setpoints["lime"] / metal, hit))
    phosphorus, lime, hits = np.array(rows[WARM_UP:]).T
    return Campaign(
        phosphorus.tolist(), float(np.nanmean(lime)), float(hits.mean()), describe(plant, state)
    )


def scrap_effects(learnt: Parameters) -> dict[str, dict[str, float | None]]:
    """Each type's learnt yield and cooling beside the truth.

    Every heat holds scrap, so what all types share is taken up by the closing terms, and the
    intervals are wider than those of the types' differences.
    """
    table = {}
    for name, (dirt, chill) in SCRAP.items():
        truth = {"metallic": 100 * (1 - Condition().rust - dirt), "cooling": chill}
        for key, true in truth.items():
            known = learnt.parameters[f"{name}_{key}"]
            table[f"{name}_{key}"] = {"true": true, "learnt": known.value, "sigma": known.sigma}
    return table


def keep_limit(plant: Plant, seed: int) -> Run:
    """The limit beside the lowest basicity aim, against fixed basicities on the same heats."""
    plant = with_scrap_types(plant)
    runs = {"limit": run_campaign(plant, seed, {"basicity": BASICITIES[0], "end_p": LIMIT})}
    runs |= {f"basicity {b}": run_campaign(plant, seed, {"basicity": b}) for b in BASICITIES}
    figures = {
        "heats": HEATS,
        "within_limit": {name: run.kept for name, run in runs.items()},
        "lime_kg_per_t": {name: run.lime for name, run in runs.items()},
        "hit_rate": {name: run.hits for name, run in runs.items()},
        "scrap": scrap_effects(runs["limit"].learnt),
    }
    numbers, fixed = list(range(WARM_UP + 1, HEATS + 1)), f"basicity {BASICITIES[0]}"
    series = [
        Series(fixed, numbers, runs[fixed].phosphorus, GREY, "dots"),
        Series("with the limit", numbers, runs["limit"].phosphorus, BLUE, "dots"),
        Series("limit", numbers, [LIMIT] * len(numbers), RED),
    ]
    return Run(figures, [("True end phosphorus, %", "heat", series)])
