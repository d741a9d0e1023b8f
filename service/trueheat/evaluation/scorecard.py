"""How well a run of results fits and forecasts, beside simple baselines. In flat memory."""

import math
from collections import Counter, deque
from dataclasses import dataclass
from statistics import median

from trueheat.model.plant import Plant
from trueheat.model.results import Finding, Result

PREDICTORS = ("trueheat", "median of the last 50", "the last heat")
FORECAST_HEADINGS = ("output", "forecast by", "forecasts", "hits", "RMS error")
_LASTING = ("bias", "drift", "frozen")


@dataclass
class Score:
    forecasts: int = 0
    hits: int = 0
    squares: float = 0.0

    def add(self, error: float, tolerance: float) -> None:
        self.forecasts += 1
        self.hits += abs(error) <= tolerance
        self.squares += error * error

    @property
    def rmse(self) -> float | None:
        return math.sqrt(self.squares / self.forecasts) if self.forecasts else None


class Scorecard:
    """The first `warm_up` heats are counted, but their forecasts are not scored.

    All predictors are scored on the same heats: those that trueheat could forecast. `lacking`
    counts the inputs that were missing from the others.
    """

    def __init__(self, plant: Plant, warm_up: int) -> None:
        self.plant, self.warm_up = plant, warm_up
        self.statuses: Counter[str] = Counter()
        self.reasons: Counter[str] = Counter()
        self.findings: dict[str, Counter[str]] = {}
        self.tested = self.failed_tests = self.steady = 0
        self.with_suspect = self.with_lasting = self.with_misfit = 0
        self.conditions: Counter[str] = Counter()
        self.readings: Counter[str] = Counter()
        self.lacking: Counter[str] = Counter()
        self.misfits: Counter[str] = Counter()
        self.latest: dict[str, Finding] = {}
        self.scores = {name: {p: Score() for p in PREDICTORS} for name in plant.outputs}
        self.due: Counter[str] = Counter()
        self._past: dict[str, deque[float]] = {name: deque(maxlen=50) for name in plant.outputs}
        self.needed = [
            name
            for name, v in plant.spec.variables.items()
            if (v.measured or v.exact) and (v.default, v.usual) == (None, None)
            if name in plant.balances.physical and not v.optional
        ]

    def add(self, result: Result) -> None:
        self.statuses[result.status] += 1
        if result.reason and result.status == "failed":
            self.reasons[result.reason] += 1
        if (test := result.global_test) and test.dof:
            self.tested += 1
            self.failed_tests += not test.passed
        self.steady += bool(result.steady)
        self.conditions.update([result.condition] if result.condition else [])
        self.readings.update(n for n, v in result.variables.items() if v.measured is not None)
        self._add_findings(result)
        self._add_forecasts(result)

    def _add_findings(self, result: Result) -> None:
        kinds = {finding.kind for finding in result.findings}
        self.with_suspect += any(variable.suspect for variable in result.variables.values())
        self.with_lasting += bool(kinds.intersection(_LASTING))
        self.with_misfit += "misfit" in kinds
        for finding in result.findings:
            # Of a group, only the likeliest is counted.
            name = finding.names[0]
            if finding.kind == "misfit":
                self.misfits[name] += 1
                self.latest[name] = finding
            elif finding.kind not in ("recovered", "new_condition"):
                group = ", or a lookalike" * (len(finding.names) > 1)
                self.findings.setdefault(name, Counter())[
                    finding.kind.replace("_", " ") + group
                ] += 1

    def _add_forecasts(self, result: Result) -> None:
        absurd = {f.names[0] for f in result.findings if f.kind == "implausible"}
        lacking = False
        for name, past in self._past.items():
            measured = result.variables[name].measured
            if measured is None or name in absurd or result.status == "excluded":
                continue
            if past and self.statuses.total() > self.warm_up:
                self.due[name] += 1
                aim, forecast = self.plant.spec.aims.get(name), result.predicted[name].value
                if forecast is None:
                    lacking = True
                else:
                    forecasts = (forecast, median(past), past[-1])
                    for score, value in zip(self.scores[name].values(), forecasts, strict=True):
                        score.add(value - measured, aim.tolerance if aim else 0.0)
            past.append(measured)
        if lacking:
            inputs = (name for name in self.needed if name not in self._past)
            self.lacking.update(
                n for n in inputs if result.variables[n].measured is None or n in absurd
            )

    def forecast_rows(self) -> list[tuple[str, str, str, str | None, float | None]]:
        """As FORECAST_HEADINGS. A hit is a forecast within the aim's tolerance."""
        rows = []
        for name, due in self.due.items():
            aim, unit = self.plant.spec.aims.get(name), self.plant.spec.variables[name].unit or ""
            for predictor, score in self.scores[name].items():
                rate = None
                if aim and score.forecasts:
                    share = score.hits / score.forecasts
                    rate = f"{share:.1%} within {aim.tolerance:g} {unit}".rstrip()
                if score.forecasts or predictor == PREDICTORS[0]:
                    rows.append((name, predictor, f"{score.forecasts} of {due}", rate, score.rmse))
        return rows

    def suspect_rows(self) -> list[tuple[str, int, str]]:
        """Name, heats with a finding, and the findings by kind; most frequent first."""
        ranked = sorted(self.findings.items(), key=lambda item: -item[1].total())
        return [
            (
                name,
                kinds.total(),
                "; ".join(f"{kind}: {count}" for kind, count in kinds.most_common()),
            )
            for name, kinds in ranked
        ]
