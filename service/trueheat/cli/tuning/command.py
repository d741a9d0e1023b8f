"""`trueheat tune`: fit noise levels and drift rates from history, and write a plant file."""

from pathlib import Path
from typing import Annotated

import typer

from trueheat.cli import history
from trueheat.cli.failure import one_line_errors
from trueheat.cli.file_options import FilesArgument, with_file_options
from trueheat.cli.terminal import PlantArgument, check_target
from trueheat.cli.tuning.dynamic import tune_dynamic
from trueheat.cli.tuning.static import tune_static
from trueheat.cli.tuning.tuned_file import TunedFile
from trueheat.model.errors import InputError
from trueheat.model.loading import load_plant


@with_file_options
def tune(
    plant: PlantArgument,
    files: FilesArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", show_default="NAME-tuned.toml, if it is new"
        ),
    ] = None,
    *,
    options: history.FileOptions,
) -> None:
    """Fit sigmas and drift rates on the first 70 % of the heats, and test them on the rest."""
    with one_line_errors():
        loaded = load_plant(plant)
        target = output or Path(f"{loaded.name}-tuned.toml")
        check_target(target, *files, Path(plant))
        if output is None and target.exists():
            raise InputError(f"{target}: exists; give it as --output to replace it")
        heats = history.read_heats(loaded, files, options)
        fit = tune_dynamic if loaded.motion else tune_static
        fit(loaded, heats, files[0], TunedFile(plant, target))
