"""The schema of a plant file. docs/plant-file.md explains every key."""

# ruff: noqa: RUF012 - pydantic copies mutable defaults

import math
from itertools import pairwise
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, model_validator

from trueheat.model.file.columns_schema import Column
from trueheat.model.file.continuous_schema import Condition, Objective, Steady
from trueheat.model.file.dynamic_schema import Derivative, Loop, Sampling
from trueheat.model.file.materials import Material, Property
from trueheat.model.file.section import Formula, NonNegative, Positive, Section

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Autocorrelation = Annotated[float, Field(ge=0, le=0.999)]
MOST_HOLD = 1000
_CONFIDENCE = 0.95
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
Loss = Literal[
    "least_squares",
    "contaminated",
    "contaminated_observation",
    "lorentzian",
    "fair",
    "correntropy",
    "huber",
    "inflation",
]


class Bounded(Section):
    unit: str | None = None
    description: str | None = None
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max")
        return self


class Variable(Bounded):
    sigma: Positive | None = None
    relative_sigma: Positive | None = None
    learn: bool = False
    exact: bool = False
    category: bool = False
    output: bool = False
    guess: Formula | None = None
    plausible: Pair | None = None
    default: float | None = None
    usual: float | None = None
    spread: Positive | None = None
    autocorrelation: Autocorrelation = 0.0
    hold: Annotated[int, Field(ge=1, le=MOST_HOLD)] = 1
    resolution: Positive | None = None
    since_last_heat: bool = False
    heat_duration: NonNegative = 0.0
    optional: bool = False
    acceptable: Pair | None = None
    calibration: Annotated[float, Field(ge=0, lt=1)] = 0.0

    @property
    def measured(self) -> bool:
        return self.sigma is not None or self.relative_sigma is not None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.measured + self.exact + self.category > 1:
            raise ValueError("choose one of sigma, exact and category")
        if self.learn and not self.measured:
            raise ValueError("learn needs a sigma")
        if (self.autocorrelation or self.hold > 1 or self.resolution) and not self.measured:
            raise ValueError("autocorrelation, hold and resolution need a sigma")
        if self.calibration and not self.measured:
            raise ValueError("calibration needs a sigma")
        if self.since_last_heat and not (self.exact and self.unit in SECONDS):
            raise ValueError(
                f"since_last_heat needs exact = true and a unit of {', '.join(SECONDS)}"
            )
        if self.heat_duration and not self.since_last_heat:
            raise ValueError("heat_duration needs since_last_heat = true")
        if self.default is not None and self.usual is not None:
            raise ValueError("choose one of default (fixed) and usual (follows the readings)")
        if self.output and (self.default is not None or self.usual is not None or self.exact):
            raise ValueError("an output cannot be exact or have a default or usual value")
        if self.usual is not None and self.spread is None and not self.exact:
            raise ValueError("usual needs spread: how far a heat typically lies from it")
        if self.optional and (self.output or self.usual or not (self.measured or self.exact)):
            raise ValueError("optional is for a measured or exact input without a usual value")
        for key, pair in (("plausible", self.plausible), ("acceptable", self.acceptable)):
            if pair and pair[0] >= pair[1]:
                raise ValueError(f"{key} must be [low, high]")
        return self


class Stream(Variable):
    source: str | None = Field(default=None, alias="from")
    to: str | None = None
    components: dict[str, Variable] = {}
    enthalpy: str | None = None


class Node(Section):
    description: str | None = None
    stock: str | None = None
    unit: str | None = None
    components: dict[str, Variable] = {}
    enthalpy: str | None = None
    heat: Formula | None = None

    @model_validator(mode="after")
    def _holding(self) -> Self:
        if self.stock is None and (self.unit or self.components or self.enthalpy):
            raise ValueError("unit, components and enthalpy describe a stock; add it")
        return self


class Table(Section):
    description: str | None = None
    points: Annotated[list[Pair], Field(min_length=2, max_length=2000)]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        rising = self.points[0][0] < self.points[-1][0]
        for number, ((before, _), (x, y)) in enumerate(pairwise(self.points), 2):
            if x == before or (x > before) != rising:
                raise ValueError(f"point {number} is out of order; x must keep rising or falling")
            if max(abs(x), abs(y), abs(before), abs(self.points[0][1]), 1 / abs(x - before)) > 1e50:
                raise ValueError(f"point {number} is too large, or too near the one before")
        return self


class Accounting(Section):
    interval: Positive
    time_unit: Literal["s", "min", "h", "d"]
    totals: Annotated[list[str], Field(max_length=500)] = []
    time_zone: Annotated[str, Field(max_length=64)] = "UTC"
    day_starts: Annotated[float, Field(ge=0, lt=24)] = 0.0

    @property
    def seconds(self) -> float:
        return self.interval * SECONDS[self.time_unit]

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if not 1e-3 <= self.seconds <= 31 * SECONDS["d"]:
            raise ValueError("interval must lie between a millisecond and 31 days")
        try:
            ZoneInfo(self.time_zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError('time_zone must be a name such as "Europe/Berlin"') from None
        return self


class Effect(Section):
    sigma: Positive | None = None
    drift: NonNegative = 0.0


class Slope(Effect):
    value: float = 0.0
    center: float | None = None
    memory: Annotated[float, Field(ge=0, lt=1)] = 0.0


class Parameter(Bounded):
    value: float
    sigma: NonNegative | None = None
    drift: NonNegative = 0.0
    alarm: Pair | None = None
    covariates: dict[str, Slope] = {}
    categories: dict[str, Effect] = {}
    all_inputs: bool = False

    @model_validator(mode="after")
    def _scaled(self) -> Self:
        effects = [*self.covariates.values(), *self.categories.values()]
        if self.sigma is None and (self.all_inputs or any(e.sigma is None for e in effects)):
            raise ValueError(
                "all_inputs, and an effect without a sigma, need the parameter's sigma"
            )
        if self.all_inputs and (self.min, self.max) != (None, None):
            raise ValueError("with all_inputs, drop min and max")
        return self


class Equation(Section):
    equation: str
    sigma: Positive | None = None
    forecast_sigma: Positive | None = None
    learn: bool = False
    practice: bool = False
    autocorrelation: Autocorrelation = 0.0

    @model_validator(mode="after")
    def _soft(self) -> Self:
        soft = self.learn or self.practice or self.forecast_sigma or self.autocorrelation
        if soft and self.sigma is None:
            raise ValueError("learn, practice, forecast_sigma and autocorrelation need a sigma")
        return self


class Correlation(Section):
    between: Annotated[list[str], Field(min_length=2, max_length=2)]
    rho: Annotated[float, Field(gt=-1, lt=1)]


class Estimator(Section):
    window: Annotated[int, Field(ge=1, le=1000)] = 10
    loss: Loss = "contaminated"
    gross_errors: Literal["remove", "flag"] = "remove"
    procedure: Literal["tested", "one_step", "two_step"] = "tested"
    tracking: Literal["carried", "fixed_prior", "frozen"] = "carried"
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.05
    gross_share: Annotated[float, Field(gt=0, lt=1)] = 0.05
    gross_ratio: Annotated[float, Field(gt=1)] = 10.0
    loss_width: Positive | None = None
    persistence: Annotated[int, Field(ge=0, le=200)] = 20
    frozen_after: Annotated[int, Field(ge=0)] = 6
    amend_within: Annotated[int, Field(ge=0, le=5000)] = 200
    adapt: bool = True

    @property
    def adapts(self) -> bool:
        """Whether the file's sigmas, drifts and widths are a first guess that the heats correct."""
        return self.adapt and self.gross_errors == "remove" and self.tracking == "carried"


class Aim(Section):
    tolerance: Positive
    weight: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    default: float | None = None
    optional: bool = False
    kind: Literal["target", "upper", "lower", "range"] = "target"
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = _CONFIDENCE
    by: str | None = None
    usual: float | None = None

    def window(self, aim: float) -> tuple[float, float]:
        """The values that count as a hit."""
        if self.kind in ("upper", "lower"):
            return (-math.inf, aim) if self.kind == "upper" else (aim, math.inf)
        return aim - self.tolerance, aim + self.tolerance

    def hit(self, aim: float, value: float) -> bool:
        low, high = self.window(aim)
        return low - 1e-9 * self.tolerance <= value <= high + 1e-9 * self.tolerance

    @model_validator(mode="after")
    def _limiting(self) -> Self:
        if self.kind == "target" and (self.by or self.confidence != _CONFIDENCE):
            raise ValueError('by and confidence need the kind "upper", "lower" or "range"')
        return self


class SetPoint(Section):
    min: Formula | None = None
    max: Formula | None = None
    max_step: Formula | None = None
    rest: float | None = None
    optional: bool = False
    with_aim: str | None = None
    price: str | None = None
    stock: Formula | None = None

    @property
    def always(self) -> bool:
        """Part of every advice, unlike what is worked out on request and otherwise an input."""
        return not (self.optional or self.with_aim)


class Advising(Section):
    valid_for: Annotated[float, Field(gt=0, le=1e8)] = 2400.0


class PlantSpec(Section):
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")]
    description: str | None = None
    constants: dict[str, float] = {}
    variables: dict[str, Variable] = {}
    streams: dict[str, Stream] = {}
    parameters: dict[str, Parameter] = {}
    expressions: dict[str, str] = {}
    equations: dict[str, Equation] = {}
    correlations: list[Correlation] = []
    estimator: Estimator = Estimator()
    changes: dict[str, list[str]] = {}
    aims: dict[str, Aim] = {}
    setpoints: dict[str, SetPoint] = {}
    advice: Advising = Advising()
    columns: dict[str, Column] = {}
    steady: Steady | None = None
    conditions: dict[str, Condition] = {}
    prices: dict[str, float] = {}
    objective: Objective | None = None
    limits: dict[str, str] = {}
    sampling: Sampling | None = None
    derivatives: dict[str, Derivative] = {}
    loops: dict[str, Loop] = {}
    properties: dict[str, Property] = {}
    materials: dict[str, Material] = {}
    renamed: dict[str, str] = {}
    nodes: dict[str, Node] = {}
    tables: dict[str, Table] = {}
    accounting: Accounting | None = None
