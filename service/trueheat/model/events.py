"""What can happen to a unit: the entries of its log."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    WithJsonSchema,
    model_validator,
)

MAX_TEXT = 128
MAX_MAGNITUDE = 1e100


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("must not hold control characters")
    return text


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        if not hasattr(value, "dtype") or value.dtype.kind not in "fiu" or np.shape(value):
            raise ValueError("must be a number")
        value = float(value)
    if abs(value) > MAX_MAGNITUDE or math.isnan(value):
        raise ValueError(f"must be finite and below {MAX_MAGNITUDE:g}; send null if it is missing")
    return float(value)


def _reading(value: Any) -> float | str | None:
    if value is None:
        return None
    if isinstance(value, str):
        if len(value) > MAX_TEXT:
            raise ValueError(f"text must have at most {MAX_TEXT} characters")
        return _printable(value)
    return _number(value)


def _whole_number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Name = Annotated[str, Field(min_length=1, max_length=MAX_TEXT), AfterValidator(_printable)]
Id = Annotated[Name, BeforeValidator(_whole_number_as_text)]
Number = Annotated[float, BeforeValidator(_number)]
Reading = Annotated[
    float | str | None,
    PlainValidator(_reading),
    WithJsonSchema({"type": ["number", "string", "null"]}),
]
Readings = dict[Name, Reading]
# The first wrong name ends the check, and a name that is given twice counts once.
Names = Annotated[
    list[Name], Field(fail_fast=True), AfterValidator(lambda names: list(dict.fromkeys(names)))
]
Remark = Annotated[str, Field(max_length=500), AfterValidator(_printable)]


class _Event(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    id: Id
    time: AwareDatetime | None = None


class Heat(_Event):
    """One finished batch, or one sample of a continuous unit."""

    kind: Literal["heat"] = "heat"
    values: Readings = Field(description="Readings by name: null if missing, text for a category")
    uncertain: Names = Field(default=[], description="Readings that count with 3 sigma")
    exclude: bool = Field(default=False, description="Record it but learn nothing from it")


class Amendment(_Event):
    """Late or corrected values for the heat with this id."""

    kind: Literal["amendment"] = "amendment"
    values: Readings = Field(default={}, description="Replace these readings; null withdraws one")
    exclude: bool | None = Field(default=None, description="Take the heat out, or put it back")


class Charge(_Event):
    """What is known before a heat, with its aims. Its advice expires counting from `time`."""

    kind: Literal["charge"] = "charge"
    values: Readings
    aims: dict[Name, Number] = {}
    solve_for: Names = Field(default=[], description="Optional set-points to work out too")
    sample: dict[Name, Number] | None = Field(
        default=None,
        description="For a correction: the set-points delivered so far and the outputs sampled",
    )


class Change(_Event):
    """A known change to the plant, such as a new lance, that reopens some parameters."""

    kind: Literal["change"] = "change"
    reopen: Names = Field(min_length=1, description="Parameters, or names under [changes]")


class Aims(_Event):
    """New standing aims or prices. Null puts one back to the plant file's value."""

    kind: Literal["aims"] = "aims"
    aims: dict[Name, Number | None] = {}
    prices: dict[Name, Number | None] = {}


class _Act(_Event):
    by: Name = Field(description="Who asks for it")
    reason: Remark | None = None


class Outage(_Act):
    """A sensor is taken out of service, or put back."""

    kind: Literal["outage"] = "outage"
    sensor: Name
    in_service: bool = Field(default=False, description="True puts it back")


class HeatRange(BaseModel):
    """Heats by their times, with start <= time < end, or by the ids of the first and the last."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    start: AwareDatetime | None = None
    end: AwareDatetime | None = None
    first: Id | None = None
    last: Id | None = None

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        given = {key for key, value in self if value is not None}
        if given not in ({"start", "end"}, {"first", "last"}):
            raise ValueError("give start and end, or first and last")
        if self.start and self.end and self.start >= self.end:
            raise ValueError("start must be before end")
        return self


class UndoRequest(_Act):
    """What to take out of all that a unit has learnt from. Give exactly one of the five."""

    exclude: HeatRange | None = Field(default=None, description="These heats")
    back_to: AwareDatetime | None = Field(default=None, description="Everything from this time on")
    reset: bool = Field(default=False, description="Everything")
    cancel: Id | None = Field(default=None, description="Put back what this earlier undo took out")
    accept_loss: bool = Field(default=False, description="Go on without what Redis has lost")

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        actions = self.exclude, self.back_to, self.reset, self.cancel, self.accept_loss
        if sum(map(bool, actions)) != 1:
            raise ValueError("give exactly one of exclude, back_to, reset, cancel and accept_loss")
        return self


class Undo(UndoRequest):
    """An undo as the worker logs it. It needs the unit's whole log, so `step` cannot apply it."""

    kind: Literal["undo"] = "undo"
    span: tuple[int, int] = Field(description="The first and last position that it touches")
    since: int = Field(description="Learning starts again from the checkpoint at this position")


Event = Heat | Amendment | Charge | Change | Aims | Outage | Undo
EVENT: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="kind")])
