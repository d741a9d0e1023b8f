"""Chosen numbers of a unit's outcomes over any span of time, thinned to fit a chart."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field

from trueheat.model.compiled import Array
from trueheat.runtime.archive.history import History, Listing, revisions, within
from trueheat.runtime.archive.record import Heading

# Beyond so many runs of the log, evenly spread ones stand for the rest.
MOST_RUNS = 120


class Series(BaseModel):
    mean: list[float | None]
    min: list[float | None]
    max: list[float | None]


class Trend(BaseModel):
    """One point for each heat, or for each equal span of time that has any."""

    count: int = Field(description="Heats that were read")
    thinned: bool
    complete: bool = Field(description="False if only evenly spread parts of the range were read")
    time: list[float] = Field(description="Of each point's first heat, in seconds since 1970")
    id: list[str] = Field(description="Of each point's first heat")
    heats: list[int] = Field(description="In each point")
    columns: dict[str, Series]


async def trend(
    history: History,
    columns: Sequence[str],
    *,
    kind: str = "heat",
    start: datetime | None = None,
    end: datetime | None = None,
    last: int | None = None,
    points: int = 500,
) -> Trend:
    """Heats count as last amended. With `last`, only so many of the newest."""

    async def read(listing: Listing) -> Trend:
        runs = [run for run in reversed(listing.runs) if run.may_span(start, end)]
        complete = last is not None or len(runs) <= MOST_RUNS
        if not complete:
            runs = [runs[round(i)] for i in np.linspace(0, len(runs) - 1, MOST_RUNS).tolist()]
        headings, blocks = list[Heading](), [np.empty((0, len(columns)))]
        for run in runs:
            chosen = await within(run, [kind], start, end)
            chosen = chosen if last is None else chosen[len(headings) - last :]
            blocks.append((await _numbers(listing, chosen, columns))[::-1])
            headings += reversed(chosen)
            if len(headings) == last:
                break
        return _thinned(headings[::-1], np.vstack(blocks)[::-1], columns, points, complete)

    return await history.reading(read)


async def _numbers(listing: Listing, chosen: Sequence[Heading], columns: Sequence[str]) -> Array:
    amendments = (await revisions(listing, chosen, to_the_end=False)).amendments
    rows = {amendments.get(it.position, [it.position])[-1]: i for i, it in enumerate(chosen)}
    numbers = np.empty((len(chosen), len(columns)))
    for run, positions in listing.by_run(rows):
        numbers[[rows[at] for at in positions]] = await run.numbers(positions, columns)
    return numbers


def _thinned(
    headings: Sequence[Heading], numbers: Array, columns: Sequence[str], points: int, complete: bool
) -> Trend:
    times = np.array([it.time.timestamp() for it in headings])
    order = np.argsort(times, kind="stable")
    times, numbers, starts = times[order], numbers[order], np.arange(len(order))
    if thinned := len(times) > points:
        edges = np.linspace(times[0], times[-1], points, endpoint=False)
        starts = np.unique(np.searchsorted(times, edges))
    with np.errstate(invalid="ignore"):
        known = np.add.reduceat(np.isfinite(numbers).astype(int), starts)
        mean = np.add.reduceat(np.nan_to_num(numbers), starts) / known
    low, high = np.fmin.reduceat(numbers, starts), np.fmax.reduceat(numbers, starts)
    return Trend(
        count=len(times),
        thinned=thinned,
        complete=complete,
        time=times[starts].tolist(),
        id=[headings[i].id for i in order[starts].tolist()],
        heats=np.diff(starts, append=len(times)).tolist(),
        columns={
            name: Series(mean=_listed(mean[:, j]), min=_listed(low[:, j]), max=_listed(high[:, j]))
            for j, name in enumerate(columns)
        },
    )


def _listed(values: Array) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]
