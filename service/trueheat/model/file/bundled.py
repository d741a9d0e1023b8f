"""The plant files that come with the package."""

from pathlib import Path

BUNDLED = Path(__file__).parents[2] / "plants"


def bundled_plants() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))
