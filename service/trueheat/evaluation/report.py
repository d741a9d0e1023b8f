"""The page of `trueheat replay --report`: one file, with no script and no outside request."""

from collections import deque
from html import escape
from textwrap import fill

from trueheat.evaluation.alarms import AlarmLog, Checkup
from trueheat.evaluation.cells import html_table
from trueheat.evaluation.chart import BLUE, GREY, INK, RED, Chart, Series
from trueheat.evaluation.flowsheet import flowsheet
from trueheat.evaluation.flowsheet_svg import Caption, flowsheet_svg
from trueheat.evaluation.labels import Labels
from trueheat.evaluation.operating_point import imbalances
from trueheat.evaluation.picture import svg_of
from trueheat.evaluation.scorecard import FORECAST_HEADINGS, Scorecard
from trueheat.evaluation.sensor_health import (
    STATES,
    heats_judged,
    sensor_health,
    sensor_record,
    sensors_of,
)
from trueheat.evaluation.totals_section import TotalsSection
from trueheat.evaluation.verdict import verdict
from trueheat.model.compiled import Array
from trueheat.model.results import Parameters, Result

_POINTS, _CHARTS, _ROWS, _LINKS = 1500, 24, 50, 2000
_TITLE = 44
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1f2933;background:#f3f5f7;max-width:1080px;
margin:0 auto;padding:24px}h1{margin-bottom:0}h2{margin:36px 0 4px}
p{margin:4px 0 12px;color:#4a5560}
table{border-collapse:collapse;background:#fff;width:100%;margin-bottom:12px}
th,td{text-align:left;padding:5px 12px;border-bottom:1px solid #e4e8ec;vertical-align:top}
td:not(.whole){overflow-wrap:break-word}.whole{white-space:nowrap}.wide{overflow-x:auto}
th{font-size:13px;color:#4a5560}
svg{width:100%;height:auto}tr.ours{font-weight:600}
.sheet{background:#fff;max-height:1100px;overflow:auto;padding:8px}
#flowsheet{display:block;margin:auto;font-size:12px;text-anchor:middle}
#flowsheet rect{fill:#fff;stroke:#4a5560}#flowsheet .node rect{fill:#dde2e7}
#flowsheet .suspect rect{fill:#f5a800}#flowsheet .figure{font-weight:600}
.line{fill:none;stroke:#8793a0a0;marker-end:url(#arrow)}marker{fill:#8793a0}
"""


class Report:
    """Keeps evenly spaced heats for the charts, so that a long history fits in one page."""

    def __init__(self, card: Scorecard, source: str, heats: int) -> None:
        self._card, self._source, self._every = card, source, max(1, -(-heats // _POINTS))
        self._outputs = card.plant.outputs[:_CHARTS]
        self._numbers: list[float] = []
        self._columns: dict[tuple[str, str], list[float | None]] = {}
        self._labels, self._sensors = Labels(card.plant), list(sensors_of(card.plant))
        self._alarms = AlarmLog()
        self._records: deque[Array] = deque(maxlen=heats_judged(card.plant))
        self._solved: Result | None = None
        self._totals = TotalsSection(card.plant, self._labels)

    def add(self, result: Result) -> None:
        """Call after the scorecard has had the result."""
        self._totals.add(result)
        self._alarms.add(Checkup.of(result))
        self._records.append(sensor_record(self._sensors, result))
        self._solved = result if result.status == "ok" else self._solved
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
            html_table(("Why heats failed", "Heats"), card.reasons.most_common(10)),
        ]
        if rows := card.forecast_rows():
            body += [
                "<h2>Hit rates</h2><p>Each forecast uses earlier heats and the heat's own inputs, "
                f"never its end point. The first {card.warm_up} heats are left out. A hit is a "
                "forecast within the aim's tolerance of the measurement. This judges forecasts: "
                "history cannot show what other set-points would have done.</p>",
                html_table(
                    [it[0].upper() + it[1:] for it in FORECAST_HEADINGS],
                    [(self._named(name), *rest) for name, *rest in rows],
                ),
                "<h2>Forecast against measurement</h2>",
                svg_of([part for name in self._outputs for part in self._output_charts(name)]),
            ]
        body += [*self._flowsheet(), *self._faults(), *self._health(), *self._totals.html()]
        charted = list(learnt.parameters)[:_CHARTS]
        moving = [name for name in charted if len(set(self._columns.get((name, "value"), ()))) > 1]
        if moving:
            body += [
                "<h2>Parameter trends</h2><p>As known after each heat, with 95 % bands.</p>",
                svg_of([self._parameter_chart(name, learnt) for name in moving]),
            ]
        return (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width,initial-scale=1">'
            f"<title>{escape(plant.name)}: replay</title><style>{_STYLE}</style>"
            f"<body>{''.join(body)}</body></html>\n"
        )

    def _flowsheet(self) -> list[str]:
        plant, result = self._card.plant, self._solved
        if result is None:
            return []
        sheet, misses = flowsheet(plant), imbalances(plant, result)
        if len(sheet.links) > _LINKS:
            return [f"<p>A flowsheet is drawn for up to {_LINKS:,} streams or variables.</p>"]
        blamed = {name for it in self._alarms.episodes() if it.blames for name in it.symptom.names}
        captions = {}
        for link in sheet.links:
            value, unit = result.variables[link.name].value, plant.spec.variables[link.name].unit
            suspect = not blamed.isdisjoint([link.name, *link.carries])
            captions["link", link.name] = Caption(_rounded(value, unit), suspect)
        for node in sheet.nodes:
            alone = misses.get(node.name)
            suspect = not blamed.isdisjoint(
                [*node.carries, *map("equations.{}".format, node.equations)]
            )
            captions["node", node.name] = Caption(f"{alone.value:+.2g}" if alone else "", suspect)
        return [
            f"<h2>Flowsheet</h2><p>At heat {escape(result.id)}, the last that was solved. Rounded "
            "boxes hold reconciled values, and grey ones what the readings miss that balance by. "
            "A triangle marks a suspect.</p>",
            f'<div class="sheet" tabindex="0">{flowsheet_svg(sheet, captions)}</div>',
        ]

    def _faults(self) -> list[str]:
        episodes = self._alarms.episodes()[::-1]
        episodes.sort(key=lambda it: (not it.stands, -it.symptom.urgency, -it.heats))
        rows = [
            (
                f"{it.symptom.guidance.title}: "
                + self._labels.plain(it.symptom.message, it.symptom.names),
                it.first.heat,
                it.last.heat,
                it.heats,
                "stands" if it.stands else "ended",
                it.symptom.guidance.action if it.stands else "",
            )
            for it in episodes[:_ROWS]
        ]
        alpha = self._card.plant.spec.estimator.alpha
        return [
            "<h2>Faults</h2><p>One line for each, however long it lasted: those that stand, then "
            f"the gravest and longest, {_ROWS} at most. By chance alone, about {alpha:.0%} of "
            "sound heats get a suspect reading.</p>",
            html_table(("Fault", "From", "To", "Heats", "Now", "What to do"), rows)
            or "<p>None.</p>",
        ]

    def _health(self) -> list[str]:
        sensors = sensor_health(self._card.plant, self._records, self._alarms.episodes())
        findings = {name: kinds for name, _, kinds in self._card.suspect_rows()}
        rows = [
            (
                self._named(it.name),
                STATES[it.state],
                None if it.bias is None else f"{it.bias:+.3g}{_spread(it.bias_sigma, it.unit)}",
                None if it.failed_share is None else f"{it.failed_share:.0%}",
                None if it.checked is None else f"{it.checked:.0%}",
                findings.get(it.name),
            )
            for it in sensors[:_ROWS]
        ]
        headings = ("Sensor", "State", "Bias", "Tests failed", "Checked", "Findings in all heats")
        return [
            f"<h2>Sensors</h2><p>Worst first, over the last {len(self._records)} heats. A sound "
            "one fails about 5% of its tests. Checked is the share of an error that the balances "
            "see. A lookalike is another reading whose fault would leave the same trace.</p>",
            html_table(headings, rows),
        ]

    def _named(self, name: str) -> str:
        label = self._labels.of(name)
        return label if name.lower() in label.lower().replace(" ", "_") else f"{label} ({name})"

    def _titled(self, name: str, unit: str | None, width: int = _TITLE) -> str:
        return fill(self._labels.of(name) + f", {unit}" * bool(unit), width)

    def _output_charts(self, name: str) -> list[Chart]:
        forecast, measured, suspect = (
            self._columns[name, kind] for kind in ("forecast", "measured", "suspect")
        )
        if not (seen := [value for value in measured if value is not None]):
            return []
        title = self._titled(name, self._card.plant.spec.variables[name].unit, _TITLE // 2)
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
        return (self._titled(name, learnt.parameters[name].unit), "heat", [trend])


def _rounded(value: float | None, unit: str | None) -> str:
    if value is None:
        return "unknown"
    return (f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}") + f" {unit}" * bool(unit)


def _spread(sigma: float | None, unit: str | None) -> str:
    return (f" ± {sigma:.2g}" if sigma else "") + f" {unit}" * bool(unit)
