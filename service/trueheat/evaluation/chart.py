"""What a chart shows. `picture` draws it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

INK, GREY, BLUE, RED = "#1f2933", "#8793a0", "#1d63a8", "#c2410c"

Values = Sequence[float | None]


@dataclass(frozen=True)
class Series:
    """A line or marks. `spread` draws a band of that half-width around a line."""

    label: str
    x: Values
    y: Values
    color: str = INK
    style: Literal["line", "dots", "crosses"] = "line"
    spread: Values | None = None


# A title, the label of the x axis, and the series.
Chart = tuple[str, str, Sequence[Series]]
