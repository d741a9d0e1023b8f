"""Closing terms: parameters that vary from heat to heat with covariates and categories."""

import numpy as np

from trueheat.model.compiled import Compiled, column
from trueheat.model.errors import PlantError, suggest
from trueheat.model.file.schema import Effect, Parameter, PlantSpec
from trueheat.model.scope import Scope, symbols

# A parameter without a prior gets one this many times wider than its starting value.
DIFFUSE = 1e3
# An effect without a sigma starts with this share of its parameter's.
USUAL_EFFECT = 0.04


class Effects:
    """θ of a heat = intercept + Σ slope · (covariate - center) + Σ offset of its category.

    The estimator tracks the intercepts, then the slopes, then one offset for each level of a
    category that it has met. This class lists the first two, with their priors.
    """

    def __init__(self, spec: PlantSpec, scope: Scope, outputs: list[str]) -> None:
        declared = list(spec.parameters.values())
        self.count = len(declared)
        slopes = [
            (i, name, covariate, slope)
            for i, (name, parameter) in enumerate(spec.parameters.items())
            for covariate, slope in parameter.covariates.items()
        ]
        self.names = [*spec.parameters, *(f"{name}.{c}" for _, name, c, _ in slopes)]
        self.value = np.array([p.value for p in declared] + [s.value for *_, s in slopes])
        self.sigma = np.array([_sigma(p) for p in declared] + [s.sigma or 0.0 for *_, s in slopes])
        self.drift = np.array([p.drift for p in declared] + [s.drift for *_, s in slopes])
        self.diffuse = np.array([p.sigma is None for p in declared], dtype=bool)
        # For a slope without a sigma: what one standard deviation of its covariate may do.
        self.relative = np.array([0.0 if s.sigma else _usual(declared[i]) for i, *_, s in slopes])
        self.memory = np.array([s.memory for *_, s in slopes])
        self.owner = np.array([i for i, *_ in slopes], dtype=np.intp)
        self.center = np.array([np.nan if s.center is None else s.center for *_, s in slopes])
        self.categories = [
            (i, f"{name}.{category}", category, _with_sigma(effect, parameter))
            for i, (name, parameter) in enumerate(spec.parameters.items())
            for category, effect in parameter.categories.items()
        ]
        self.present = bool(slopes or self.categories)
        self.inputs: list[list[str]] = []
        formulas = []
        for _, name, covariate, _ in slopes:
            key = f"parameters.{name}.covariates"
            if covariate not in scope.variables and covariate not in spec.expressions:
                hint = suggest(covariate, [*scope.variables, *spec.expressions])
                raise PlantError(
                    f"{key}: {covariate!r} is no numeric variable or expression; {hint}"
                )
            formulas.append(scope.of_readings(covariate, f"{key}.{covariate}"))
            self.inputs.append(symbols(formulas[-1]))
            for used in self.inputs[-1]:
                variable = spec.variables[used]
                if used in outputs or not (variable.measured or variable.exact):
                    raise PlantError(
                        f"{key}.{covariate}: rests on {used!r}, which is not a measured input"
                    )
        self.covariates = Compiled([column(list(scope.variables.values()))], [column(formulas)])


def _sigma(parameter: Parameter) -> float:
    if parameter.sigma is None:
        return DIFFUSE * (abs(parameter.value) or 10.0)
    return parameter.sigma


def _usual(parameter: Parameter) -> float:
    return USUAL_EFFECT * (parameter.sigma or 0.0)


def _with_sigma(effect: Effect, parameter: Parameter) -> Effect:
    return effect.model_copy(update={"sigma": effect.sigma or _usual(parameter)})
