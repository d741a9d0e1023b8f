"""Charts drawn two abreast, into a file or as SVG text. matplotlib loads only when it is needed."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trueheat.evaluation.chart import Chart, Series

FORMATS = (".png", ".pdf", ".svg")
_STYLE = {
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "trueheat",
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e8ec",
}
_MARKS: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.2},
    "dots": {"linestyle": "", "marker": ".", "markersize": 4, "markeredgewidth": 0, "alpha": 0.8},
    "crosses": {"linestyle": "", "marker": "x", "markersize": 4},
}


def save_charts(charts: Sequence[Chart], target: Path | io.StringIO) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    rows = -(-len(charts) // 2)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(11, 2.6 * rows), dpi=110, layout="constrained")
        for place, (title, x_label, series) in enumerate(charts, 1):
            axes = figure.add_subplot(rows, min(len(charts), 2), place)
            axes.set_title(title, loc="left", fontweight="bold", fontsize=10)
            axes.set_xlabel(x_label)
            for one in series:
                _draw(axes, one)
            if len(series) > 1:
                axes.legend(
                    loc="lower right",
                    bbox_to_anchor=(1, 1),
                    ncols=4,
                    frameon=False,
                    borderaxespad=0,
                    handletextpad=0.3,
                    columnspacing=0.8,
                    handlelength=1.2,
                )
        if isinstance(target, Path):
            figure.savefig(target)
        else:
            blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(target, format="svg", metadata=blank)


def svg_of(charts: Sequence[Chart]) -> str:
    """One `<svg>` element for a page; nothing without charts."""
    if not charts:
        return ""
    save_charts(charts, text := io.StringIO())
    return "<svg" + text.getvalue().partition("<svg")[2]


def _draw(axes: Any, series: Series) -> None:
    x, y = np.array(series.x, float), np.array(series.y, float)
    axes.plot(x, y, color=series.color, label=series.label, **_MARKS[series.style])
    if series.spread is not None and np.isfinite(half := np.array(series.spread, float)).any():
        # The wide band of the first heats would flatten all the rest.
        usual = np.minimum(half, 1.5 * np.nanmedian(half))
        low, high = np.nanmin(y - usual), np.nanmax(y + usual)
        edges = np.clip([y - half, y + half], low, high)
        axes.fill_between(x, *edges, color=series.color, alpha=0.15, linewidth=0)
