"""What `trueheat check` says of a plant with derivatives."""

from trueheat.cli.terminal import print_table
from trueheat.estimation.dynamic.observability import SAMPLES, observability
from trueheat.model.motion import Motion
from trueheat.model.plant import Plant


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
        print(f"Judged on {SAMPLES} samples near the guesses, with the set-points stepped.")
        print_table(
            ("variable", "unit", "class", "sigma"),
            ((name, spec.variables[name].unit, *row) for name, row in found.variables.items()),
        )
        print_table(
            ("parameter", "can the samples tell it?"),
            ((name, "yes" if told else "no") for name, told in found.parameters.items()),
        )
    print_table(
        ("loop", "input", "through", "K1", "K2"),
        ((name, loop.input, loop.through, *loop.gains) for name, loop in spec.loops.items()),
    )
