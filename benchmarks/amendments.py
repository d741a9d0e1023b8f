"""What a late value costs beside a heat of `bof`, in processor time.

python -m benchmarks.amendments
"""

import sys
import time

from benchmarks.converter_load import converter_readings
from trueheat import Amendment, Heat, initial_state, load_plant, step

HEATS, MOST = 100, 4.0


def main():
    plant = load_plant("bof")
    state, seconds = initial_state(plant), [0.0] * 4
    for k, values in enumerate(converter_readings(HEATS)):
        late = [Amendment(id=str(k - back), values={"end_c": 0.052}) for back in range(3)]
        for place, event in enumerate([Heat(id=str(k), values=values), *late]):
            start = time.process_time()
            after, _ = step(plant, state, event)
            seconds[place] += (time.process_time() - start) * (k >= 3)
            state = state if place else after
    ratios = [cost / seconds[0] for cost in seconds[1:]]
    print(f"a heat: {1000 * seconds[0] / (HEATS - 3):.1f} ms")
    print("amending the last three, newest first:", *(f"{ratio:.1f}" for ratio in ratios), "heats")
    return max(ratios) > MOST


if __name__ == "__main__":
    sys.exit(main())
