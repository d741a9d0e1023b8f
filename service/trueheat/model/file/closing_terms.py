"""`all_inputs` of a parameter, written out as its covariates and categories."""

from trueheat.model.file.schema import Effect, PlantSpec, Slope


def logged_inputs(spec: PlantSpec) -> list[str]:
    """The numbers that a heat's log may hold, other than outputs and optional inputs."""
    return [
        name
        for name, variable in spec.variables.items()
        if (variable.measured or variable.exact)
        and not (variable.output or variable.optional or name in spec.aims)
    ]


def expand_closing_terms(spec: PlantSpec) -> PlantSpec:
    """What is advised stays out, so that its gain stays physical.

    So does a waiting time, whose effect levels off: a straight line would run wild after a stop.
    """
    advised = {name for name, setpoint in spec.setpoints.items() if setpoint.with_aim is None}
    advised.update(name for name, variable in spec.variables.items() if variable.since_last_heat)
    inputs = {name: Slope() for name in logged_inputs(spec) if name not in advised}
    levels = {name: Effect() for name, variable in spec.variables.items() if variable.category}
    parameters = {
        name: parameter.model_copy(
            update={
                "covariates": parameter.covariates | inputs | parameter.covariates,
                "categories": parameter.categories | levels | parameter.categories,
            }
        )
        for name, parameter in spec.parameters.items()
        if parameter.all_inputs
    }
    return spec.model_copy(update={"parameters": spec.parameters | parameters})
