"""A unit's running totals: what each outcome adds to them, and how they are read back."""

import math
from collections.abc import Mapping
from itertools import accumulate

from trueheat.model.results import Advice, Outcome, Result
from trueheat.runtime.store.records import SOLVE_BUCKETS, Counters

BOUNDS = (*SOLVE_BUCKETS, math.inf)


def increments(
    kind: str, outcome: Outcome | None, advice: Advice | None, *, seconds: float, crashed: bool
) -> dict[str, int]:
    """What one processed event adds. Hits are counted by the commit, which knows if it has."""
    bound = next(bound for bound in BOUNDS if seconds <= bound)
    counts = {f"solves:{bound}": 1, "solve_microseconds": round(seconds * 1e6)}
    if crashed:
        counts["step_errors"] = 1
    if advice is not None:
        counts[f"advice:{advice.status}"] = 1
    if kind == "heat" and isinstance(outcome, Result):
        counts[f"heats:{outcome.status}"] = 1
        counts |= {f"suspects:{name}": 1 for name, it in outcome.variables.items() if it.suspect}
        if outcome.global_test is not None and not outcome.global_test.passed:
            counts["global_test_failures"] = 1
    return counts


def read_counters(stored: Mapping[str, str]) -> Counters:
    def total(name: str) -> int:
        return int(stored.get(name, 0))

    def family(prefix: str) -> dict[str, int]:
        return {key.removeprefix(prefix): total(key) for key in stored if key.startswith(prefix)}

    solves = accumulate(total(f"solves:{bound}") for bound in BOUNDS)
    return Counters(
        heats=family("heats:"),
        advice=family("advice:"),
        hits=total("hits"),
        misses=total("misses"),
        suspects=family("suspects:"),
        global_test_failures=total("global_test_failures"),
        step_errors=total("step_errors"),
        solve_buckets=dict(zip(BOUNDS, solves, strict=True)),
        solve_seconds=total("solve_microseconds") / 1e6,
        writes=family("writes:"),
        connector=family("connector:"),
    )
