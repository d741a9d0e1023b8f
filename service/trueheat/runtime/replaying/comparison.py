"""A shadow unit beside the one that it follows, on the same heats and charges."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean

from pydantic import BaseModel, Field

from trueheat.engine.declarations import Counterpart, Translation
from trueheat.model.results import Result
from trueheat.runtime.archive.record import Record
from trueheat.runtime.store.event_log import published
from trueheat.runtime.store.unit_store import UnitStore
from trueheat.runtime.unit import Unit

MOST_BYTES = 64_000_000


class Pair(BaseModel):
    live: float | None
    shadow: float | None


class Forecasts(Pair):
    """The root mean square of forecast less reading."""

    heats: int


class SetPoints(Pair):
    """The mean of each unit's advice, and how far the two lie apart."""

    advices: int
    rms_difference: float | None


class Comparison(BaseModel):
    """Names and units of measure are the shadow's."""

    follows: str
    behind: int = Field(description="Events that the shadow has yet to process")
    heats: int
    failed: Pair = Field(description="Share of the heats")
    global_test_failed: Pair = Field(description="Share of the heats")
    with_suspects: Pair = Field(description="Share of the heats")
    forecast_errors: dict[str, Forecasts]
    setpoints: dict[str, SetPoints]


async def compare(shadow: Unit, leader: UnitStore, last: int) -> Comparison:
    """On the newest heats and charges that both have answered."""
    position = await shadow.store.position()

    async def newest(store: UnitStore) -> dict[int, Record]:
        found = []
        for kind in ("heat", "charge"):
            found += (
                await store.history.page(
                    kinds=[kind],
                    cursor=position + 1,
                    limit=last,
                    newest=True,
                    most_bytes=MOST_BYTES,
                )
            )[0]
        return {record.position: record for record in found}

    live, own = await newest(leader), await newest(shadow.store)
    translations = await leader.plants.translations(
        (it.plant for it in live.values()), shadow.plant
    )
    results, misses, advised = list[tuple[Result, Result]](), _Pairs(list), _Pairs(list)
    for at in live.keys() & own.keys():
        theirs, ours, to = (
            live[at].parsed(),
            own[at].parsed(),
            translations.get(live[at].plant or ""),
        )
        if isinstance(theirs, Result) and isinstance(ours, Result):
            results.append((theirs, ours))
            for name, miss in _misses(theirs).items():
                if (it := _counterpart(to, name)) and it.name in _misses(ours):
                    misses[it.name].append((it.scale * miss, _misses(ours)[it.name]))
        if (given := published(theirs)) and (tried := published(ours)):
            for name, setpoint in given.setpoints.items():
                if (it := _counterpart(to, name)) and it.name in tried.setpoints:
                    advised[it.name].append((it.of(setpoint.value), tried.setpoints[it.name].value))

    def shares(flags: Sequence[Sequence[bool]]) -> Pair:
        return Pair(live=_mean(a for a, _ in flags), shadow=_mean(b for _, b in flags))

    return Comparison(
        follows=leader.unit,
        behind=max(0, await leader.position() - position),
        heats=len(results),
        failed=shares([[it.status == "failed" for it in pair] for pair in results]),
        global_test_failed=shares(
            [[bool(it.global_test and not it.global_test.passed) for it in two] for two in results]
        ),
        with_suspects=shares(
            [[any(v.suspect for v in it.variables.values()) for it in pair] for pair in results]
        ),
        forecast_errors={
            name: Forecasts(
                heats=len(it), live=_rms(a for a, _ in it), shadow=_rms(b for _, b in it)
            )
            for name, it in misses.items()
        },
        setpoints={
            name: SetPoints(
                advices=len(it),
                live=_mean(a for a, _ in it),
                shadow=_mean(b for _, b in it),
                rms_difference=_rms(a - b for a, b in it),
            )
            for name, it in advised.items()
        },
    )


_Pairs = defaultdict[str, list[tuple[float, float]]]


def _counterpart(to: Translation | None, name: str) -> Counterpart | None:
    return to.variables.get(name) if to else Counterpart(name)


def _misses(result: Result) -> dict[str, float]:
    read = {name: it.measured for name, it in result.variables.items() if name in result.predicted}
    return {
        name: forecast - measured
        for name, measured in read.items()
        if measured is not None and (forecast := result.predicted[name].value) is not None
        if result.status != "excluded"
    }


def _mean(values: Iterable[float]) -> float | None:
    return fmean(listed) if (listed := list(values)) else None


def _rms(values: Iterable[float]) -> float | None:
    mean = _mean(value**2 for value in values)
    return None if mean is None else math.sqrt(mean)
