"""A unit's results, sorted into periods."""

from collections.abc import Iterable

import numpy as np

from trueheat.estimation.blas_threads import one_thread
from trueheat.estimation.totals.period_filter import reconcile_period
from trueheat.estimation.totals.periods import Period, period_of
from trueheat.estimation.totals.samples import Sample, sample_of
from trueheat.model.errors import InputError
from trueheat.model.plant import Plant
from trueheat.model.results import Result, Totals

MAX_UNKNOWNS = 600


class Ledger:
    """Takes a unit's results in turn, and holds those of the newest two periods.

    Raises InputError if the plant has no totals to give.
    """

    def __init__(self, plant: Plant, by: Period) -> None:
        if plant.spec.accounting is None:
            raise InputError(f"plant {plant.name!r} has no totals: its file needs [accounting]")
        if len(plant.balances.names) > MAX_UNKNOWNS:
            raise InputError(f"totals are for plants of up to {MAX_UNKNOWNS} unknowns")
        self._plant, self._by, self._accounting = plant, by, plant.spec.accounting
        self._open: dict[str, list[Sample]] = {}
        self._closed: dict[str, Totals] = {}
        self._last: Sample | None = None
        self._linked = True

    def add(self, result: Result) -> None:
        """A result that is not `ok`, or whose period has been closed, leaves a gap."""
        period = period_of(self._accounting, result.time, self._by)
        sample = sample_of(self._plant, result, self._linked or result.time is not None)
        self._linked = sample is not None
        if sample is None or period in self._closed:
            return
        self._open.setdefault(period, []).append(sample)
        if len(self._open) > 2:
            oldest = min(self._open)
            samples = _ordered(self._open.pop(oldest))
            self._closed[oldest], self._last = self._total(oldest, samples, self._last), samples[-1]

    def periods(self) -> list[Totals]:
        found, last = dict(self._closed), self._last
        for period in sorted(self._open):
            samples = _ordered(self._open[period])
            found[period], last = self._total(period, samples, last), samples[-1]
        return [found[period] for period in sorted(found)]

    def _total(self, period: str, samples: list[Sample], before: Sample | None) -> Totals:
        with one_thread(), np.errstate(all="ignore"):
            return reconcile_period(self._plant, self._accounting, period, samples, before)


def totals_of(plant: Plant, results: Iterable[Result], by: Period) -> list[Totals]:
    ledger = Ledger(plant, by)
    for result in results:
        ledger.add(result)
    return ledger.periods()


def _ordered(samples: list[Sample]) -> list[Sample]:
    return sorted(samples, key=lambda sample: sample.time.timestamp() if sample.time else 0.0)
