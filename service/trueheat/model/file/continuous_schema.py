"""The sections of a continuous plant's file. docs/continuous.md explains every key."""
# ruff: noqa: RUF012 - pydantic copies mutable defaults

from typing import Annotated, Self

from pydantic import Field, model_validator

from trueheat.model.file.section import NonNegative, Positive, Section

MAX_CONDITIONS = 20
MAX_COMPONENTS = 10
RADIUS = 6.0


class Component(Section):
    spread: Positive = 1.0
    loadings: dict[str, float]


class Steady(Section):
    window: Annotated[int, Field(ge=3, le=200)] = 10
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.005
    noise: dict[str, Positive] = {}
    components: Annotated[list[Component], Field(max_length=MAX_COMPONENTS)] = []
    conditions_by: list[str] = []
    key_variables: list[str] = []


class Fitted(Section):
    value: float
    sigma: NonNegative | None = None


class Condition(Section):
    center: dict[str, float]
    radius: Positive = RADIUS
    parameters: dict[str, Fitted] = {}


class Objective(Section):
    maximize: str | None = None
    minimize: str | None = None
    unit: str | None = None
    given: list[str] = []
    margin: Annotated[float, Field(ge=0, le=10)] = 2.0
    settle: Annotated[int, Field(ge=0, le=10_000)] | None = None
    probe: Annotated[float, Field(ge=0, le=1)] = 0.0

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.maximize is None) == (self.minimize is None):
            raise ValueError("give one of maximize and minimize")
        return self
