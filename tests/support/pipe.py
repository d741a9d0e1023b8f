"""Four meters on one pipe, so that any one's error is plain."""

import random

from trueheat.model.events import Heat

PIPE = """
name = "pipe"
[variables]
a = { sigma = 0.5, unit = "t/h" }
b = { sigma = 0.5, unit = "t/h" }
c = { sigma = 0.5, unit = "t/h", description = "Third meter" }
d = { sigma = 0.5, unit = "t/h" }
[equations]
first = "a = b"
second = "b = c"
third = "c = d"
"""


def pipe_heats(first: int, count: int, **errors: float) -> list[Heat]:
    """Less noisy than the file says, so that no finding comes by chance."""
    noise = random.Random(first)
    return [
        Heat(
            id=f"P{number}",
            values={name: 50 + noise.gauss(0, 0.25) + errors.get(name, 0) for name in "abcd"},
        )
        for number in range(first, first + count)
    ]
