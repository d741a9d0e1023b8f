"""100,000 samples of 50 streams through the service: python -m benchmarks.archive [SAMPLES]

`trueheat serve` has its defaults. Memory is the peak over each fifth of the run, and the last is
compared with the second, by when Redis's window is full.
"""

import statistics
import sys
import tempfile
import time
from datetime import timedelta
from itertools import islice
from pathlib import Path

import httpx
import psutil
import redis
import tomli_w

from benchmarks.converter_load import wait_until_processed
from benchmarks.network_load import PERIOD, START, network
from tests.support.running import Serve
from trueheat.runtime.store.keys import Keys
from trueheat.runtime.store.server.embedded import running_server

BATCH, UNIT = 500, "/v1/units/network"
COLUMNS = ",".join(f"variables.F{i}.{field}" for i in (1, 2) for field in ("measured", "value"))


def trend_seconds(http: httpx.Client, first: int, count: int) -> float:
    start, end = (START + number * PERIOD for number in (first, first + count))
    query = {"columns": COLUMNS, "start": start.isoformat(), "end": end.isoformat()}
    started = time.perf_counter()
    assert http.get(f"{UNIT}/trend", params=query).raise_for_status().json()["count"] == count
    return time.perf_counter() - started


def resident_bytes(pid: int) -> int:
    """Of the service and its Parquet encoder."""
    service = psutil.Process(pid)
    encoders = [it for it in service.children() if it.exe() == service.exe()]
    return sum(it.memory_info().rss for it in (service, *encoders))


def measure(samples: int, store_settings: dict, tell=lambda line: None) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder, peaks = Path(name), [[0, 0] for _ in range(5)]
        path, bodies = network(50, folder)
        site = {
            "store": store_settings | {"data_dir": name},
            "units": {"network": {"plant": str(path)}},
        }
        (folder / "site.toml").write_text(tomli_w.dumps(site))
        with (
            Serve(folder / "log", "--config", folder / "site.toml", "--port", 0) as service,
            httpx.Client(base_url=service.url, timeout=120, trust_env=False) as http,
            running_server(folder) as url,
            redis.Redis.from_url(url) as store,
        ):
            for done in range(0, samples, BATCH):
                http.post(
                    f"{UNIT}/batch", json={"heats": [*islice(bodies, BATCH)]}
                ).raise_for_status()
                wait_until_processed(http)
                now = resident_bytes(service.process.pid), store.info()["used_memory"]
                peaks[5 * done // samples] = [*map(max, peaks[5 * done // samples], now)]
            day = min(timedelta(days=1) // PERIOD, samples // 3)
            rounds = [[trend_seconds(http, at, day) for at in (0, samples - day)] for _ in range(5)]
            archived = int(store.hget(Keys("network").meta, "archived"))
        size = sum(it.stat().st_size for it in (folder / "archive").rglob("*") if it.is_file())
    early, late = (statistics.median(times) for times in zip(*rounds, strict=True))
    for name, column in zip(("service", "Redis"), zip(*peaks, strict=True), strict=True):
        tell(f"{name} by fifths, MB: " + ", ".join(f"{peak / 1e6:.0f}" for peak in column))
    tell(f"a trend of {day:,} samples: {early:.3f} s from the start, {late:.3f} s from the end")
    return {
        "service's memory, last fifth / second": peaks[4][0] / peaks[1][0],
        "Redis's memory, last fifth / second": peaks[4][1] / peaks[1][1],
        "archive, kB a 50-stream sample": size / archived / 1e3,
        "trend from the start / from the end": early / late,
    }


def ratios() -> dict[str, float]:
    return measure(10_000, {"keep_events": 2000})


if __name__ == "__main__":
    for label, figure in measure(int(next(iter(sys.argv[1:]), 100_000)), {}, print).items():
        print(f"{label}: {figure:.2f}")
