"""Runs a worker's solves off the event loop, one at a time unless one of them is slow.

Every call into NumPy or CasADi hands over the interpreter lock, so two solves side by side take
several times as long as one after the other. More cores are used by starting more workers.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

THREADS = 2
SLOW_SECONDS = 0.25


class Solvers:
    def __init__(self, slow_seconds: float = SLOW_SECONDS) -> None:
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="solver")
        self._turn = asyncio.Lock()
        self._slow_seconds = slow_seconds

    async def run(self, solve: Callable[[], T]) -> T:
        """A slow solve gives up its turn and goes on, so that it does not hold up other units."""
        async with self._turn:
            running = asyncio.get_running_loop().run_in_executor(self._threads, solve)
            await asyncio.wait([running], timeout=self._slow_seconds)
        return await running

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
