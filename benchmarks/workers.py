"""100 converters with one worker and with two: python -m benchmarks.workers [ROUNDS]

Each run queues the same heats in an empty Redis that syncs every write, and times the workers
over the middle 80 % of them. Processor time shows where the limit lies.
"""

import os
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import psutil
import tomli_w

from benchmarks.converter_load import converter_readings, send
from tests.support.redis_servers import RedisServer, wait_until
from tests.support.running import Serve
from trueheat.runtime.store.keys import Keys

UNITS = [f"bof{number}" for number in range(100)]
HEATS_EACH, ROUNDS = 30, 3


def measure(workers: int, readings: list[dict[str, float]]) -> float:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        redis = stack.enter_context(RedisServer(folder))
        site = {"store": {"redis_url": redis.url}, "units": {it: {"plant": "bof"} for it in UNITS}}
        (folder / "site.toml").write_text(tomli_w.dumps(site))
        options = ("--config", folder / "site.toml", "--port", 0, "--role")
        with (
            Serve(folder / "api.log", *options, "api") as api,
            httpx.Client(base_url=api.url, timeout=60, trust_env=False) as http,
        ):
            for unit in UNITS:
                send(http, unit, range(HEATS_EACH), readings)
        running = [Serve(folder / f"{n}.log", *options, "worker") for n in range(workers)]
        for worker in running:
            worker.launch()
            stack.callback(worker.kill)
        watched = [psutil.Process(it.process.pid) for it in (*running, redis)]

        def solved() -> int:
            pipeline = redis.client.pipeline(transaction=False)
            for unit in UNITS:
                pipeline.hget(Keys(unit).counters, "heats:ok")
            return sum(int(count or 0) for count in pipeline.execute())

        def sample(share: float) -> list[float]:
            due = share * len(UNITS) * HEATS_EACH
            wait_until(lambda: time.sleep(0.2) or solved() >= due, "the workers", 900)
            busy = [sum(process.cpu_times()[:2]) for process in watched]
            return [time.perf_counter(), solved(), psutil.cpu_times().idle, *busy]

        first, last = sample(0.1), sample(0.9)
    seconds, heats, idle, *busy = (b - a for a, b in zip(first, last, strict=True))
    print(
        f"{workers} worker(s): {heats / seconds:5.0f} heats/s, "
        f"{sum(busy[:-1]) / heats * 1000:.1f} ms of processor each; cores used by workers "
        f"{sum(busy[:-1]) / seconds:.2f}, by Redis {busy[-1] / seconds:.2f}, "
        f"by others {os.cpu_count() - (idle + sum(busy)) / seconds:.2f}, idle {idle / seconds:.2f}"
    )
    return heats / seconds


def main() -> None:
    readings, rounds = converter_readings(HEATS_EACH), int(next(iter(sys.argv[1:]), ROUNDS))
    ratios = sorted(measure(2, readings) / measure(1, readings) for _ in range(rounds))
    print(f"two against one: {statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})")


if __name__ == "__main__":
    main()
