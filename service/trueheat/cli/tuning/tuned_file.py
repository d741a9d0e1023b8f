"""What `trueheat tune` writes: the fitted figures, laid over the plant file it was given."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from trueheat.model.loading import build_plant, bundled_plants, merge, read_plant
from trueheat.model.plant import Plant


@dataclass(frozen=True)
class TunedFile:
    source: str
    target: Path

    def plant(self, changes: dict[str, Any]) -> Plant:
        return build_plant(merge(read_plant(self.source), changes), str(self.target))

    def write(self, changes: dict[str, Any], heats: int) -> None:
        bundled = self.source in bundled_plants()
        base = self.source if bundled else _relative(Path(self.source), self.target)
        header = f"# Fitted by trueheat tune on {heats} heats.\n"
        text = header + tomli_w.dumps({"extends": base} | changes)
        self.target.write_text(text, encoding="utf-8")
        print(f"\nWrote {self.target}")


def _relative(plant: Path, target: Path) -> str:
    try:
        return Path(os.path.relpath(plant.resolve(), target.resolve().parent)).as_posix()
    except ValueError:
        return plant.resolve().as_posix()
