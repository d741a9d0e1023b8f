"""The route of production accounting."""

import asyncio
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated

from fastapi import HTTPException, Query, Request

from trueheat.api.routing import UnitName, find_unit, unit_router
from trueheat.estimation.totals.ledger import Ledger
from trueheat.estimation.totals.periods import UNTIMED, Period, period_of, span_of
from trueheat.model.results import Result, Totals
from trueheat.runtime.archive.record import Record

MAX_SAMPLES = 50_000
_PAGE = 500

router = unit_router("History", 429)


@router.get("/{unit}/totals")
async def read_totals(
    request: Request,
    unit: UnitName,
    period: Annotated[
        str | None,
        Query(
            max_length=10,
            description="A day or a month; that of the newest sample if not given",
            examples=["2026-03", "2026-03-14"],
        ),
    ] = None,
    by: Annotated[Period | None, Query(description="`day` splits a month into its days")] = None,
) -> list[Totals]:
    """Totals of the flows that close with the stocks, for a plant with `[accounting]`."""
    found = find_unit(request, unit)
    if (accounting := found.plant.spec.accounting) is None:
        raise HTTPException(404, f"{unit} has no totals: its plant file needs [accounting]")
    if period is None:
        newest = [result.time for result in await found.store.last_results(1)]
        period = period_of(accounting, next(filter(None, newest), datetime.now(UTC)), by or "month")
    start, end = span_of(accounting, period)
    if len(period) > 7 and by == "month":
        raise HTTPException(422, f"by: the day {period} cannot be split into months")
    ledger = Ledger(found.plant, by or ("day" if len(period) > 7 else "month"))
    # The sample before the period gives its opening stocks.
    step, count, cursor = timedelta(seconds=accounting.seconds), 0, None
    with request.app.state.accountants.take():
        while True:
            records, cursor = await found.store.history.page(
                start=start - step, end=end + step, cursor=cursor, limit=_PAGE
            )
            if (count := count + len(records)) > MAX_SAMPLES:
                raise HTTPException(
                    422, f"{period} has over {MAX_SAMPLES:,} samples; ask for a day"
                )
            await asyncio.to_thread(_enter, ledger, records)
            if cursor is None:
                break
        periods = await asyncio.to_thread(ledger.periods)
    return [it for it in periods if it.period.startswith((period, UNTIMED))]


def _enter(ledger: Ledger, records: Sequence[Record]) -> None:
    for record in records:
        if isinstance(result := record.parsed(), Result):
            ledger.add(result)
