"""LoopMemory over 50,000 converter heats: python -m benchmarks.service_memory

`trueheat serve --plant bof` with its defaults. Redis grows until `keep_events` is reached, so the
end is compared with the first sample after that.
"""

import tempfile
from pathlib import Path

import httpx
import psutil
import redis

from benchmarks.converter_load import converter_readings, send, wait_until_processed
from tests.support.running import Serve
from trueheat.runtime.site import StoreSettings
from trueheat.runtime.store.embedded import running_server
from trueheat.runtime.store.keys import Keys

HEATS, SAMPLE, BATCH = 50_000, 5_000, 500


def main() -> None:
    readings, samples = converter_readings(997), {}
    with (
        tempfile.TemporaryDirectory() as data,
        Serve(Path(data, "log"), "--plant", "bof", "--port", 0, "--data-dir", data) as service,
        httpx.Client(base_url=service.url, timeout=60, trust_env=False) as http,
        running_server(Path(data)) as url,
        redis.Redis.from_url(url) as store,
    ):
        print(" heats  service MB  Redis MB  disk MB")
        for done in range(BATCH, HEATS + 1, BATCH):
            send(http, "bof", range(done - BATCH, done), readings)
            wait_until_processed(http)
            if done % SAMPLE == 0:
                info, own = store.info(), psutil.Process(service.process.pid).memory_info().rss
                samples[done] = own, info["used_memory"]
                sizes = (size / 1e6 for size in (*samples[done], info["aof_current_size"]))
                print("{:6} {:11.1f} {:9.1f} {:8.0f}".format(done, *sizes), flush=True)
        print("solved:", int(store.hget(Keys("bof").counters, "heats:ok")))
    full = min(done for done in samples if done > StoreSettings().keep_events)
    own, stored = (end / then for end, then in zip(samples[HEATS], samples[full], strict=True))
    print(f"at {HEATS:,} against {full:,} heats: service {own:.3f}, Redis {stored:.3f}")


if __name__ == "__main__":
    main()
