"""`trueheat tune` for a plant with derivatives."""

from collections import deque
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from trueheat.cli.terminal import print_table, progress_bar, tracked
from trueheat.cli.tuning.tuned_file import TunedFile
from trueheat.estimation.dynamic.state_estimation import estimate_states
from trueheat.estimation.dynamic.tuning import STEPS, Sample, Search
from trueheat.estimation.readings import read
from trueheat.estimation.tracker import new_tracker
from trueheat.model.errors import InputError
from trueheat.model.events import Heat
from trueheat.model.file.overrides import nested
from trueheat.model.plant import Plant

FEWEST_SAMPLES, MOST_SAMPLES, MOST_QUANTITIES = 50, 1500, 40
_FITTED_SHARE = 0.7


def tune_dynamic(plant: Plant, history: Iterable[Heat], file: Path, out: TunedFile) -> None:
    if len(plant.spec.variables) + len(plant.spec.parameters) > MOST_QUANTITIES:
        raise InputError(
            f"{out.source}: tune takes a dynamic plant of at most {MOST_QUANTITIES} variables "
            "and parameters"
        )
    samples = _screened(plant, list(deque(history, MOST_SAMPLES)))
    if len(samples) < FEWEST_SAMPLES:
        raise InputError(
            f"{file}: tune needs {FEWEST_SAMPLES} solved samples with readings, and there are "
            f"{len(samples)}; see `trueheat check` and `trueheat replay`"
        )
    fitted = int(_FITTED_SHARE * len(samples))
    search = Search(plant, out.plant, samples[:fitted])
    with progress_bar() as progress:
        task = progress.add_task("Fitting", total=len(STEPS))
        for _ in search.rounds():
            progress.advance(task)
    before, after = (search.run(figures, samples) for figures in ({}, search.figures))
    if after is None:
        raise InputError(f"{file}: the plant's equations cannot follow it; see `trueheat replay`")
    figures = {place: new for place, new in search.figures.items() if new != search.stated(place)}
    print(f"Fitted on {fitted} samples.")
    print_table(
        ("figure", "was", "fitted"),
        ((".".join(place), search.stated(place), new) for place, new in figures.items()),
    )
    if untold := [
        n for n in plant.spec.parameters if ("parameters", n, "value") not in search.figures
    ]:
        print(f"The history tells too little of {', '.join(untold)}: kept as stated.")
    print(f"\nOn the {len(samples) - fitted} later samples, which were not fitted:")
    if before is None:
        print("the tuned plant follows them, and the plant as it was does not.")
    else:
        gain = float(np.mean(before.deviances[fitted:] - after.deviances[fitted:])) / 2
        print(f"the predictive log likelihood changes by {gain:+.3f} per sample.")
        if gain <= 0:
            print("That is no gain: keep the plant file that you had.")
    out.write(nested(figures), fitted)


def _screened(plant: Plant, heats: Sequence[Heat]) -> list[Sample]:
    """The samples that the estimator can use, without the readings that it finds suspect."""
    tracker, samples, read_any = new_tracker(plant), [], False
    for heat in tracked(heats, "Replaying"):
        tracker, result = estimate_states(plant, tracker, heat)
        if result.status == "failed" or (course := tracker.course) is None:
            continue
        sensors = [n for n in heat.values if plant.spec.variables[n].measured]
        unused = [n for n in sensors if heat.exclude or result.variables[n].suspect]
        read_any |= any(heat.values[n] is not None for n in sensors)
        readings = read(plant, heat.values | dict.fromkeys(unused), {}, {}, heat.uncertain)
        span = course.span if course.standing == "next" else None
        samples.append(Sample(readings, span, batch=course.standing != "gap"))
    return samples if read_any else []
