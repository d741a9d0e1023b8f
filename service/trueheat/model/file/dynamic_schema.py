"""The tables of a dynamic plant's file. docs/dynamic.md explains every key."""
# ruff: noqa: RUF012 - pydantic copies mutable defaults

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from trueheat.model.file.section import Formula, NonNegative, Positive, Section

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}


class Delay(Section):
    dead_time: NonNegative = 0.0
    lag: NonNegative = 0.0
    learn: bool = True


class Sampling(Section):
    time_unit: Literal["s", "min", "h"]
    period: Annotated[float, Field(ge=1e-9, le=1e9)]
    clock: str | None = None
    batch: str | None = None
    delays: dict[str, Delay] = {}


class Derivative(Section):
    rate: Formula
    drift: Formula = 0.0

    @model_validator(mode="before")
    @classmethod
    def _rate_alone(cls, given: Any) -> Any:
        return {"rate": given} if isinstance(given, str) else given


class Loop(Section):
    input: str
    k1: Positive | None = None
    k2: NonNegative | None = None
    damping: Positive | None = None
    time_constant: Positive | None = None
    through: str | None = None
    lag: Positive | None = None
    coast: NonNegative | None = None
    fallback: float | None = None
    auto: str | None = None
    unstable_zero: Literal["hold", "steer"] = "hold"

    @property
    def gains(self) -> tuple[float, float]:
        """K1 = 2ξ/τ and K2 = 1/τ², after Lee and Sullivan."""
        if self.damping and self.time_constant:
            return 2 * self.damping / self.time_constant, self.time_constant**-2
        return self.k1 or 0.0, self.k2 or 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [key is not None for key in (self.k1, self.k2, self.damping, self.time_constant)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("give either k1 and k2, or damping and time_constant")
        if (self.through is None) != (self.lag is None):
            raise ValueError("through and lag go together")
        return self
