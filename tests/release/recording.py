"""What `record` runs under a release's code: a unit for each plant file, and the interface."""

import asyncio
import gzip
import json
import shutil
import sys
import tempfile
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

import trueheat
from tests.release.interface import offered
from tests.release.releases import run_command, serving
from trueheat.simulation.scenario import sampled_plants
from trueheat.simulation.shop import campaign

# Past 25 heats, a unit has a second checkpoint.
HEATS = {"bof": 40, "pickling": 28, "williams-otto": 40, "air-separation": 28}
FEW = 2
BIASED_FROM = 30
READ = ("heats", "parameters?history=5")


async def send(api, unit, route, **body):
    return (await api.post(f"{unit}/{route}", json=body)).raise_for_status().json()


async def run_converter(api, unit, plant, count):
    """Ends with a steel scale that reads low, and two charges whose heats are still to come."""
    for number, job in enumerate(islice(campaign(1), count + 2)):
        if number >= BIASED_FROM:
            job = replace(job, faults={"steel": -15.0})
        charge = {name: it for name, it in job.at_charge().items() if name in plant.spec.variables}
        advice = await send(api, unit, "charges", id=job.id, values=charge, aims=job.aims)
        readings, _ = job.run({name: it["value"] for name, it in advice["setpoints"].items()})
        values = {name: it for name, it in readings.items() if name not in charge}
        if number < count:
            await send(api, unit, "heats?wait=true", id=job.id, values=values)
        elif number == count:
            following = {"id": job.id, "values": values}
        if number == 10:
            await send(api, unit, "changes", id="new lance", reopen=["lance"])
    return following


async def run_closed_loop(api, unit, plant, count):
    process = sampled_plants()[unit](plant, 1)
    prices = {name: 1.01 * price for name, price in plant.spec.prices.items()}
    if process.aims or prices:
        await send(api, unit, "aims", id="shift", aims=dict(process.aims), prices=prices)
    for number in range(1, count + 1):
        values = dict(process.read())
        result = await send(api, unit, "heats?wait=true", id=f"H{number}", values=values)
        # An economic unit is held still, so that it ends steady and with advice.
        setpoints = {} if prices else result["advice"]["setpoints"]
        process.advance({name: it["value"] for name, it in setpoints.items()})
    return {"id": f"H{count + 1}", "values": dict(process.read())}


async def run_at_rest(api, unit, plant, count):
    """Noise around the plant's guesses, once those obey its balances."""
    sensors = {name: it for name, it in plant.spec.variables.items() if it.measured}
    guesses = {name: it.guess for name, it in sensors.items()}
    state = trueheat.initial_state(plant)
    for number in range(count):
        wobble = {
            name: it + (-1) ** number * sensors[name].sigma / 2 for name, it in guesses.items()
        }
        state, result = trueheat.step(plant, state, trueheat.Heat(id=number, values=wobble))
        if result.status == "ok":  # A plant that is watched for steadiness takes some samples.
            break
    true = result.variables
    rng = np.random.default_rng(1)
    for number in range(1, count + 2):
        values = {name: rng.normal(true[name].value, it.sigma) for name, it in sensors.items()}
        if number <= count:
            await send(api, unit, "heats?wait=true", id=f"H{number}", values=values)
    return {"id": f"H{count + 1}", "values": values}


async def run_units(plants: Path, data_dir: Path) -> dict:
    settings = {file.stem: {"plant": str(file)} for file in sorted(plants.iterdir())}
    recorded = {}
    async with serving(data_dir, settings) as (units, api):
        for name, unit in units.items():
            run = run_closed_loop if name in sampled_plants() else run_at_rest
            run = run_converter if "end_temp" in unit.plant.spec.aims else run
            following = await run(api, name, unit.plant, HEATS.get(name, FEW))
            answers = {route: (await api.get(f"{name}/{route}")).json() for route in READ}
            recorded[name] = {"version": unit.plant.version, "answers": answers, "next": following}
    return recorded


def main(checkout: Path, target: Path) -> None:
    assert Path(trueheat.__file__).is_relative_to(checkout), f"{trueheat.__file__} was imported"
    with tempfile.TemporaryDirectory() as scratch:
        made, data_dir = Path(scratch, "release"), Path(scratch, "data")
        shutil.copytree(checkout / "service/trueheat/plants", made / "plants")
        for example in checkout.glob("examples/*.toml"):
            shutil.copy(example, made / "plants")
        units = asyncio.run(run_units(made / "plants", data_dir))
        (made / "units.json.gz").write_bytes(gzip.compress(json.dumps(units).encode(), mtime=0))
        run_command("backup", made / "backup.jsonl.gz", "--data-dir", data_dir)
        lines = sorted(offered(made, Path(scratch, "restored")))
        (made / "interface.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
        shutil.copytree(made, target)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
