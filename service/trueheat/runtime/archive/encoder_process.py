"""Runs the Parquet encoder in a process of its own, which ends when it has been idle a while.

A thread would hold the interpreter lock for up to a second, and each step of a handshake with the
PLC would wait for it. The process also ends with its parent, since its input then closes.
"""

import os
import pickle
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from subprocess import DEVNULL, PIPE, Popen

from trueheat.runtime.archive import encoder
from trueheat.runtime.archive.record import COLUMNS, Record

IDLE_SECONDS, MOST_SECONDS = 60.0, 300.0


class EncoderProcess:
    def __init__(self) -> None:
        self._turn = threading.RLock()
        self._child: Popen[bytes] | None = None
        self._timer: threading.Timer | None = None

    def encode(self, records: Sequence[Record]) -> bytes:
        """The file's content. Raises `OSError`, and the next call then starts afresh."""
        rows = [{name: getattr(record, name) for name in COLUMNS} for record in records]
        with self._turn:
            child = self._running()
            assert child.stdin and child.stdout
            self._after(MOST_SECONDS, child.kill)
            try:
                pickle.dump(rows, child.stdin)
                child.stdin.flush()
                answer = pickle.load(child.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                answer = "its process has ended, or took too long"
            if not isinstance(answer, bytes):
                self.stop()
                raise OSError(f"the Parquet encoder failed: {answer}")
            self._after(IDLE_SECONDS, self.stop)
            return answer

    def stop(self) -> None:
        with self._turn:
            child, self._child = self._child, None
            if child is not None:
                # Leaving the block closes the pipes and waits. What was not sent cannot be.
                with suppress(OSError), child:
                    child.kill()

    def _running(self) -> Popen[bytes]:
        if self._child is None or self._child.poll() is not None:
            self.stop()
            own = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
            command = [sys.executable, "-P", encoder.__file__]
            self._child = Popen(
                command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=os.environ | own
            )
        return self._child

    def _after(self, seconds: float, act: Callable[[], None]) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = threading.Timer(seconds, act)
        self._timer.daemon = True
        self._timer.start()
