"""Time from a charge's trigger to its written set-points, beside a bare asyncua loop.

Each side is a process of its own with a simulated PLC of its own, at the same publishing
interval and with no settling time. They take turns charge by charge, at a random phase of the
interval. trueheat is `trueheat serve` with the bundled converter and the embedded Redis, which
syncs every write. The bare loop subscribes, reads the same tags once, and writes once.

`stolen` is the share of the processors' time that the host gave to other virtual machines. Each
round trip then waits for a core, so the side with more of them suffers more.

Exits with 1 if the p99 at any interval is more than 3 times the bare loop's.
"""

import argparse
import asyncio
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import tomli_w
from asyncua import Client, ua

from trueheat_connectors.opcua.settings import Server
from trueheat_connectors.opcua.simulator import NAMESPACE, PlcSimulator

TARGET = 3.0
WARM_UP = 15
DEFAULT_INTERVAL: float = Server.model_fields["interval"].default
AIMS = {"end_c": 0.05, "end_temp": 1650.0}
SETPOINTS = ["oxygen", "ore"]
CHARGE = {
    "hot_metal": 255.0,
    "scrap": 55.0,
    "lime": 11.0,
    "hot_metal_temp": 1350.0,
    "hot_metal_c": 4.5,
    "hot_metal_si": 0.5,
    "hot_metal_mn": 0.3,
    "hot_metal_p": 0.08,
}


async def bare_loop(endpoint: str, interval: float) -> None:
    async with Client(endpoint) as client:
        index = await client.get_namespace_index(NAMESPACE)
        counter = client.get_node(f"ns={index};s=Charge.Counter")
        read = ["Id", *(f"Values.{name}" for name in CHARGE), *(f"Aims.{name}" for name in AIMS)]
        written = [*(f"Setpoints.{name}" for name in SETPOINTS), "Id", "Valid", "Sequence"]
        inputs = [client.get_node(f"ns={index};s=Charge.{tag}") for tag in read]
        outputs = [client.get_node(f"ns={index};s=Advice.{tag}") for tag in written]
        counts: asyncio.Queue[int] = asyncio.Queue()

        class Handler:
            def datachange_notification(self, _node: object, count: int, _data: object) -> None:
                counts.put_nowait(count)

        subscription = await client.create_subscription(1000 * interval, Handler())
        await subscription.subscribe_data_change(counter, sampling_interval=1000 * interval)
        while True:
            if count := await counts.get():
                name, hot_metal, scrap, *_ = await client.read_values(inputs)
                sequence = ua.Variant(count, ua.VariantType.UInt32)
                await client.write_values(outputs, [hot_metal, scrap, name, True, sequence])


@contextmanager
def process(*arguments: object) -> Iterator[None]:
    command = [sys.executable, *map(str, arguments)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield
    finally:
        child.terminate()
        child.wait()


def converter_plc() -> PlcSimulator:
    heat = [*CHARGE, *AIMS, *SETPOINTS]
    return PlcSimulator(heat_values=heat, charge_values=CHARGE, aims=AIMS, setpoints=SETPOINTS)


async def measure(interval: float, charges: int, folder: Path) -> dict[str, list[float]]:
    noise = random.Random(1)
    async with converter_plc() as bare, converter_plc() as steered:
        unit = {"plant": "bof", "opcua": steered.table() | {"interval": interval}}
        site = folder / "site.toml"
        site.write_text(tomli_w.dumps({"server": {"port": 0}, "units": {"bof": unit}}))
        seconds: dict[str, list[float]] = {"bare": [], "trueheat": []}
        with (
            process(__file__, "--bare", bare.endpoint, "--interval", interval),
            process("-m", "trueheat", "serve", "--config", site),
        ):
            for number in range(WARM_UP + charges):
                name = f"H{number}"
                values = {key: value * noise.gauss(1, 0.01) for key, value in CHARGE.items()}
                for side, plc in (("bare", bare), ("trueheat", steered)):
                    await asyncio.sleep(noise.uniform(0, interval))
                    await plc.publish_charge(name, values, AIMS)
                    triggered = time.perf_counter()
                    answer = await plc.wait_for_setpoints(name, timeout=60)
                    seconds[side].append(time.perf_counter() - triggered)
                    if not answer.valid:
                        raise SystemExit(f"{side} gave no set-points for {name}")
                ended = {"end_c": noise.gauss(0.05, 0.005), "end_temp": noise.gauss(1650, 8)}
                await steered.publish_heat(name, values | ended | answer.setpoints)
                # In a plant, minutes pass between a heat and the next charge.
                await asyncio.sleep(0.05)
    return {side: times[WARM_UP:] for side, times in seconds.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--charges", type=int, default=300)
    parser.add_argument("--interval", type=float, action="append", help="seconds; may be repeated")
    parser.add_argument("--bare", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.bare:
        asyncio.run(bare_loop(options.bare, options.interval[0]))
    met = True
    print(f"{options.charges} charges a side, in ms; load average {os.getloadavg()[0]:.1f}")
    print("interval   bare p50    p99   trueheat p50    p99   p99 ratio   load   stolen")
    for interval in options.interval or [DEFAULT_INTERVAL, 0.01]:
        psutil.cpu_times_percent()
        with tempfile.TemporaryDirectory() as folder:
            seconds = asyncio.run(measure(interval, options.charges, Path(folder)))
        bare, ours = (1000 * np.percentile(times, [50, 99]) for times in seconds.values())
        ratio, stolen = ours[1] / bare[1], getattr(psutil.cpu_times_percent(), "steal", 0.0)
        print(
            f"{1000 * interval:8g} {bare[0]:10.1f} {bare[1]:6.1f} {ours[0]:14.1f} {ours[1]:6.1f}"
            f" {ratio:11.2f} {os.getloadavg()[0]:6.1f} {stolen:6.1f} %"
        )
        met &= ratio <= TARGET
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
