"""The bundled bof in closed loop with simulated converters that it has never seen."""

from itertools import islice

import numpy as np
import pytest

from tests.support.plants import bundled
from trueheat.simulation.shop import Steerer, campaign


@pytest.mark.parametrize("size", [100, 350])
def test_the_bof_settles_by_itself_and_beats_itself_frozen(size):
    rates = {}
    for tracking in ("carried", "frozen"):
        steerer = Steerer(bundled("bof", tracking=tracking))
        heats = 180 if tracking == "carried" else 40
        rates[tracking] = np.mean(
            [steerer.hits(job) for job in islice(campaign(4, size), heats)][20:]
        )
    assert rates["carried"] > max(0.85, rates["frozen"] + 0.3)
