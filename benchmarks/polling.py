"""GET /setpoints beside a bare FastAPI route with one Redis GET: python -m benchmarks.polling

Both read the same key of the same server, each in one uvicorn process. The rounds alternate.
"""

import asyncio
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
from fastapi import FastAPI, Response
from redis.asyncio import Redis

from benchmarks.converter_load import AIMS, TYPICAL
from tests.support.redis_servers import RedisServer, free_port, wait_until
from tests.support.running import Serve
from trueheat.runtime.store.keys import Keys

PATH = "/v1/units/bof/setpoints"
TOKEN = "benchmark-0123456789"
CLIENTS, ROUNDS, SECONDS = 16, 7, 2.0


def bare_app() -> FastAPI:
    app, redis, key = FastAPI(), Redis.from_url(os.environ["PEER_REDIS"]), Keys("bof").advice

    @app.get(PATH)
    async def setpoints() -> Response:
        return Response(await redis.get(key), media_type="application/json")

    return app


async def rate(port: int) -> float:
    """Requests a second over kept-alive sockets. An HTTP library would be the bottleneck."""
    request = f"GET {PATH} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n\r\n"

    async def client() -> int:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        count = 0
        while time.perf_counter() < started + SECONDS:
            writer.write(request.encode())
            head = await reader.readuntil(b"\r\n\r\n")
            length = int(head.partition(b"content-length: ")[2].partition(b"\r")[0])
            assert b'"oxygen"' in await reader.readexactly(length)
            count += 1
        writer.close()
        return count

    started = time.perf_counter()
    counts = await asyncio.gather(*(client() for _ in range(CLIENTS)))
    return sum(counts) / (time.perf_counter() - started)


def measure(count: int = ROUNDS) -> list[tuple[float, float]]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        redis = stack.enter_context(RedisServer(folder))
        ours, peer = free_port(), free_port()
        options = ("--plant", "bof", "--port", ours, "--redis-url", redis.url, "--data-dir", folder)
        stack.enter_context(Serve(folder / "log", *options, env={"TRUEHEAT_WRITE_TOKEN": TOKEN}))
        command = [sys.executable, "-m", "uvicorn", "--factory", "benchmarks.polling:bare_app"]
        command += ["--port", str(peer), "--no-access-log", "--log-level", "warning"]
        bare = subprocess.Popen(command, env=os.environ | {"PEER_REDIS": redis.url})
        stack.callback(bare.wait)
        stack.callback(bare.terminate)
        httpx.post(
            f"http://127.0.0.1:{ours}/v1/units/bof/charges",
            json={"id": "H1", "values": TYPICAL, "aims": AIMS},
            headers={"Authorization": f"Bearer {TOKEN}"},
            timeout=30,
            trust_env=False,
        ).raise_for_status()

        def warm() -> float | None:
            with suppress(OSError):
                return asyncio.run(rate(peer)) and asyncio.run(rate(ours))

        wait_until(warm, "the bare route")
        return [(asyncio.run(rate(ours)), asyncio.run(rate(peer))) for _ in range(count)]


def ratios() -> dict[str, float]:
    return {"polling rate / bare route": statistics.median(a / b for a, b in measure(3))}


def main() -> None:
    rounds = measure()
    each = sorted(a / b for a, b in rounds)
    print(f"trueheat    {statistics.median(a for a, _ in rounds):,.0f} requests/s")
    print(f"bare route  {statistics.median(b for _, b in rounds):,.0f} requests/s")
    print(f"ratio       {statistics.median(each):.2f} ({each[0]:.2f} to {each[-1]:.2f})")
    print(f"load        {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
