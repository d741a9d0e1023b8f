"""Every benchmark of speed and size, at quick sizes, as one table: python -m benchmarks [NAME ...]

Each runs in a process of its own, and each is also a command that gives its full size and detail.
Those that score accuracy, or need outside data, are not among them. Exits with 1 if one fails.
"""

import importlib
import importlib.util
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

from trueheat.cli.terminal import print_table

# These have a function `ratios`.
CALLED = ("polling", "large_sample", "archive", "undo", "shared_variable")
# These print theirs: arguments, then each ratio's label and where it stands in the output.
PRINTED = {
    "start_up": ([], {"--help / importing typer and rich": r"ratio ([\d.]+)"}),
    "amendments": ([], {"amending the newest heat / a heat": r"newest first: ([\d.]+)"}),
    "network": ([], {"a heat of 5,000 streams / of 500": r"ratio +\S+ +\S+ +([\d.]+)"}),
    "window": ([], {"IPOPT / window of 100 heats": r"random walk +100 +\S+ +\S+ +([\d.]+)"}),
    "horizon": (["--horizons", "10"], {"do-mpc / horizon step": r"pickling(?: +\S+){4} +([\d.]+)"}),
    "economic_cycle": ([], {"IPOPT / economic cycle": r"([\d.]+) times as fast"}),
    "console": ([], {"a long trend in the console / a short one": r"([\d.]+)\s*\Z"}),
    "workers": (["1"], {"heats a second, two workers / one": r"against one: ([\d.]+)"}),
    "opcua_latency": (
        ["--charges", "100", "--interval", "0.01"],
        {"trigger to set-points / bare loop, p99": r"([\d.]+) +[\d.]+ +[\d.]+ %\s*\Z"},
    ),
}


def _called(name: str) -> dict[str, float]:
    return importlib.import_module(f"benchmarks.{name}").ratios()


def ratios(name: str) -> dict[str, float]:
    if name in CALLED:
        with ProcessPoolExecutor(1) as pool:
            return pool.submit(_called, name).result()
    arguments, patterns = PRINTED[name]
    command = [sys.executable, "-m", f"benchmarks.{name}", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    found = {label: re.search(pattern, done.stdout) for label, pattern in patterns.items()}
    if not all(found.values()):
        raise RuntimeError((done.stderr or done.stdout).strip().rpartition("\n")[2])
    return {label: float(match[1]) for label, match in found.items()}


def main() -> int:
    known, rows, failed = [*CALLED, *PRINTED], [], False
    if unknown := set(sys.argv[1:]).difference(known):
        sys.exit(f"no benchmark {min(unknown)!r}; there are {', '.join(known)}")
    for name in sys.argv[1:] or known:
        print(f"running {name}", file=sys.stderr)
        if name == "horizon" and not importlib.util.find_spec("do_mpc"):
            rows.append((name, "not run: needs pip install -e '.[benchmarks]'", None))
            continue
        try:
            rows += [(name, label, f"{it:.2f}") for label, it in ratios(name).items()]
        except Exception as error:
            rows.append((name, f"failed: {error!r}", None))
            failed = True
    print_table(("benchmark", "what", "ratio"), rows)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
