"""Checks that the sections of a continuous plant name only what the others define."""

import re

from trueheat.model.errors import PlantError
from trueheat.model.file.continuous_schema import MAX_CONDITIONS, Objective, Steady
from trueheat.model.file.references import need
from trueheat.model.file.schema import PlantSpec

MAX_WATCHED, MAX_PRICES, MAX_LIMITS = 2000, 200, 500
_CONDITION = re.compile(r"[\w.-]{1,64}")


def check_continuous(spec: PlantSpec) -> None:
    if (spec.steady or spec.objective) and spec.derivatives:
        raise PlantError("derivatives: a dynamic plant takes neither [steady] nor [objective]")
    if spec.steady:
        _check_steady(spec, spec.steady)
    if spec.conditions:
        _check_conditions(spec)
    if spec.objective:
        _check_objective(spec, spec.objective)
    elif spec.limits:
        raise PlantError("limits: needs an [objective]")
    elif spec.prices.keys() - {setpoint.price for setpoint in spec.setpoints.values()}:
        raise PlantError("prices: needs an [objective], or a set-point with this price")


def _check_steady(spec: PlantSpec, steady: Steady) -> None:
    read = [
        name for name, variable in spec.variables.items() if variable.measured or variable.exact
    ]
    for name in steady.noise:
        need(name, read, "steady.noise", "measured or exact variable")
    watched = list(steady.noise) or [name for name in read if spec.variables[name].measured]
    if not 0 < len(watched) <= MAX_WATCHED:
        raise PlantError(f"steady.noise: list from 1 to {MAX_WATCHED:,} sensors to watch")
    for name in steady.conditions_by:
        need(name, watched, "steady.conditions_by", "sensor that is watched for steadiness")
    for name in steady.key_variables:
        need(name, watched, "steady.key_variables", "sensor that is watched for steadiness")
    if len(set(steady.conditions_by)) < len(steady.conditions_by):
        raise PlantError("steady.conditions_by: name each sensor once")
    if len(steady.components) > len(watched):
        raise PlantError("steady.components: there are more of them than watched sensors")
    for number, component in enumerate(steady.components, 1):
        for name in component.loadings:
            need(name, watched, f"steady.components[{number}].loadings", "watched sensor")
    varying = [n for n, p in spec.parameters.items() if p.covariates or p.categories]
    if steady.conditions_by and varying:
        raise PlantError(
            f"parameters.{varying[0]}: choose one of covariates or categories, and "
            "steady.conditions_by; each lets parameters follow the operating point"
        )


def _check_conditions(spec: PlantSpec) -> None:
    if not spec.steady or not spec.steady.conditions_by:
        raise PlantError("conditions: needs steady.conditions_by, the sensors that tell them apart")
    if len(spec.conditions) > MAX_CONDITIONS:
        raise PlantError(f"conditions: more than the limit of {MAX_CONDITIONS}")
    by = spec.steady.conditions_by
    for name, condition in spec.conditions.items():
        key = f"conditions.{name[:64]}"
        if not _CONDITION.fullmatch(name):
            raise PlantError(f"{key}: use up to 64 letters, digits, '-', '_' and '.' in its name")
        if condition.center.keys() != set(by):
            raise PlantError(f"{key}.center: must give {', '.join(by)}, as in conditions_by")
        for parameter, fitted in condition.parameters.items():
            need(parameter, spec.parameters, f"{key}.parameters", "parameter")
            low, high = spec.parameters[parameter].min, spec.parameters[parameter].max
            if (low is not None and fitted.value < low) or (
                high is not None and fitted.value > high
            ):
                raise PlantError(f"{key}.parameters.{parameter}: must lie between its min and max")


def _check_objective(spec: PlantSpec, objective: Objective) -> None:
    if len(spec.prices) > MAX_PRICES or len(spec.limits) > MAX_LIMITS:
        raise PlantError(f"objective: takes at most {MAX_PRICES} prices and {MAX_LIMITS} limits")
    if not spec.setpoints:
        raise PlantError("objective: needs [setpoints], the variables to choose")
    if spec.aims:
        raise PlantError("aims: a plant with an [objective] has none; state them as [limits]")
    for name, setpoint in spec.setpoints.items():
        if not setpoint.always or setpoint.rest is not None:
            raise PlantError(f"setpoints.{name}: with an [objective], takes min, max and max_step")
    numeric = [n for n, v in spec.variables.items() if not v.category and n not in spec.setpoints]
    for name in objective.given:
        need(name, numeric, "objective.given", "numeric variable other than a set-point")
