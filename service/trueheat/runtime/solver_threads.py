"""Runs a worker's solves off the event loop, one at a time unless one of them is slow.

Every call into NumPy or CasADi hands over the interpreter lock, so two solves side by side take
several times as long as one after the other. More cores are used by starting more workers.
"""

import asyncio
import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

SLOW_SECONDS = 0.25


class _Abandoned(BaseException):
    """Raised inside a solve that nobody waits for any longer."""


class _Thread(threading.Thread):
    """A daemon, so that no solve can keep the process from ending."""

    def __init__(self) -> None:
        super().__init__(name="solver", daemon=True)
        self.jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self.start()

    def run(self) -> None:
        with suppress(_Abandoned):
            for solve, future in iter(self.jobs.get, None):
                if future.set_running_or_notify_cancel():
                    try:
                        future.set_result(solve())
                    except Exception as error:
                        future.set_exception(error)
                del solve, future

    def abandon(self) -> None:
        """The solve ends when it next returns from a library into Python."""
        raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
        raise_in(ctypes.c_ulong(self.ident or 0), ctypes.py_object(_Abandoned))
        self.jobs.put(None)


class Solvers:
    def __init__(self, slow_seconds: float = SLOW_SECONDS) -> None:
        self._idle: list[_Thread] = []
        self._turn = asyncio.Lock()
        self._slow_seconds = slow_seconds

    async def run(self, solve: Callable[[], T], *, seconds: float | None = None) -> T:
        """A slow solve gives up its turn and goes on, so that it does not hold up other units.

        After `seconds` it is abandoned with `TimeoutError`.
        """
        future: Future[T] = Future()
        running, thread = asyncio.wrap_future(future), None
        try:
            async with self._turn:
                thread = self._idle.pop() if self._idle else _Thread()
                thread.jobs.put((solve, future))
                await asyncio.wait([running], timeout=self._slow_seconds)
            async with asyncio.timeout(seconds):
                return await running
        finally:
            running.cancel()
            if thread and future.done():
                self._idle.append(thread)
            elif thread:
                # An ordinary solve may finish: the exception could strike amid a library's work.
                asyncio.get_running_loop().call_later(self._slow_seconds, _end, thread, future)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().jobs.put(None)


def _end(thread: _Thread, future: Future[Any]) -> None:
    if future.done():
        thread.jobs.put(None)
    else:
        thread.abandon()
