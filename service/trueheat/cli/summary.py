"""What `trueheat replay` prints of a run of heats."""

from trueheat.cli.terminal import print_table
from trueheat.evaluation.scorecard import FORECAST_HEADINGS, Scorecard
from trueheat.evaluation.verdict import verdict
from trueheat.model.results import Parameters


def print_summary(card: Scorecard, learnt: Parameters) -> None:
    print(f"{card.plant.name}:", *verdict(card), sep="\n")
    if card.plant.spec.steady:
        shares = "".join(f", {count} in {name}" for name, count in card.conditions.most_common())
        print(f"The plant was steady on {card.steady}{shares}.")
    for reason, count in card.reasons.most_common(5):
        print(f"{count} failed: {reason}")
    if rows := card.forecast_rows():
        print(
            f"\nForecasts made before the end point is seen, after {card.warm_up} heats to settle:"
        )
        print_table(FORECAST_HEADINGS, rows)
    print_table(
        ("parameter", "value", "sigma", "unit", "alarm"),
        ((name, p.value, p.sigma, p.unit, p.alarm) for name, p in learnt.parameters.items()),
    )
    print_table(("suspect", "heats", "findings"), card.suspect_rows()[:15])
