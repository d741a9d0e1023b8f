"""The schema of a plant file. docs/plant-file.md explains every key."""

# ruff: noqa: RUF012 - pydantic copies mutable defaults

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trueheat.model.file.columns_schema import Column
from trueheat.model.file.continuous_schema import Condition, Objective, Steady
from trueheat.model.file.dynamic_schema import Derivative, Loop, Sampling
from trueheat.model.file.section import Formula, NonNegative, Positive, Section

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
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

    @property
    def measured(self) -> bool:
        return self.sigma is not None or self.relative_sigma is not None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.measured + self.exact + self.category > 1:
            raise ValueError("choose one of sigma, exact and category")
        if self.learn and not self.measured:
            raise ValueError("learn needs a sigma")
        if self.default is not None and self.usual is not None:
            raise ValueError("choose one of default (fixed) and usual (follows the readings)")
        if self.output and (self.default is not None or self.usual is not None or self.exact):
            raise ValueError("an output cannot be exact or have a default or usual value")
        if self.usual is not None and self.spread is None and not self.exact:
            raise ValueError("usual needs spread: how far a heat typically lies from it")
        if self.plausible and self.plausible[0] >= self.plausible[1]:
            raise ValueError("plausible must be [low, high]")
        return self


class Stream(Variable):
    source: str | None = Field(default=None, alias="from")
    to: str | None = None
    components: dict[str, Variable] = {}


class Effect(Section):
    sigma: Positive
    drift: NonNegative = 0.0


class Slope(Effect):
    value: float = 0.0
    center: float | None = None


class Parameter(Bounded):
    value: float
    sigma: NonNegative | None = None
    drift: NonNegative = 0.0
    alarm: Pair | None = None
    covariates: dict[str, Slope] = {}
    categories: dict[str, Effect] = {}


class Equation(Section):
    equation: str
    sigma: Positive | None = None
    forecast_sigma: Positive | None = None
    learn: bool = False
    practice: bool = False

    @model_validator(mode="after")
    def _soft(self) -> Self:
        if (self.learn or self.practice or self.forecast_sigma) and self.sigma is None:
            raise ValueError("learn, practice and forecast_sigma need a sigma")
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


class Aim(Section):
    tolerance: Positive
    weight: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    default: float | None = None
    optional: bool = False


class SetPoint(Section):
    min: Formula | None = None
    max: Formula | None = None
    max_step: Formula | None = None
    rest: float | None = None
    optional: bool = False
    with_aim: str | None = None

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
