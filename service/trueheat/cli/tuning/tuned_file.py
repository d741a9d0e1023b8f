"""What `trueheat tune` writes: the fitted figures, laid over the plant file it was given."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from trueheat.model.loading import build_plant, merge, read_plant, reference_to
from trueheat.model.plant import Plant


@dataclass(frozen=True)
class TunedFile:
    source: str
    target: Path

    def plant(self, changes: dict[str, Any]) -> Plant:
        return build_plant(merge(read_plant(self.source), changes), str(self.target))

    def write(self, changes: dict[str, Any], heats: int) -> None:
        base = reference_to(self.source, self.target)
        header = f"# Fitted by trueheat tune on {heats} heats.\n"
        text = header + tomli_w.dumps({"extends": base} | changes)
        self.target.write_text(text, encoding="utf-8")
        print(f"\nWrote {self.target}")
