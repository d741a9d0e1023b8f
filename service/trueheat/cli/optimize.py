"""`trueheat optimize`: the economic optimum at the plant file's values."""

from typing import Annotated

import typer

from trueheat.cli.failure import one_line_errors
from trueheat.cli.terminal import PlantArgument, print_table
from trueheat.control.economic.nominal import nominal_optimum
from trueheat.model.loading import load_plant
from trueheat.model.plant import Plant
from trueheat.model.results import Advice


def optimize(
    plant: PlantArgument,
    json: Annotated[bool, typer.Option("--json", help="The optimum as an advice.")] = False,
) -> None:
    """Find the best set-points at the plant file's parameters and prices, without step limits."""
    with one_line_errors():
        loaded = load_plant(plant)
        advice = nominal_optimum(loaded)
    if json:
        print(advice.model_dump_json())
    else:
        _print_advice(loaded, advice)
    if advice.status != "ok":
        raise typer.Exit(1)


def _print_advice(plant: Plant, advice: Advice) -> None:
    print(f"{plant.name}: {advice.status}", *advice.reasons, sep="\n")
    print_table(
        ("set-point", "value", "unit"), ((n, s.value, s.unit) for n, s in advice.setpoints.items())
    )
    unit = plant.spec.objective and plant.spec.objective.unit
    money = {"objective": advice.objective, "gain over the guesses": advice.gain}
    rows = [(label, e.value, e.sigma, unit) for label, e in money.items() if e]
    rows += [
        (n, e.value, e.sigma, plant.spec.variables[n].unit) for n, e in advice.predicted.items()
    ]
    print_table(("expected", "value", "sigma", "unit"), rows)
    if advice.setpoints:
        print(f"\nActive limits: {', '.join(advice.limits) or 'none'}")
    print_table(("limit", "gain per unit eased"), advice.shadow_prices.items())
