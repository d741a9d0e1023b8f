"""What a plant file with derivatives must hold, and what it must not."""

from collections.abc import Iterator

from trueheat.model.errors import PlantError, suggest
from trueheat.model.file.schema import PlantSpec
from trueheat.model.file.section import Section

MAX_QUANTITIES = 200
MAX_UNKNOWNS = 1500
# In periods.
MAX_DELAY = 100
MAX_DELAYED = 20

# Keys that mean nothing once a plant has derivatives. To ignore them would mislead.
_STEADY_ONLY = {
    "variables": ("learn", "usual", "autocorrelation", "hold", "resolution", "since_last_heat"),
    "parameters": ("covariates", "categories", "all_inputs"),
    "equations": ("sigma",),
    "aims": ("weight", "optional"),
    "setpoints": ("rest", "optional", "with_aim"),
}


def check_dynamic(spec: PlantSpec) -> None:
    """Raise PlantError for the first mistake that shows without building the equations."""
    for mistakes in (_tables, _steady_keys, _size, _states, _sampling, _delays, _loops):
        for mistake in mistakes(spec):
            raise PlantError(mistake)


def _tables(spec: PlantSpec) -> Iterator[str]:
    if not spec.derivatives:
        yield "derivatives: none given, but [sampling] and [loops] need them"
    if spec.sampling is None:
        yield "sampling: is missing; [derivatives] need its time_unit and period"


def _steady_keys(spec: PlantSpec) -> Iterator[str]:
    def changed(place: str, table: Section, keys: tuple[str, ...]) -> list[str]:
        fields = type(table).model_fields
        return [place + key for key in keys if getattr(table, key) != fields[key].default]

    found = changed("", spec, ("streams", "correlations"))
    found += changed(
        "estimator.", spec.estimator, ("procedure", "tracking", "persistence", "adapt")
    )
    for section, keys in _STEADY_ONLY.items():
        for name, table in getattr(spec, section).items():
            found += changed(f"{section}.{name}.", table, keys)
    for key in found:
        yield f"{key}: does not apply to a plant with [derivatives]; remove it"


def _size(spec: PlantSpec) -> Iterator[str]:
    count = len(spec.variables) + len(spec.parameters)
    if count > MAX_QUANTITIES:
        yield f"variables: a dynamic plant has at most {MAX_QUANTITIES}, parameters included"
    if spec.estimator.window > (most := MAX_UNKNOWNS // count):
        yield f"estimator.window: at most {most} for a dynamic plant of this size"


def _states(spec: PlantSpec) -> Iterator[str]:
    for name, derivative in spec.derivatives.items():
        if (variable := spec.variables.get(name)) is None:
            yield f"derivatives: {name[:64]!r} is no variable; {suggest(name, spec.variables)}"
        elif variable.exact or variable.category or variable.default is not None:
            yield f"variables.{name}: has a derivative, so it cannot be exact, text or a default"
        elif isinstance(derivative.drift, float) and derivative.drift < 0:
            yield f"derivatives.{name}.drift: must not be negative"


def _sampling(spec: PlantSpec) -> Iterator[str]:
    assert spec.sampling is not None
    exact = [n for n, v in spec.variables.items() if v.exact and v.default is None]
    labels = exact + [n for n, v in spec.variables.items() if v.category]
    if (clock := spec.sampling.clock) is not None and clock not in exact:
        yield f"sampling.clock: {clock[:64]!r} is no exact variable; {suggest(clock, exact)}"
    if (batch := spec.sampling.batch) is not None and batch not in labels:
        hint = suggest(batch, labels)
        yield f"sampling.batch: {batch[:64]!r} is no category or exact variable; {hint}"


def _delays(spec: PlantSpec) -> Iterator[str]:
    assert spec.sampling is not None
    sampling = spec.sampling
    labels = (sampling.clock, sampling.batch, *(loop.auto for loop in spec.loops.values()))
    read = [n for n, v in spec.variables.items() if (v.measured or v.exact) and n not in labels]
    if len(sampling.delays) > MAX_DELAYED:
        yield f"sampling.delays: at most {MAX_DELAYED} variables can have one"
    for name, delay in sampling.delays.items():
        if name not in read:
            yield f"sampling.delays: {name[:64]!r} is no input or sensor; {suggest(name, read)}"
        if max(delay.dead_time, delay.lag) > MAX_DELAY * sampling.period:
            yield f"sampling.delays.{name}: dead_time and lag are at most {MAX_DELAY} periods each"


def _loops(spec: PlantSpec) -> Iterator[str]:
    assert spec.sampling is not None
    period, taken = spec.sampling.period, dict[str, str]()
    signals = [n for n, v in spec.variables.items() if v.exact and n not in spec.setpoints]
    for name, loop in spec.loops.items():
        key = f"loops.{name[:64]}"
        if name not in spec.aims:
            yield f"{key}: needs an entry under [aims]; {suggest(name, spec.aims)}"
        if loop.input not in spec.setpoints:
            hint = suggest(loop.input, spec.setpoints)
            yield f"{key}.input: {loop.input[:64]!r} is no set-point; {hint}"
        if loop.through is not None and loop.through not in spec.derivatives.keys() - spec.loops:
            yield f"{key}.through: must be a variable with a derivative and no loop of its own"
        if loop.auto is not None and loop.auto not in signals:
            hint = suggest(loop.auto, signals)
            yield f"{key}.auto: {loop.auto[:64]!r} is no exact variable; {hint}"
        for handle in filter(None, (loop.input, loop.through)):
            if taken.setdefault(handle, name) != name:
                yield f"{key}: {handle!r} already serves the loop of {taken[handle]}"
        # Jury's test of e' = e - T (K1 e + K2 i), i' = i + T e, with i taken after its update.
        k1, k2 = loop.gains
        if 2 * k1 * period + k2 * period**2 >= 4:
            yield f"{key}: is unstable at a period of {period:g}; tune it slower"
        if loop.lag is not None and loop.lag < period:
            yield f"{key}.lag: must be at least the period, {period:g}"
    for name in spec.aims:
        if name not in spec.loops:
            yield f"aims.{name}: needs a loop; add [loops.{name}]"
    for name, setpoint in spec.setpoints.items():
        variable = spec.variables[name]
        if name not in taken:
            yield f"setpoints.{name}: is the input of no loop"
        if setpoint.min is None or setpoint.max is None:
            yield f"setpoints.{name}: a loop's input needs min and max"
        if not (variable.exact or variable.measured) or variable.default is not None:
            yield f"variables.{name}: is read back, so it needs exact or a sigma, and no default"
        low, high, fallback = setpoint.min, setpoint.max, spec.loops[taken[name]].fallback
        if isinstance(low, float) and isinstance(high, float):
            if low >= high:
                yield f"setpoints.{name}: min must be below max"
            if fallback is not None and not low <= fallback <= high:
                yield f"loops.{taken[name]}.fallback: must lie between {low:g} and {high:g}"
