"""One period reconciled as a whole, from its readings.

Each sample's balances close, but their sum need not, since every sample revises the stock that the
last one left. So a Kalman filter runs through the period, on the balances linearised at each
result. Its state holds the stocks, their opening values and gains, the totals, the meters'
calibration errors and the parameters. Totals and gains obey the balances, so they close.

A random vector is a matrix here: its first column is the mean, and the rest a root of the
covariance. Linear maps then act on both at once.
"""

import numpy as np
from scipy import special

from trueheat.estimation.last_sample import follows
from trueheat.estimation.solving.dense import svd
from trueheat.estimation.totals.periods import UNTIMED, span_of
from trueheat.estimation.totals.samples import Sample
from trueheat.model.compiled import Array, Mask
from trueheat.model.covariance_roots import sigmas, squared_up
from trueheat.model.file.schema import Accounting
from trueheat.model.plant import Plant
from trueheat.model.results import Estimate, Stock, Total, Totals

# What is not read starts from its reconciled value, within so many of its sigmas. What was not
# even reconciled may be so many times its size.
_VAGUE, _UNKNOWN = 300.0, 10.0
_RANK = 1e-11
_ALPHA = 1e-3


def reconcile_period(
    plant: Plant, accounting: Accounting, period: str, samples: list[Sample], before: Sample | None
) -> Totals:
    """`before` is the last sample of the period before."""
    kalman = _Filter(plant, accounting, samples, before)
    gaps = 0
    for last, sample in zip([before, *samples], samples, strict=False):
        linked = last is not None and sample.linked and follows(plant, last.time, sample.time)
        gaps += not linked and sample is not samples[0]
        kalman.update(sample, linked)
    notes = kalman.notes()
    expected = len(samples) + gaps
    if period != UNTIMED:
        start, end = span_of(accounting, period)
        expected = max(expected, int((end - start).total_seconds() / accounting.seconds + 1e-6))
    if expected > len(samples):
        notes.insert(
            0, f"the totals hold {len(samples)} samples of {expected}, and nothing for the rest"
        )
    return Totals(
        period=period,
        samples=len(samples),
        complete=expected == len(samples),
        flows=kalman.flows(),
        stocks=kalman.stocks(),
        notes=notes,
        model=plant.version,
    )


class _Filter:
    def __init__(
        self, plant: Plant, accounting: Accounting, samples: list[Sample], before: Sample | None
    ) -> None:
        balances, first = plant.balances, samples[0]
        self._plant, self._accounting, self._samples = plant, accounting, samples
        self._names = list(dict.fromkeys([*plant.spec.streams, *accounting.totals]))
        self._summed = [balances.index[name] for name in self._names]
        # When a bias began is not known, so its meter is distrusted throughout.
        self._biased = {i: size for sample in samples for i, size in sample.biased.items()}
        self._dropped = [i for i, size in self._biased.items() if np.isinf(size)]
        calibration = balances.calibration.copy()
        for i in self._biased.keys() - self._dropped:
            usual = np.mean([abs(sample.x[i]) for sample in samples])
            calibration[i] = np.hypot(calibration[i], min(self._biased[i] / usual, 1.0))
        self._metered = np.flatnonzero(calibration)
        stocks = len(balances.carried)
        sizes = [stocks] * 3 + [len(self._summed), len(self._metered), len(first.theta)]
        self._stock, self._opening, self._gain, self._total, self._error, self._theta = np.split(
            np.arange(sum(sizes)), np.cumsum(sizes)[:-1]
        )
        mean, sigma = np.zeros((2, sum(sizes)))
        guessed = np.zeros(len(mean), bool)
        if before:
            guessed[self._stock] = before.hidden[balances.carried]
            mean[self._stock] = before.x[balances.carried]
            sigma[self._stock] = np.where(before.hidden, self._vague(before), before.spread)[
                balances.carried
            ]
        sigma[self._error] = calibration[self._metered]
        mean[self._theta], sigma[self._theta] = first.theta, first.theta_sigma
        self._keep(np.column_stack([mean, np.diag(sigma)]), guessed)
        self._statistic, self._dof = 0.0, 0
        self._factor = np.eye(len(balances.names))
        self._factor[np.ix_(balances.correlated, balances.correlated)] = np.linalg.cholesky(
            balances.correlation
        )

    def _vague(self, sample: Sample) -> Array:
        size = np.maximum(np.abs(sample.x), self._plant.balances.typical)
        known = _VAGUE * np.maximum(sample.spread, 1e-6 * size)
        return np.where(sample.hidden, _UNKNOWN * size, known)

    def update(self, sample: Sample, linked: bool) -> None:
        balances, count = self._plant.balances, len(sample.theta)
        read, vague = np.isfinite(sample.sigma), self._vague(sample)
        read[self._dropped] = False
        old, new = self._state.shape[1], len(read)
        state = np.hstack([self._state, np.zeros((len(self._state), new + count))])
        state[self._theta, old + new :] = np.diag(self._plant.effects.drift[:count])
        x = np.zeros((new, state.shape[1]))
        x[:, 0] = np.where(read, sample.y, sample.x)
        x[:, old : old + new] = np.where(
            read[:, None], sample.sigma[:, None] * self._factor, np.diag(vague)
        )
        x[self._metered] -= (read * sample.x)[self._metered, None] * state[self._error]
        point = sample.x.copy()
        if linked:
            x[balances.previous] = state[self._stock]
            point[balances.previous] = state[self._stock, 0]
        if sample is self._samples[0]:
            state[self._opening] = x[balances.previous]
        state[self._stock] = x[balances.carried]
        state[self._gain] += x[balances.carried] - x[balances.previous]
        state[self._total] += self._accounting.interval * x[self._summed]
        if linearised := balances.linearise(point, sample.theta):
            f, a, b = linearised
            a = a.toarray() if balances.sparse else a
            misses = a @ x + b @ state[self._theta]
            misses[:, 0] += f - a @ point - b @ sample.theta
            state = self._given(state, misses)
            self._dof -= int(np.count_nonzero(~read)) - linked * len(self._stock)
        self._keep(
            state, np.concatenate([self._guessed, sample.hidden & ~read, np.zeros(count, bool)])
        )

    def _keep(self, state: Array, guessed: Mask) -> None:
        """The root's columns that stand for `guessed` values stay apart from the others."""
        known, unknown = (
            squared_up(it) if it.shape[1] > len(it) else it
            for it in (state[:, 1:][:, ~guessed], state[:, 1:][:, guessed])
        )
        self._state = np.column_stack([state[:, 0], known, unknown])
        self._guessed = np.repeat([False, True], [known.shape[1], unknown.shape[1]])

    def _given(self, state: Array, misses: Array) -> Array:
        """The state once the misses are known to be zero."""
        u, s, vt = svd(misses[:, 1:] / (scale := sigmas(misses[:, 1:]) + 1e-300)[:, None])
        rank = int(np.count_nonzero(s > _RANK))
        innovation = u[:, :rank].T @ (misses[:, 0] / scale) / s[:rank]
        self._statistic += float(innovation @ innovation)
        self._dof += rank
        seen = state[:, 1:] @ vt[:rank].T
        return np.column_stack([state[:, 0] - seen @ innovation, state[:, 1:] - seen @ vt[:rank]])

    @property
    def _widening(self) -> float:
        """Birge's ratio, where the period's readings scatter more than the sigmas allow."""
        fails = self._dof > 0 and self._statistic > special.chdtri(self._dof, _ALPHA)
        return float(np.sqrt(self._statistic / self._dof)) if fails else 1.0

    def _estimate(self, row: Array) -> Estimate:
        """Nothing for what rests on guesses."""
        sigma, guesses = float(sigmas(row[1:])), float(sigmas(row[1:][self._guessed]))
        if not guesses <= sigma / 2 + 1e-6 * abs(row[0]) < np.inf:
            return Estimate(value=None, sigma=None)
        return Estimate(value=float(row[0]), sigma=sigma * self._widening)

    def flows(self) -> dict[str, Total]:
        interval, per = self._accounting.interval, self._accounting.time_unit
        readings = np.array([sample.y[self._summed] for sample in self._samples]).T
        found = {}
        for k, name in enumerate(self._names):
            if unit := self._plant.spec.variables[name].unit:
                unit = unit.removesuffix(f"/{per}") if unit.endswith(f"/{per}") else f"{unit}·{per}"
            lost = np.isnan(readings[k])
            found[name] = Total(
                **dict(self._estimate(self._state[self._total[k]])),
                measured=None if lost.all() else interval * float(np.nansum(readings[k])),
                missing=int(lost.sum()),
                unit=unit,
            )
        return found

    def stocks(self) -> dict[str, Stock]:
        balances, found = self._plant.balances, {}
        for k, i in enumerate(balances.carried.tolist()):
            opening, closing, gain = (
                self._state[part[k]] for part in (self._opening, self._stock, self._gain)
            )
            unaccounted = closing - opening - gain
            unaccounted *= np.abs(unaccounted) > 1e-9 * np.abs(closing[0])
            found[balances.names[i]] = Stock(
                opening=self._estimate(opening),
                closing=self._estimate(closing),
                unaccounted=self._estimate(unaccounted),
                unit=balances.described[i].unit,
            )
        return found

    def notes(self) -> list[str]:
        names = self._plant.balances.names
        notes = [
            f"{names[i]} was found biased, and its readings are left out"
            if i in self._dropped
            else f"{names[i]} may be biased, and its total is trusted less"
            for i in self._biased
        ]
        if self._widening > 1:
            notes.append(
                f"the readings scatter more than their sigmas allow: all sigmas are widened "
                f"{self._widening:.3g} times"
            )
        return notes
