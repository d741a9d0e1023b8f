"""A 500-stream sample through the service, beside its bare step: python -m benchmarks.large_sample

Samples go one at a time over REST and wait for their results, so none shares a commit. The cost is
the processor time of the service, its Parquet encoder and Redis. The rounds alternate.
"""

import tempfile
import time
from itertools import islice
from pathlib import Path

import httpx
import psutil

from benchmarks.network_load import network
from tests.support.redis_servers import RedisServer
from tests.support.running import Serve
from trueheat import Heat, initial_state, load_plant, step

WARM, ROUND = 30, 30


def measure(samples: int = 360) -> tuple[float, float, float]:
    """Seconds for a step and for the service, and bytes sent to Redis, each per sample."""
    with tempfile.TemporaryDirectory() as name, RedisServer(Path(name)) as redis:
        path, bodies = network(500, Path(name))
        options = "--plant", path, "--port", 0, "--redis-url", redis.url, "--data-dir", name
        plant = load_plant(path)
        state, bare = initial_state(plant), 0.0
        with (
            Serve(Path(name, "log"), *options) as service,
            httpx.Client(base_url=service.url, timeout=120, trust_env=False) as http,
        ):
            watched = [psutil.Process(it.process.pid) for it in (service, redis)]

            def spent() -> tuple[float, float, int]:
                sent = redis.client.info()["total_net_input_bytes"]
                family = [*watched, *watched[0].children()]
                return bare, sum(sum(it.cpu_times()[:4]) for it in family), sent

            for done in range(0, WARM + samples, ROUND):
                if done == WARM:
                    before = spent()
                for body in (batch := list(islice(bodies, ROUND))):
                    http.post("/v1/units/network/heats?wait=true", json=body).raise_for_status()
                heats, started = [Heat(**body) for body in batch], time.process_time()
                for heat in heats:
                    state = step(plant, state, heat)[0]
                bare += time.process_time() - started
            return tuple((b - a) / samples for a, b in zip(before, spent(), strict=True))


def ratios() -> dict[str, float]:
    bare, served, _ = measure(180)
    return {"500-stream sample through the service / bare step": served / bare}


if __name__ == "__main__":
    bare, served, sent = measure()
    print(f"step {bare * 1e3:.1f} ms, service {served * 1e3:.1f} ms, ratio {served / bare:.2f}")
    print(f"sent to Redis: {sent / 1e3:.0f} kB a sample")
