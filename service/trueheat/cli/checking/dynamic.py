"""What `trueheat check` says of a plant with derivatives."""

import math

from trueheat.cli.terminal import print_table
from trueheat.estimation.dynamic.observability import SAMPLES, observability
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant
from trueheat.simulation.dynamic.robustness import Robustness, robustness

# In periods: sampling alone delays a loop by half of one, and valve and sensor add theirs.
_THIN = 1.0


def print_dynamics(plant: Plant, motion: Motion) -> None:
    spec, sampling, found = plant.spec, motion.sampling, observability(plant, motion)
    print(f"{plant.name} (version {plant.version}) is valid.")
    print(
        f"States: {len(motion.states)}, inputs: {len(motion.inputs)}, "
        f"equations: {len(spec.equations)}, parameters: {len(spec.parameters)}, "
        f"period: {sampling.period:g} {sampling.time_unit}"
    )
    if found is None:
        print("warning: the plant cannot be run from its guesses; give the variables better ones")
    else:
        print(f"Judged on {SAMPLES} samples near the guesses, with the inputs stepped.")
        print_table(
            ("variable", "unit", "class", "sigma"),
            ((name, spec.variables[name].unit, *row) for name, row in found.variables.items()),
        )
        print_table(
            ("parameter", "can the samples tell it?"),
            ((name, "yes" if told else "no") for name, told in found.parameters.items()),
        )
    if spec.loops:
        _print_loops(plant, motion, robustness(plant) or Robustness({}, {}, unstable=False))


def _print_loops(plant: Plant, motion: Motion, found: Robustness) -> None:
    unit, period = motion.sampling.time_unit, motion.sampling.period
    margins = {
        name: "any" if margin == math.inf else f"{margin:.2g} {unit}"
        for name, margin in found.margins.items()
    }
    print_table(
        ("loop", "input", "through", "K1", "K2", "delay margin"),
        (
            (n, it.input, it.through, *it.gains, margins.get(n))
            for n, it in plant.spec.loops.items()
        ),
    )
    for name, loop in plant.spec.loops.items():
        if name in found.zeros:
            print(
                f"warning: the loop of {name} has an inverse response or unstable zero dynamics, "
                f"which grow at {found.zeros[name]:.2g} /{unit}. Generic Model Control cannot work "
                "there: choose another input, variable or operating point"
            )
        elif name not in margins:
            print(f"warning: the loop of {name} does not close at the guesses, so it has no margin")
        elif found.margins[name] < _THIN * period:
            print(f"warning: the loop of {name} cannot bear a period of delay; tune it slower")
        if found.unstable and loop.fallback is None:
            print(f"warning: the plant is unstable at its aims; give the loop of {name} a fallback")
