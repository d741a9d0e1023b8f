"""`trueheat tune` for a plant with derivatives."""

from collections.abc import Iterable
from pathlib import Path

from trueheat.cli.tuning.tuned_file import TunedFile
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.plant import Plant


def tune_dynamic(plant: Plant, history: Iterable[Heat], file: Path, out: TunedFile) -> None:
    raise InputError(f"{out.source}: tune fits steady plants; set a dynamic one's drifts by hand")
