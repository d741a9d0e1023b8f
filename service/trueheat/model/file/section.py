"""What every table of a plant file's schema is built from."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0, lt=1e100)]
NonNegative = Annotated[float, Field(ge=0, lt=1e100)]
Formula = float | str


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)
