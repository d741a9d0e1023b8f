"""The flowsheet as a still picture. The report runs no script, so it is laid out here."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from itertools import pairwise
from statistics import fmean

import numpy as np
from scipy.optimize import isotonic_regression

from trueheat.evaluation.flowsheet import Flowsheet

_HEIGHT, _ROW, _GAP, _LETTER, _LONGEST = 40, 68, 14, 7.0, 26
_SWEEPS = 6
# A line that passes more layers than this goes straight, and takes no room in them.
_MOST_BENDS = 12

# A kind ("node", "link" or "bend") and a name.
Key = tuple[str, str]


@dataclass(frozen=True)
class Caption:
    figure: str = ""
    suspect: bool = False


def flowsheet_svg(sheet: Flowsheet, captions: Mapping[Key, Caption]) -> str:
    labels = {("link", it.name): it.label for it in sheet.links}
    labels |= {("node", it.name): it.label for it in sheet.nodes}
    labels = {key: _cut(label) for key, label in labels.items()}
    if not labels:
        return ""
    edges: list[tuple[Key, Key]] = []
    for link in sheet.links:
        edges += [(("node", name), ("link", link.name)) for name in link.sources]
        edges += [(("link", link.name), ("node", name)) for name in link.targets]
    layer = _layers(sheet)
    paths = [_path(layer, number, *edge) for number, edge in enumerate(edges)]
    widths = dict.fromkeys(layer, 0.0) | {
        key: 16 + _LETTER * max(len(label), len(captions.get(key, Caption()).figure) + 2)
        for key, label in labels.items()
    }
    x, width = _across(layer, paths, widths)
    y = {key: _ROW * (row + 0.5) for key, row in layer.items()}
    height = max(y.values()) + _ROW / 2
    lines = "".join(_line(path, x, y) for path in paths)
    boxes = "".join(
        _box(key, label, captions.get(key, Caption()), x[key], y[key], widths[key])
        for key, label in labels.items()
    )
    # A wide picture scrolls once it would shrink below this.
    size = f"max-width:{width:.0f}px;min-width:{0.6 * width:.0f}px"
    return (
        f'<svg id="flowsheet" role="img" aria-label="Flowsheet" style="{size}" '
        f'viewBox="0 0 {width:.0f} {height:.0f}"><marker id="arrow" viewBox="0 0 10 10" refX="9" '
        'refY="5" markerWidth="8" markerHeight="8" orient="auto"><path d="M0 0L10 5L0 10z"/>'
        f"</marker>{lines}{boxes}</svg>"
    )


def _cut(label: str) -> str:
    return label if len(label) <= _LONGEST else label[: _LONGEST - 1] + "…"


def _layers(sheet: Flowsheet) -> dict[Key, int]:
    """Nodes take the odd layers, below those that feed them but for recycles; links the even."""
    onward: dict[str, list[str]] = {node.name: [] for node in sheet.nodes}
    for link in sheet.links:
        for source in link.sources:
            onward[source] += link.targets
    feeds = [name for link in sheet.links if not link.sources for name in link.targets]
    # Depth first: a node is finished after all that it feeds, unless they lead back to it.
    stack, entered = [*feeds, *onward][::-1], set()
    finished: dict[str, int] = {}
    while stack:
        if (name := stack[-1]) in entered:
            finished.setdefault(stack.pop(), len(finished))
        else:
            entered.add(name)
            stack += [it for it in reversed(onward[name]) if it not in entered]
    depth = dict.fromkeys(onward, 1)
    for name in reversed(finished):
        for fed in (it for it in onward[name] if finished[it] < finished[name]):
            depth[fed] = max(depth[fed], depth[name] + 2)
    layer = {("node", name): row for name, row in depth.items()}
    for link in sheet.links:
        first = min((depth[name] for name in link.targets), default=None)
        row = (first or 1) - 1
        for source in link.sources:
            back = first is not None and len(link.targets) == 1 and first < depth[source]
            row = depth[source] + (-1 if back else 1)
        layer["link", link.name] = row
    return layer


def _path(layer: dict[Key, int], number: int, source: Key, target: Key) -> list[Key]:
    """With a bend in each layer that it passes, which is added to the layers."""
    step = 1 if layer[target] > layer[source] else -1
    rows = range(layer[source] + step, layer[target], step)
    bends = {("bend", f"{number} {row}"): row for row in rows if len(rows) <= _MOST_BENDS}
    layer |= bends
    return [source, *bends, target]


def _across(
    layer: Mapping[Key, int], paths: list[list[Key]], widths: Mapping[Key, float]
) -> tuple[dict[Key, float], float]:
    """The middle of each box, and the width. Each goes as near its neighbours' mean as it can."""
    rows: list[list[Key]] = [[] for _ in range(max(layer.values()) + 1)]
    for key, number in layer.items():
        rows[number].append(key)
    joined: defaultdict[Key, list[Key]] = defaultdict(list)
    for one, other in (pair for path in paths for pair in pairwise(path)):
        joined[one].append(other)
        joined[other].append(one)
    x = dict.fromkeys(layer, 0.0)
    for row in filter(None, (rows + rows[::-1]) * _SWEEPS):
        wish = {key: fmean(x[it] for it in joined[key] or [key]) for key in row}
        row.sort(key=wish.__getitem__)
        apart = [(widths[one] + widths[other]) / 2 + _GAP for one, other in pairwise(row)]
        least = np.cumsum([0.0, *apart])
        shifts = isotonic_regression(np.array([wish[key] for key in row]) - least).x
        x.update(zip(row, (shifts + least).tolist(), strict=True))
    left = min(x[key] - widths[key] / 2 for key in x) - _GAP
    right = max(x[key] + widths[key] / 2 for key in x) + _GAP
    return {key: at - left for key, at in x.items()}, right - left


def _line(path: list[Key], x: Mapping[Key, float], y: Mapping[Key, float]) -> str:
    edge = _HEIGHT / 2 if y[path[-1]] > y[path[0]] else -_HEIGHT / 2
    drawn = f"M{x[path[0]]:.0f} {y[path[0]] + edge:.0f}"
    for one, other in pairwise(path):
        middle, end = (y[one] + y[other]) / 2, y[other] - edge
        drawn += f"C{x[one]:.0f} {middle:.0f} {x[other]:.0f} {middle:.0f} {x[other]:.0f} {end:.0f}"
        drawn += f"v{2 * edge:.0f}" * (other[0] == "bend")
    return f'<path class="line" d="{drawn}"/>'


def _box(key: Key, label: str, caption: Caption, x: float, y: float, width: float) -> str:
    kind, figure = key[0] + " suspect" * caption.suspect, "▲ " * caption.suspect + caption.figure
    return (
        f'<g class="{kind}" transform="translate({x:.0f} {y:.0f})"><rect x="{-width / 2:.0f}" '
        f'y="{-_HEIGHT / 2:.0f}" width="{width:.0f}" height="{_HEIGHT}" '
        f'rx="{3 if key[0] == "node" else 10}"/><text y="{-3 if figure else 4}">{escape(label)}'
        f'</text><text class="figure" y="13">{escape(figure)}</text></g>'
    )
