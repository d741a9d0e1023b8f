"""Whether an event fits its plant."""

from collections.abc import Collection, Iterable, Mapping

from trueheat.model.errors import InputError, suggest
from trueheat.model.events import Aims, Amendment, Change, Charge, Event, Heat, Outage, Undo
from trueheat.model.plant import Plant


def check_event(plant: Plant, event: Event) -> None:
    """Raise InputError, naming the first value that the plant has no place for."""
    spec = plant.spec
    match event:
        case Heat():
            _check_values(plant, event.values, "values")
            _check_names(event.uncertain, spec.variables, "uncertain", "variable")
        case Amendment():
            if not event.values and event.exclude is None:
                raise InputError("values: nothing to amend; give values or exclude")
            _check_values(plant, event.values, "values")
        case Change():
            _check_names(
                event.reopen, [*spec.changes, *spec.parameters], "reopen", "change or parameter"
            )
        case Charge():
            _check_charge(plant, event)
        case Aims():
            _check_aims(plant, event)
        case Outage():
            sensors = [name for name, it in spec.variables.items() if it.measured or it.exact]
            _check_names([event.sensor], sensors, "sensor", "sensor")
        case Undo():
            raise InputError("only the service can apply an undo, since that needs the unit's log")


def _check_aims(plant: Plant, event: Aims) -> None:
    if not event.aims and not event.prices:
        raise InputError("aims: nothing to change; give aims or prices")
    _check_names(event.aims, plant.spec.aims, "aims", "aim")
    _check_names(event.prices, plant.spec.prices, "prices", "price")
    balances = plant.balances
    for name, aim in event.aims.items():
        i = balances.index[name]
        low = max(balances.lower[i], balances.plausible[0][i])
        high = min(balances.upper[i], balances.plausible[1][i])
        if aim is not None and not low <= aim <= high:
            raise InputError(f"aims.{name}: {aim:g} lies outside its range, {low:g} to {high:g}")


def _check_charge(plant: Plant, charge: Charge) -> None:
    spec = plant.spec
    if plant.advises_samples:
        raise InputError(f"plant {plant.name!r} takes no charges: each sample gets its advice")
    if not spec.setpoints or not spec.aims:
        raise InputError(f"plant {plant.name!r} takes no charges: it has no [setpoints] and [aims]")
    _check_values(plant, charge.values, "values", spec.setpoints)
    _check_names(charge.aims, spec.aims, "aims", "aim")
    _check_names(charge.solve_for, spec.setpoints, "solve_for", "set-point")
    for name in plant.outputs:
        if charge.values.get(name) is not None:
            raise InputError(f"values.{name}: is an output; put it in aims or in sample")
    if charge.sample is not None:
        _check_names(
            charge.sample, [*spec.setpoints, *plant.outputs], "sample", "set-point or output"
        )
        _check_values(plant, charge.sample, "sample", spec.setpoints)


def _check_values(
    plant: Plant, values: Mapping[str, float | str | None], key: str, also: Collection[str] = ()
) -> None:
    variables = plant.spec.variables
    _check_names(values, variables, key, "variable")
    for name, value in values.items():
        variable = variables[name]
        if value is None:
            continue
        if variable.category != isinstance(value, str):
            wanted = "text, since it is a category" if variable.category else "a number or null"
            raise InputError(f"{key}.{name}: must be {wanted}, not {value!r}")
        if not (variable.measured or variable.exact or variable.category or name in also):
            raise InputError(
                f"{key}.{name}: is not measured; leave it out, or give it a sigma in the plant file"
            )


def _check_names(names: Iterable[str], known: Collection[str], key: str, what: str) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{key}: unknown {what} {name!r}; {suggest(name, known)}")
