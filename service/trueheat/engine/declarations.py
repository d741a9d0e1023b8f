"""What a plant file calls its numbers and measures them in, and how another version reads them."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar
from weakref import WeakKeyDictionary

from trueheat.model.events import Aims, Amendment, Change, Charge, Event, Heat, Outage
from trueheat.model.plant import Plant

Value = TypeVar("Value", bound=float | str | None)
# From two units of measure to the function between them. Raises ValueError if there is none.
Converter = Callable[[str, str], Callable[[float], float]]

_declared: WeakKeyDictionary[Plant, "Declared"] = WeakKeyDictionary()


@dataclass(frozen=True)
class Quantity:
    """`typical` is a value that the file gives for it, and `sigma` a parameter's prior."""

    unit: str | None = None
    typical: float | None = None
    sigma: float | None = None
    read: bool = True


@dataclass(frozen=True)
class Declared:
    """`substance` is like `version`, but blind to descriptions."""

    version: str
    variables: dict[str, Quantity]
    parameters: dict[str, Quantity]
    renamed: dict[str, str] = field(default_factory=dict)
    substance: str | None = None


def declared(plant: Plant) -> Declared:
    if plant not in _declared:
        spec, variables = plant.spec, {}
        for name, it in spec.variables.items():
            middle = sum(it.plausible) / 2 if it.plausible else None
            stated = (x for x in (it.guess, it.usual, it.default, middle) if isinstance(x, float))
            read = it.measured or it.exact or it.category
            variables[name] = Quantity(it.unit, next(stated, None), read=read)
        parameters = {n: Quantity(it.unit, it.value, it.sigma) for n, it in spec.parameters.items()}
        content = _undescribed(
            spec.model_dump(mode="json", exclude_defaults=True, exclude={"columns"})
        )
        substance = hashlib.sha256(json.dumps(content).encode()).hexdigest()[:12]
        _declared[plant] = Declared(
            plant.version, variables, parameters, dict(spec.renamed), substance
        )
    return _declared[plant]


def _undescribed(table: dict[str, object]) -> dict[str, object]:
    return {
        key: _undescribed(it) if isinstance(it, dict) else it
        for key, it in table.items()
        if key != "description" or not isinstance(it, str)
    }


@dataclass(frozen=True)
class Counterpart:
    """The new name of a quantity, whose new value is scale · old + offset."""

    name: str
    scale: float = 1.0
    offset: float = 0.0

    @property
    def converts(self) -> bool:
        return (self.scale, self.offset) != (1.0, 0.0)

    def of(self, value: Value) -> Value:
        if not self.converts or value is None or isinstance(value, str):
            return value
        return self.scale * value + self.offset  # type: ignore[return-value]


class Translation:
    """From the names and units of one version of a plant to another's.

    A name without a counterpart is gone, or has a unit that cannot be converted. The `unread`
    variables have one, but take no readings any more.
    """

    def __init__(self, old: Declared, new: Declared, converter: Converter | None) -> None:
        self.old, self.new, self._converter = old, new, converter
        # Going back to an earlier file takes back the renames that it does not know.
        present = new.variables.keys() | new.parameters.keys()
        self._renamed = {now: was for was, now in old.renamed.items() if now not in present}
        self._renamed |= {
            was: now for was, now in new.renamed.items() if old.renamed.get(was) != now
        }
        self.variables = self._counterparts(old.variables, new.variables)
        self.parameters = self._counterparts(old.parameters, new.parameters)
        self.unread = {
            name
            for name, to in self.variables.items()
            if old.variables[name].read and not new.variables[to.name].read
        }

    def renamed(self, name: str) -> str:
        return self._renamed.get(name, name)

    def _counterparts(
        self, old: Mapping[str, Quantity], new: Mapping[str, Quantity]
    ) -> dict[str, Counterpart]:
        found = {}
        taken = {now for was, now in self._renamed.items() if was in old}
        for was, before in old.items():
            if (now := self.renamed(was)) not in new or (now == was and now in taken):
                continue
            if scaled := self._scale(before, new[now]):
                found[was] = Counterpart(now, *scaled)
        return found

    def _scale(self, old: Quantity, new: Quantity) -> tuple[float, float] | None:
        if old.unit == new.unit or not old.unit or not new.unit:
            return 1.0, 0.0
        if self._converter is None:
            return None
        try:
            convert = self._converter(old.unit, new.unit)
        except ValueError:
            return None
        offset = convert(0.0)
        scale = float(f"{(convert(1e6) - offset) / 1e6:.12g}")
        if old.typical is not None and new.typical is not None:
            # °C may stand for a difference, which the file's own figures show.
            miss = new.typical - scale * old.typical
            offset = offset if abs(miss - offset) < abs(miss) else 0.0
        return scale, offset

    def values(self, values: Mapping[str, Value]) -> dict[str, Value]:
        """Those that have a counterpart."""
        pairs = ((self.variables.get(name), value) for name, value in values.items())
        return {to.name: to.of(value) for to, value in pairs if to}

    def lost(self, event: Event) -> list[str]:
        """The variables for which the event gives something, and which have no counterpart."""
        return [
            name
            for key in ("values", "aims", "sample")
            for name, value in (getattr(event, key, None) or {}).items()
            if value is not None
            if name not in self.variables or (key != "aims" and name in self.unread)
        ]

    def event(self, event: Event) -> Event:
        """In the new names and units, without what is `lost`."""
        update: dict[str, object] = {}
        if isinstance(event, Heat | Amendment | Charge):
            read = {name: it for name, it in event.values.items() if name not in self.unread}
            update["values"] = self.values(read)
        if isinstance(event, Charge | Aims):
            update["aims"] = self.values(event.aims)
        match event:
            case Heat():
                update["uncertain"] = list(self.values(dict.fromkeys(event.uncertain)))
            case Charge():
                update["solve_for"] = list(self.values(dict.fromkeys(event.solve_for)))
                update["sample"] = event.sample and self.values(event.sample)
            case Change():
                update["reopen"] = [self.renamed(name) for name in event.reopen]
            case Outage():
                update["sensor"] = self.renamed(event.sensor)
        return event.model_copy(update=update)
