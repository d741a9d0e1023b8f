"""Samples from a long-form file of tags that are logged by exception, beside pandas.

    python -m benchmarks.resampling [ROWS]

50 tags change at random, every 5 s on average, with times to the millisecond and a quality.
Both make one-minute samples, each in a process of its own. pandas reads, pivots and takes plain
means. The targets are at most 5 times its processor time, and memory that does not grow with the
file: trueheat also runs on a fifth of the rows.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

TAGS = [f"FI{100 + number}.PV" for number in range(50)]


def write(path, rows):
    import numpy as np

    chance, now = np.random.default_rng(1), np.datetime64("2026-03-01T00:00:00.000")
    with path.open("w") as file:
        file.write("TagName,DateTime,Value,Quality\n")
        for _ in range(rows // 100_000):
            times = now + np.cumsum(chance.integers(1, 200, 100_000)).astype("m8[ms]")
            now, tags = times[-1], chance.choice(TAGS, len(times)).tolist()
            values = chance.normal(100, 10, len(times)).round(4).tolist()
            qualities = np.where(chance.random(len(times)) < 0.001, 24, 192).tolist()
            lines = zip(tags, np.datetime_as_string(times).tolist(), values, qualities, strict=True)
            file.writelines(f"{a},{b.replace('T', ' ')},{c},{d}\n" for a, b, c, d in lines)


def with_trueheat(path):
    from trueheat_connectors.tables import Options, Wanted, read_table

    start = time.process_time()
    table = read_table([path], Wanted(dict.fromkeys(TAGS)), Options(every="1min"))
    return figures(start, sum(1 for _ in table))


def with_pandas(path):
    import pandas as pd

    start = time.process_time()
    frame = pd.read_csv(path, parse_dates=["DateTime"])
    wide = frame[frame.Quality >= 192].pivot(index="DateTime", columns="TagName", values="Value")
    return figures(start, len(wide.resample("1min").mean()))


def figures(start, samples):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return time.process_time() - start, peak, samples


def apart(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


if __name__ == "__main__":
    rows, found = int(sys.argv[1]) if sys.argv[1:] else 5_000_000, []
    with tempfile.TemporaryDirectory() as folder:
        for count, readers in ((rows // 5, [with_trueheat]), (rows, [with_trueheat, with_pandas])):
            apart(write, path := Path(folder) / "history.csv", count)
            for reader in readers:
                found.append(apart(reader, path))
                name = reader.__name__.removeprefix("with_")
                print(
                    name,
                    f"{count:,} rows:",
                    "{:.1f} s, {:.0f} MiB, {:,} samples".format(*found[-1]),
                )
    short, ours, peer = found
    print(
        f"time over pandas' {ours[0] / peer[0]:.1f}, memory over a fifth's {ours[1] / short[1]:.2f}"
    )
    sys.exit(ours[0] > 5 * peer[0] or ours[1] > 1.25 * short[1])
