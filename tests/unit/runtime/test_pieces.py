import numpy as np

from tests.support.plants import grid_network, plant_of, run
from trueheat import Heat
from trueheat.engine.stored_state import dump_state
from trueheat.runtime.store.pieces import Packer, unpack


def test_a_state_comes_back_whole_and_a_step_changes_a_small_part_of_it():
    rng = np.random.default_rng(0)
    document, readings = grid_network(140, rng, unmeasured=0)
    plant, packer = plant_of(document), Packer()
    rows = [{n: x * rng.normal(1, 0.002) for n, x in readings.items()} for _ in range(22)]
    state = run(plant, rows[1:])[0]
    before = dump_state(state)
    after = dump_state(run(plant, [Heat(id=',{"event":[[1,200],"', values=rows[0])], state)[0])
    stored, fields = packer.pack(before), packer.pack(after)
    assert (unpack(stored), unpack(fields), unpack(after)) == (before, after, after)

    def written(old, new):
        return sum(len(text) for name, text in new.items() if old.get(name) != text)

    assert written(stored, fields) < written(before, after) / 4
