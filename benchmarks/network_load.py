"""A flow network as a plant file, and samples of it, for the service's benchmarks."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import numpy as np
import tomli_w

from tests.support.plants import grid_network

START, PERIOD = datetime(2025, 1, 1, tzinfo=UTC), timedelta(seconds=10)


def network(streams: int, folder: Path) -> tuple[Path, Iterator[dict]]:
    """Every stream is measured, with all of a double's digits, which is the worst for a file."""
    rng = np.random.default_rng(1)
    document, _ = grid_network(streams, rng, unmeasured=0)
    (path := folder / "network.toml").write_text(tomli_w.dumps({"name": "network"} | document))
    sigmas = {name: stream["sigma"] for name, stream in document["streams"].items()}

    def samples() -> Iterator[dict]:
        for number in count():
            noise = rng.normal(50, 1, streams).tolist()
            values = {
                name: sigma * z for (name, sigma), z in zip(sigmas.items(), noise, strict=True)
            }
            yield {
                "id": f"S{number}",
                "time": (START + number * PERIOD).isoformat(),
                "values": values,
            }

    return path, samples()
