"""Converter heats for the service's benchmarks, and a way to send them."""

import random
import time

import httpx

from trueheat.engine.state import initial_state
from trueheat.engine.step import step
from trueheat.model.events import Charge
from trueheat.model.loading import load_plant

TYPICAL = {
    "hot_metal": 200.0,
    "scrap": 40.0,
    "lime": 10.0,
    "hot_metal_temp": 1350.0,
    "hot_metal_c": 4.5,
    "hot_metal_si": 0.5,
}
AIMS = {"end_c": 0.05, "end_temp": 1650.0}


def converter_readings(count: int) -> list[dict[str, float]]:
    """Heats blown as the bundled model advises, which end near their aims."""
    plant, noise = load_plant("bof"), random.Random(1)
    heats = []
    for _ in range(count):
        charged = {name: value * noise.gauss(1, 0.01) for name, value in TYPICAL.items()}
        _, advice = step(plant, initial_state(plant), Charge(id="H", values=charged, aims=AIMS))
        blown = {name: setpoint.value for name, setpoint in advice.setpoints.items()}
        end = {"end_c": noise.gauss(0.05, 0.005), "end_temp": noise.gauss(1650, 8)}
        heats.append(charged | blown | end)
    return heats


def send(http: httpx.Client, unit: str, numbers: range, readings: list[dict[str, float]]) -> None:
    heats = [{"id": f"H{n}", "values": readings[n % len(readings)]} for n in numbers]
    http.post(f"/v1/units/{unit}/batch", json={"heats": heats}).raise_for_status()


def wait_until_processed(http: httpx.Client, seconds: float = 900) -> None:
    deadline = time.monotonic() + seconds
    while any(unit["status"]["lag"] for unit in http.get("/v1/units").json()):
        if time.monotonic() > deadline:
            raise TimeoutError("the workers did not catch up")
        time.sleep(0.2)
