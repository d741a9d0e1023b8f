"""The report's totals by month and by day, for a plant that keeps accounts."""

import math
from html import escape

from trueheat.estimation.totals.ledger import Ledger
from trueheat.evaluation.cells import html_table
from trueheat.evaluation.labels import Labels
from trueheat.model.errors import InputError
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate, Result, Totals

_MONTHS, _DAYS = 24, 31


class TotalsSection:
    def __init__(self, plant: Plant, labels: Labels) -> None:
        self._labels, self._refusal = labels, ""
        self._ledgers: list[Ledger] = []
        try:
            self._ledgers = [Ledger(plant, "month"), Ledger(plant, "day")]
        except InputError as error:
            if plant.spec.accounting:
                self._refusal = f"<p>No totals: {escape(str(error))}.</p>"

    def add(self, result: Result) -> None:
        for ledger in self._ledgers:
            ledger.add(result)

    def html(self) -> list[str]:
        if not self._ledgers:
            return [self._refusal]
        months, days = (ledger.periods() for ledger in self._ledgers)
        daily = "".join(map(self._period, days[-_DAYS:])) if days != months else ""
        return [
            "<h2>Totals</h2><p>Each period is reconciled as a whole. ± is a 95 % interval.</p>",
            *map(self._period, months[-_MONTHS:]),
            daily and f"<details><summary>The last {_DAYS} days at most</summary>{daily}</details>",
        ]

    def _period(self, totals: Totals) -> str:
        flows = [
            (self._labels.of(name), _figure(it), _like(it.measured, it), it.missing, it.unit)
            for name, it in totals.flows.items()
        ]
        stocks = [
            (
                self._labels.of(name),
                *map(_figure, (it.opening, it.closing, it.unaccounted)),
                it.unit,
            )
            for name, it in totals.stocks.items()
        ]
        gaps = "" if totals.complete else ", with gaps"
        return "".join(
            [
                f"<h3>{escape(totals.period)}: {totals.samples} samples{gaps}</h3>",
                *(f"<p>{escape(note)}</p>" for note in totals.notes),
                html_table(("Flow", "Reconciled", "Metered", "Readings missing", "Unit"), flows),
                html_table(("Stock", "Opening", "Closing", "Unaccounted", "Unit"), stocks),
            ]
        )


def _figure(known: Estimate) -> str | None:
    value = _like(known.value, known)
    return f"{value} ± {_like(1.96 * known.sigma, known)}" if value and known.sigma else value


def _like(value: float | None, known: Estimate) -> str | None:
    """With the decimals that the estimate's sigma warrants."""
    places = max(0, -math.floor(math.log10(known.sigma))) if known.sigma else 0
    return None if value is None else f"{value:,.{min(places, 9)}f}"
