"""A bad week that lies 2,000 heats back is excluded: python -m benchmarks.undo [HEATS_SINCE]

In that week the converter's thermocouples read 25 °C low. The parameters after the undo are
compared with those of the core, called directly on the other heats alone.
"""

import sys
import tempfile
import time
from pathlib import Path

import httpx

from benchmarks.converter_load import converter_readings, send, wait_until_processed
from tests.support.heater import undisturbed
from tests.support.running import Serve
from trueheat import Heat, load_plant

WEEK, UNIT = 210, "/v1/units/bof"


def measure(before: int, since: int, tell=lambda line: None) -> dict[str, float]:
    usual, bad = converter_readings(199), range(before, before + WEEK)
    readings = [dict(usual[n % len(usual)]) for n in range(bad.stop + since)]
    for n in bad:
        readings[n]["end_temp"] -= 25
    request = {
        "id": "week",
        "by": "benchmark",
        "exclude": {"first": f"H{bad[0]}", "last": f"H{bad[-1]}"},
    }
    with (
        tempfile.TemporaryDirectory() as data,
        Serve(Path(data, "log"), "--plant", "bof", "--port", 0, "--data-dir", data) as service,
        httpx.Client(base_url=service.url, timeout=60, trust_env=False) as http,
    ):
        for first in range(0, len(readings), 500):
            send(http, "bof", range(first, min(first + 500, len(readings))), readings)
        wait_until_processed(http)
        started, reply = time.perf_counter(), http.post(f"{UNIT}/undo", json=request)
        while reply.status_code == 202:
            time.sleep(0.5)
            reply = http.get(f"{UNIT}/undo/week")
        seconds, after = time.perf_counter() - started, http.get(f"{UNIT}/parameters").json()
    heats = [Heat(id=f"H{n}", values=it) for n, it in enumerate(readings) if n not in bad]
    due = undisturbed(load_plant("bof"), heats)[1].parameters

    def distance(report: dict) -> float:
        found = report["parameters"]
        return max(
            abs(found[n]["value"] - it.value) / it.sigma for n, it in due.items() if it.sigma
        )

    tell(f"{seconds:.0f} s, from event {reply.json()['event']['since']:,} of {len(readings):,}")
    tell(f"sigmas apart: {distance(reply.json()['before']):g} before, {distance(after):g} after")
    return {"parameters after an undo, sigmas from a replay": distance(after)}


def ratios() -> dict[str, float]:
    return measure(50, 200)


if __name__ == "__main__":
    measure(1100, int(next(iter(sys.argv[1:]), 2000)), print)
