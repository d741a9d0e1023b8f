"""Flow networks: streams between nodes become variables and balances."""

from trueheat.model.errors import PlantError, suggest
from trueheat.model.file.schema import Equation, Node, PlantSpec, Stream, Variable

_STREAM_KEYS = {"source", "to", "components", "enthalpy"}

# What enters a node, and what leaves it.
Sides = tuple[list[str], list[str]]


def expand_streams(spec: PlantSpec) -> PlantSpec:
    """Add a variable per stream and component, and a balance per node and component.

    A stream's component `c` becomes the variable `<stream>_c`. A stream that does not list a
    component carries an unmeasured amount of it. So does a stock.
    """
    if not (spec.streams or spec.nodes):
        return spec
    holders: list[Stream | Node] = [*spec.streams.values(), *spec.nodes.values()]
    components = list(dict.fromkeys(c for holder in holders for c in holder.components))
    variables: dict[str, Variable] = {}
    equations: dict[str, Equation] = {}

    def add_variables(place: str, own: dict[str, Variable]) -> None:
        if taken := [key for key in own if key in variables or key in spec.variables]:
            raise PlantError(f"{place}: {taken[0]!r} is already a variable; rename one")
        variables.update(own)

    nodes: dict[str, Sides] = {}
    for name, stream in spec.streams.items():
        if stream.source == stream.to:
            raise PlantError(f"streams.{name}: needs `from`, `to` or both, and they must differ")
        own = {name: Variable(**stream.model_dump(exclude=_STREAM_KEYS, exclude_unset=True))}
        own |= {f"{name}_{c}": stream.components.get(c, Variable()) for c in components}
        add_variables(f"streams.{name}", own)
        for side, end in enumerate((stream.to, stream.source)):
            if end is not None:
                nodes.setdefault(end, ([], []))[side].append(name)
    for name in spec.nodes.keys() - nodes.keys():
        raise PlantError(f"nodes.{name[:64]}: no stream touches it; {suggest(name, nodes)}")
    for name, sides in nodes.items():
        node = spec.nodes.get(name, Node())
        _check_node(spec, name, node, sides)
        balances = _balances(spec, name, node, sides, components)
        if node.stock is not None:
            own = {f"{name}_{c}": node.components.get(c, Variable()) for c in components}
            if (stock := _stock(spec, name, node)) != node.stock:
                label = f"Stock in {node.description or name}"
                own[stock] = Variable(guess=node.stock, unit=node.unit, description=label)
                balances[stock] = f"{stock} = {node.stock}"
            add_variables(f"nodes.{name}", own)
        for key, text in balances.items():
            if key in equations or key in spec.equations:
                raise PlantError(f"equations.{key}: also the balance of a node; rename one")
            equations[key] = Equation(equation=text)
    expressions = {f"{n}_enthalpy": s.enthalpy for n, s in spec.streams.items() if s.enthalpy}
    for key in expressions.keys() & spec.expressions.keys():
        raise PlantError(f"expressions.{key}: also the enthalpy of a stream; rename one")
    return spec.model_copy(
        update={
            "variables": variables | spec.variables,
            "expressions": expressions | spec.expressions,
            "equations": equations | spec.equations,
        }
    )


def _stock(spec: PlantSpec, name: str, node: Node) -> str:
    return node.stock if node.stock in spec.variables else f"{name}_stock"


def _check_node(spec: PlantSpec, name: str, node: Node, sides: Sides) -> None:
    if node.stock is None and not all(sides):
        raise PlantError(
            f"streams.{(sides[0] or sides[1])[0]}: no stream "
            f"{'leaves' if sides[0] else 'enters'} node {name!r}; check its spelling, or "
            "leave out `from` or `to` for the surroundings"
        )
    if node.stock is not None and spec.accounting is None:
        raise PlantError(f"nodes.{name}.stock: needs [accounting] with the samples' interval")
    if node.heat is not None:
        for stream in (s for side in sides for s in side if spec.streams[s].enthalpy is None):
            raise PlantError(f"streams.{stream}.enthalpy: is missing; the heat of {name} needs it")
        if node.stock is not None and node.enthalpy is None:
            raise PlantError(f"nodes.{name}.enthalpy: is missing; its heat and its stock need it")


def _balances(
    spec: PlantSpec, name: str, node: Node, sides: Sides, components: list[str]
) -> dict[str, str]:
    """What enters equals what leaves, plus the stock's gain over the interval."""

    def balance(carried: str, held: str, added: object = None) -> str:
        entering, leaving = ([f"{s} * {s}_{carried}" if carried else s for s in it] for it in sides)
        entering += [f"({added})"] * (added is not None)
        if node.stock is not None and spec.accounting:
            amount = f"{_stock(spec, name, node)}{held}"
            leaving.append(f"({amount} - previous({amount})) / {spec.accounting.interval!r}")
        return " = ".join(" + ".join(terms) or "0" for terms in (entering, leaving))

    balances = {name: balance("", "")}
    balances |= {f"{name}_{c}": balance(c, f" * {name}_{c}") for c in components}
    enthalpies = {spec.streams[s].enthalpy for side in sides for s in side}
    enthalpies |= {node.enthalpy} if node.stock is not None else set()
    # Where all carry the same enthalpy, its balance says no more than that of mass.
    if None not in enthalpies and (len(enthalpies) > 1 or node.heat is not None):
        balances[f"{name}_energy"] = balance("enthalpy", f" * ({node.enthalpy})", node.heat)
    return balances
