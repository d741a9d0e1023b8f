"""`trueheat check`: is the plant file sound, and what can its sensors tell?"""

from pathlib import Path
from typing import Annotated

import typer

from trueheat.cli.checking.dynamic import print_dynamics
from trueheat.cli.checking.edits import edits_between, edits_of_unit, print_edits
from trueheat.cli.failure import one_line_errors
from trueheat.cli.terminal import PlantArgument, print_table
from trueheat.estimation.observability import NEW_SENSOR, Structure, analyse
from trueheat.model.errors import InputError, PlantError
from trueheat.model.loading import load_plant
from trueheat.model.plant import Plant


def check(
    plant: PlantArgument,
    against: Annotated[
        str | None,
        typer.Option(
            metavar="OLD",
            help="Also show what a unit would keep of this plant, or of the stored unit of this "
            "name if --config, --data-dir or --redis-url is given.",
        ),
    ] = None,
    config: Annotated[Path | None, typer.Option(metavar="SITE.toml", help="A site file.")] = None,
    data_dir: Annotated[Path | None, typer.Option(help="The service's data folder.")] = None,
    redis_url: Annotated[str | None, typer.Option(metavar="URL", help="An outside Redis.")] = None,
) -> None:
    """Validate a plant; report redundancy, observability and identifiable parameters."""
    with one_line_errors():
        loaded, stored = load_plant(plant), bool(config or data_dir or redis_url)
        if stored and against is None:
            raise InputError("name the stored unit with --against")
        if against is not None and stored:
            edits = edits_of_unit(against, loaded, config, data_dir, redis_url)
        elif against is not None:
            edits = edits_between(load_plant(against), loaded)
        if loaded.motion:
            print_dynamics(loaded, loaded.motion)
        else:
            try:
                _print_structure(loaded, analyse(loaded))
            except PlantError as error:
                raise PlantError(f"{plant}: {error}") from None
    if against is not None:
        print_edits(against, edits)


def _print_structure(plant: Plant, found: Structure) -> None:
    spec = plant.spec
    print(f"{plant.name} (version {plant.version}) is valid.")
    print(
        f"Variables: {len(spec.variables)}, parameters: {len(spec.parameters)}, "
        f"equations: {len(spec.equations)}, degrees of redundancy: {found.redundancy}"
    )
    if found.dependent:
        print(f"Equations that follow from the others, and add nothing: {found.dependent}")
    if not found.solved:
        print("warning: no solution was found near the guesses; give the variables better ones")
    for name, reading in plant.balances.wishes.items():
        print(
            f"warning: equations.{name} limits the reading {reading} alone. If that is a "
            "specification, take it out: a wish is no balance, and a heat that misses it would "
            "be blamed on the sensor"
        )
    print_table(
        ("variable", "unit", "class", "detects an error of"),
        (
            (name, spec.variables[name].unit, kind, _sigmas(found.detectable.get(name)))
            for name, kind in found.classes.items()
        ),
    )
    for group in found.groups:
        print(f"No test can tell a fault in these apart: {', '.join(group)}")
    print_table(("parameter", "can the heats tell it?"), found.parameters.items())
    if found.sensors:
        print(
            f"\nThe added sensor that would help most, at {NEW_SENSOR:.0%}: {found.sensors[0].name}"
        )
    print_table(
        ("new sensor", "makes observable", "makes redundant", "narrows sigmas by"),
        ((s.name, s.revealed, s.checked, f"{s.narrowing:.0%}") for s in found.sensors[:5]),
    )


def _sigmas(size: float | None) -> str | None:
    return None if size is None else f"{size:,.1f} sigmas"
