"""A plant: its checked description, and the functions compiled from it."""

import hashlib

import casadi as ca
import numpy as np

from trueheat.model.balances import Balances
from trueheat.model.compiled import SYMBOLIC, Compiled, column
from trueheat.model.economics import Economics
from trueheat.model.effects import Effects
from trueheat.model.errors import PlantError
from trueheat.model.file.closing_terms import expand_closing_terms, logged_inputs
from trueheat.model.file.continuous_references import check_continuous
from trueheat.model.file.references import check_references
from trueheat.model.file.schema import PlantSpec
from trueheat.model.file.streams import expand_streams
from trueheat.model.motion import Motion
from trueheat.model.scope import Scope

MAX_LOGGED, MAX_OPERATING = 100, 30
# In samples. A stock shows a small bias only as it adds up.
_STOCK_PERSISTENCE = 200
_ABSENT = {"min": -ca.inf, "max": ca.inf, "max_step": ca.inf, "stock": ca.inf}


class Plant:
    """What `load_plant` returns. It never changes, and threads may share it.

    `name`, `version` and `outputs` are public. The version is a hash of the content, blind to
    comments, layout and the column mapping.
    """

    def __init__(self, spec: PlantSpec) -> None:
        self.name = spec.name
        content = spec.model_dump_json(exclude={"columns", "description"}, exclude_defaults=True)
        self.version = hashlib.sha256(content.encode()).hexdigest()[:12]
        self.spec = spec = expand_closing_terms(expand_streams(spec))
        check_references(spec)
        check_continuous(spec)
        self.outputs = [n for n, v in spec.variables.items() if v.output or n in spec.aims]
        with SYMBOLIC:
            scope = Scope(spec)
            self.balances = balances = Balances(spec, scope)
            self.effects = Effects(spec, scope, self.outputs)
            self.limits = Compiled([balances.x], [_limits(spec, scope)])
            dynamic = spec.derivatives or spec.sampling or spec.loops
            self.motion = Motion(spec, scope, balances) if dynamic else None
            goal = spec.objective
            self.economics = Economics(spec, goal, scope, balances) if goal else None
        if scope.previous and "persistence" not in spec.estimator.model_fields_set:
            patient = spec.estimator.model_copy(update={"persistence": _STOCK_PERSISTENCE})
            self.spec = spec = spec.model_copy(update={"estimator": patient})
        # Such a plant answers each heat with advice, and takes no charges.
        self.advises_samples = bool(spec.loops or spec.objective)
        # Parameters that multiply a variable, where others are named as the closing terms.
        closing = np.array([p.all_inputs for p in spec.parameters.values()], bool)
        self.gains = balances.multiplies & ~closing & closing.any() & ~self.effects.diffuse
        if self.gains.any():
            self.gains &= balances.upstream(balances.index[name] for name in _side_results(spec))
        self.parts = _parts(spec)
        # A part is never advised, so what is learnt of it is no set-point's gain.
        parts = [part for parts in self.parts.values() for part in parts]
        of_parts = {f"{part}_{name}" for part in parts for name in spec.properties}
        self.gains &= np.array([name not in of_parts for name in spec.parameters], bool)
        self.since_last_heat = [n for n, v in spec.variables.items() if v.since_last_heat]
        self.steered = bool(spec.setpoints and spec.aims) and not self.advises_samples
        self.physical = np.array([name in balances.physical for name in spec.parameters], bool)
        # What can be found to have a lasting bias. A balance that learns its sigma widens instead,
        # and an output that needs the shop's practice has balances too weak to convict its sensor.
        excused = balances.habitual.intersection(self.outputs)
        excused.update(f"equations.{name}" for name, e in spec.equations.items() if e.learn)
        excused.update(_stock_gauges(balances))
        self.accountable = np.array([name not in excused for name in balances.names])
        # The logged inputs, set-points first. The leading ones stand for the operating point.
        inputs = sorted(logged_inputs(spec), key=lambda name: name not in spec.setpoints)
        self.logged = np.array([balances.index[name] for name in inputs[:MAX_LOGGED]], np.intp)
        self.operating = self.logged[:MAX_OPERATING]
        self._check_gains()

    def __repr__(self) -> str:
        return f"<Plant {self.name} {self.version}>"

    def _check_gains(self) -> None:
        """Operators set the set-points to cancel their effect, so a regression unlearns it."""
        effects = self.effects
        steered = {n for n, s in self.spec.setpoints.items() if s.always}
        slopes = effects.names[effects.count :]
        for name, owner, inputs in zip(slopes, effects.owner, effects.inputs, strict=True):
            if self.physical[owner] and (used := steered.intersection(inputs)):
                raise PlantError(
                    f"parameters.{name}: the set-point {min(used)!r} as a covariate would spoil "
                    "its physical gain; use it only in equations with practice = true"
                )


def _stock_gauges(balances: Balances) -> list[str]:
    """The previous values, and what only tells a stock: its bias cancels from sample to sample."""
    if not len(balances.previous):
        return []
    stocks = [*balances.carried.tolist(), *balances.previous.tolist()]
    rows = {row for i in balances.carried.tolist() for row in balances.equations_with(i)}
    rows -= {row for i in balances.previous.tolist() for row in balances.equations_with(i)}
    gauges = [i for i in range(balances.count) if rows.issuperset(balances.equations_with(i))]
    return [balances.names[i] for i in stocks + gauges]


def _side_results(spec: PlantSpec) -> list[str]:
    """What the balances work out beside the aims of every heat."""
    return [
        name
        for name, it in spec.variables.items()
        if (spec.aims[name].optional if name in spec.aims else it.output or not it.measured)
        and not (it.exact or it.category or name in spec.setpoints)
    ]


def _parts(spec: PlantSpec) -> dict[str, list[str]]:
    """The materials that others are a part of, each with those others."""
    parts: dict[str, list[str]] = {}
    for name, material in spec.materials.items():
        if material.part_of:
            parts.setdefault(material.part_of, []).append(name)
    return parts


def _limits(spec: PlantSpec, scope: Scope) -> object:
    """The min, max and max_step of each set-point in turn."""
    entries, parts = [], _parts(spec)
    for name, setpoint in spec.setpoints.items():
        low, high, step, stock = (
            absent if (it := getattr(setpoint, key)) is None else scope.of_readings(it, place)
            for key, absent in _ABSENT.items()
            for place in [f"setpoints.{name}.{key}"]
        )
        if name in parts:
            low = ca.fmax(low, sum(scope.variables[part] for part in parts[name]))
        entries += [low, high if setpoint.stock is None else ca.fmin(high, stock), step]
    return column(entries)
