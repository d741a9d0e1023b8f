"""How well a run of results forecast its outputs, beside simple baselines. In flat memory."""

import math
from collections import Counter, deque
from dataclasses import dataclass
from statistics import median

from trueheat.model.plant import Plant
from trueheat.model.results import Result

PREDICTORS = ("trueheat", "median of the last 50", "the last heat")


@dataclass
class Score:
    """A heat without a forecast is a miss."""

    heats: int = 0
    forecasts: int = 0
    hits: int = 0
    squares: float = 0.0

    def add(self, error: float | None, tolerance: float) -> None:
        self.heats += 1
        if error is not None:
            self.forecasts += 1
            self.hits += abs(error) <= tolerance
            self.squares += error * error

    @property
    def rmse(self) -> float | None:
        return math.sqrt(self.squares / self.forecasts) if self.forecasts else None


class Scorecard:
    """The first `warm_up` heats are counted but not scored."""

    def __init__(self, plant: Plant, warm_up: int) -> None:
        self.plant, self.warm_up = plant, warm_up
        self.statuses: Counter[str] = Counter()
        self.reasons: Counter[str] = Counter()
        self.findings: dict[str, Counter[str]] = {}
        self.failed_tests = self.steady = 0
        self.conditions: Counter[str] = Counter()
        self.scores = {name: {p: Score() for p in PREDICTORS} for name in plant.outputs}
        self._past: dict[str, deque[float]] = {name: deque(maxlen=50) for name in plant.outputs}

    def add(self, result: Result) -> None:
        self.statuses[result.status] += 1
        if result.reason and result.status == "failed":
            self.reasons[result.reason] += 1
        self.failed_tests += bool(result.global_test and not result.global_test.passed)
        self.steady += bool(result.steady)
        self.conditions.update([result.condition] if result.condition else [])
        for finding in result.findings:
            if finding.kind not in ("recovered", "new_condition"):
                # Of a group, only the likeliest is counted.
                kind = finding.kind.replace("_", " ") + ", or a lookalike" * (
                    len(finding.names) > 1
                )
                self.findings.setdefault(finding.names[0], Counter())[kind] += 1
        absurd = {f.names[0] for f in result.findings if f.kind == "implausible"}
        for name, past in self._past.items():
            measured = result.variables[name].measured
            if measured is None or name in absurd or result.status == "excluded":
                continue
            if past and self.statuses.total() > self.warm_up:
                aim = self.plant.spec.aims.get(name)
                forecasts = (result.predicted[name].value, median(past), past[-1])
                for score, forecast in zip(self.scores[name].values(), forecasts, strict=True):
                    error = None if forecast is None else forecast - measured
                    score.add(error, aim.tolerance if aim else 0.0)
            past.append(measured)

    def forecast_rows(self) -> list[tuple[str, str, str | None, float | None]]:
        """Output, predictor, share within the aim's tolerance, and RMS error."""
        rows = []
        for name, scores in self.scores.items():
            aim, unit = self.plant.spec.aims.get(name), self.plant.spec.variables[name].unit or ""
            for predictor, score in scores.items():
                if score.heats:
                    share = f"{score.hits / score.heats:.1%}"
                    rate = f"{share} within {aim.tolerance:g} {unit}".rstrip() if aim else None
                    rows.append((name, predictor, rate, score.rmse))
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
