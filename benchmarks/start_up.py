"""Processor time of `trueheat --help`, beside that of importing typer and rich.

    python -m benchmarks.start_up

The target is a ratio of at most 3.
"""

import resource
import subprocess
import sys
from statistics import median

RUNS = {"trueheat --help": ["-m", "trueheat", "--help"], "import": ["-c", "import typer, rich"]}


def processor_time(arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    rounds = [[processor_time(arguments) for arguments in RUNS.values()] for _ in range(9)]
    ours, peer = map(median, zip(*rounds, strict=True))
    print(f"trueheat --help {ours:.2f} s, typer and rich {peer:.2f} s, ratio {ours / peer:.1f}")
    sys.exit(ours > 3 * peer)
