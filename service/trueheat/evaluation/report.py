"""The page of `trueheat replay --report`: one file, with no script and no outside request."""

from collections import deque
from collections.abc import Iterable, Sequence
from html import escape

from trueheat.evaluation.cells import cell_text
from trueheat.evaluation.chart import BLUE, GREY, INK, RED, Chart, Series
from trueheat.evaluation.picture import svg_of
from trueheat.evaluation.scorecard import FORECAST_HEADINGS, Scorecard
from trueheat.evaluation.verdict import verdict
from trueheat.model.results import Parameters, Result

_POINTS, _CHARTS, _FINDINGS = 1500, 24, 25
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1f2933;background:#f3f5f7;max-width:1080px;
margin:0 auto;padding:24px}h1{margin-bottom:0}h2{margin:36px 0 4px}
p{margin:4px 0 12px;color:#4a5560}
table{border-collapse:collapse;background:#fff;width:100%;margin-bottom:12px}
th,td{text-align:left;padding:5px 12px;border-bottom:1px solid #e4e8ec;overflow-wrap:anywhere}
th{font-size:13px;color:#4a5560}
svg{width:100%;height:auto}tr.ours{font-weight:600}
"""


class Report:
    """Keeps evenly spaced heats for the charts, so that a long history fits in one page."""

    def __init__(self, card: Scorecard, source: str, heats: int) -> None:
        self._card, self._source, self._every = card, source, max(1, -(-heats // _POINTS))
        self._outputs = card.plant.outputs[:_CHARTS]
        self._numbers: list[float] = []
        self._columns: dict[tuple[str, str], list[float | None]] = {}
        self._latest: deque[tuple[str, str]] = deque(maxlen=_FINDINGS)

    def add(self, result: Result) -> None:
        """Call after the scorecard has had the result."""
        self._latest.extend((result.id, finding.message) for finding in result.findings)
        number = self._card.statuses.total()
        if (number - 1) % self._every:
            return
        self._numbers.append(number)
        row = {}
        for name in self._outputs:
            variable = result.variables[name]
            row[name, "forecast"] = result.predicted[name].value
            row[name, "measured"] = None if variable.suspect else variable.measured
            row[name, "suspect"] = variable.measured if variable.suspect else None
        for name, known in list(result.parameters.items())[:_CHARTS]:
            row[name, "value"], row[name, "band"] = known.value, known.sigma and 1.96 * known.sigma
        for key, value in row.items():
            self._columns.setdefault(key, []).append(value)

    def html(self, learnt: Parameters) -> str:
        card, plant = self._card, self._card.plant
        body = [
            f"<h1>{escape(plant.name)}: replay of {escape(self._source)}</h1>",
            f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in verdict(card))}</ul>",
            f"<p>Plant version {plant.version}.</p>",
            _table(("Why heats failed", "Heats"), card.reasons.most_common(10)),
        ]
        if rows := card.forecast_rows():
            body += [
                "<h2>Hit rates</h2><p>Each forecast uses earlier heats and the heat's own inputs, "
                f"never its end point. The first {card.warm_up} heats are left out. A hit is a "
                "forecast within the aim's tolerance of the measurement. This judges forecasts: "
                "history cannot show what other set-points would have done.</p>",
                _table([it[0].upper() + it[1:] for it in FORECAST_HEADINGS], rows),
                "<h2>Forecast against measurement</h2>",
                svg_of([part for name in self._outputs for part in self._output_charts(name)]),
            ]
        moving = [name for name, known in list(learnt.parameters.items())[:_CHARTS] if known.sigma]
        if moving:
            body += [
                "<h2>Parameter trends</h2><p>As known after each heat, with 95 % bands.</p>",
                svg_of([self._parameter_chart(name, learnt) for name in moving]),
            ]
        body += [
            "<h2>Suspect sensors</h2><p>A lookalike is another reading whose fault would leave the "
            f"same trace. By chance alone, about {plant.spec.estimator.alpha:.0%} of sound heats "
            "get a finding.</p>",
            _table(("Suspect", "Heats", "Findings"), card.suspect_rows()[:50]) or "<p>None.</p>",
            _table(("Heat", "The latest findings"), reversed(self._latest)),
        ]
        return (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width,initial-scale=1">'
            f"<title>{escape(plant.name)}: replay</title><style>{_STYLE}</style>"
            f"<body>{''.join(body)}</body></html>\n"
        )

    def _output_charts(self, name: str) -> list[Chart]:
        forecast, measured, suspect = (
            self._columns[name, kind] for kind in ("forecast", "measured", "suspect")
        )
        if not (seen := [value for value in measured if value is not None]):
            return []
        title = _titled(name, self._card.plant.spec.variables[name].unit)
        over_time = [
            Series("measured", self._numbers, measured, GREY, "dots"),
            Series("forecast", self._numbers, forecast, BLUE, "dots"),
            Series("suspect reading", self._numbers, suspect, RED, "crosses"),
        ]
        known = sorted(value for value in forecast if value is not None) or seen
        ends = [known[len(known) // 100], known[-1 - len(known) // 100]]
        against = [
            Series("measured", forecast, measured, GREY, "dots"),
            Series("equal", ends, ends, INK),
        ]
        return [(title, "heat", over_time), (title, "forecast", against)]

    def _parameter_chart(self, name: str, learnt: Parameters) -> Chart:
        values, band = self._columns[name, "value"], self._columns[name, "band"]
        trend = Series("estimate", self._numbers, values, BLUE, spread=band)
        return (_titled(name, learnt.parameters[name].unit), "heat", [trend])


def _titled(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [
        ('<tr class="ours">' if "trueheat" in row else "<tr>")
        + "".join(f"<td>{escape(cell_text(cell))}</td>" for cell in row)
        + "</tr>"
        for row in rows
    ]
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    return f"<table><tr>{head}</tr>{''.join(lines)}</table>" if lines else ""
