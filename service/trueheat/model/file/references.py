"""Checks that one section of a plant file names only what another defines."""

from collections.abc import Collection

from trueheat.model.errors import PlantError, suggest
from trueheat.model.file.columns_schema import COMMON_KEYS, ROLE_KEYS, VARIABLE_KEYS
from trueheat.model.file.schema import PlantSpec

LIMITS = {
    "variables": 20_000,
    "equations": 20_000,
    "expressions": 20_000,
    "parameters": 200,
    "correlations": 500,
    "setpoints": 50,
    "aims": 50,
    "tables": 500,
}
MAX_COVARIATES = 200


def check_references(spec: PlantSpec) -> None:
    for section, limit in LIMITS.items():
        if len(getattr(spec, section)) > limit:
            raise PlantError(f"{section}: more than the limit of {limit:,}; split the plant")
    if (
        sum(len(p.covariates) + len(p.categories) for p in spec.parameters.values())
        > MAX_COVARIATES
    ):
        raise PlantError(f"parameters: more than the limit of {MAX_COVARIATES} covariates")
    numeric = {name for name, variable in spec.variables.items() if not variable.category}
    if not numeric or not (spec.equations or spec.derivatives):
        missing = "equations" if numeric else "variables"
        raise PlantError(f"{missing}: none given; add [{missing}], or [streams] for a flow network")
    _check_correlations(spec)
    for name in spec.accounting.totals if spec.accounting else ():
        need(name, numeric, "accounting.totals", "numeric variable")
    for name in spec.materials:
        need(name, numeric, "materials", "numeric variable, as a base material must be")
    for name, parameter in spec.parameters.items():
        for category in parameter.categories:
            known = spec.variables.keys() - numeric
            need(category, known, f"parameters.{name}.categories", "variable with category = true")
        low, high = parameter.min, parameter.max
        if (parameter.covariates or parameter.categories) and (low, high) != (None, None):
            raise PlantError(f"parameters.{name}: with covariates or categories, drop min and max")
        if (low is not None and parameter.value < low) or (
            high is not None and parameter.value > high
        ):
            raise PlantError(f"parameters.{name}.value: must lie between min and max")
    for name, reopened in spec.changes.items():
        for parameter_name in reopened:
            need(parameter_name, spec.parameters, f"changes.{name}", "parameter")
    for name in spec.aims:
        need(name, numeric, "aims", "numeric variable")
        variable = spec.variables[name]
        if variable.exact or variable.default is not None or variable.usual is not None:
            raise PlantError(f"aims.{name}: is an output, so it cannot be exact or have a default")
    for name, setpoint in spec.setpoints.items():
        need(name, numeric - spec.aims.keys(), "setpoints", "numeric variable without an aim")
        if setpoint.with_aim is not None:
            need(setpoint.with_aim, spec.aims, f"setpoints.{name}.with_aim", "aim")
        if setpoint.price is not None:
            need(setpoint.price, spec.prices, f"setpoints.{name}.price", "price")
    _check_limits(spec)
    _check_columns(spec)


def _check_limits(spec: PlantSpec) -> None:
    served: dict[str, str] = {}
    for name, aim in spec.aims.items():
        if aim.kind != "target" and spec.loops:
            raise PlantError(f"aims.{name}.kind: a loop follows a target; remove it")
        if aim.by is None:
            continue
        need(aim.by, spec.setpoints, f"aims.{name}.by", "set-point")
        if served.setdefault(aim.by, name) != name:
            raise PlantError(f"aims.{name}.by: {aim.by} serves {served[aim.by]} already")
        other = spec.aims.get(spec.setpoints[aim.by].with_aim or "")
        if spec.setpoints[aim.by].rest is None and not (other and other.kind == "target"):
            raise PlantError(
                f"aims.{name}.by: give {aim.by} a rest or a with_aim, for when the limit is slack"
            )


def _check_columns(spec: PlantSpec) -> None:
    for name, column in spec.columns.items():
        need(name, {*spec.variables, *ROLE_KEYS}, "columns", "variable")
        variable = spec.variables.get(name)
        given = column.model_dump(exclude_defaults=True).keys() - COMMON_KEYS
        allowed = ROLE_KEYS.get(name, set()) | (VARIABLE_KEYS if variable else set())
        if variable and variable.category:
            allowed -= {"blank"} | ({"combine"} if column.combine in ("sum", "mean") else set())
        for key in sorted(given - allowed):
            raise PlantError(f"columns.{name}.{key}: does not apply to {name}; remove it")


def _check_correlations(spec: PlantSpec) -> None:
    measured = {name for name, variable in spec.variables.items() if variable.measured}
    seen: set[frozenset[str]] = set()
    for number, pair in enumerate(spec.correlations, 1):
        key = f"correlations[{number}].between"
        for name in pair.between:
            need(name, measured, key, "measured variable")
        if len(members := frozenset(pair.between)) == 1 or members in seen:
            raise PlantError(f"{key}: name two different variables, and each pair once")
        seen.add(members)


def need(name: str, known: Collection[str], key: str, what: str) -> None:
    if name not in known:
        raise PlantError(f"{key}: {name[:64]!r} is no {what}; {suggest(name, sorted(known))}")
