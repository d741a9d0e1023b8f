"""Flow networks: streams between nodes become variables and balances."""

from trueheat.model.errors import PlantError
from trueheat.model.file.schema import Equation, PlantSpec, Variable

_STREAM_KEYS = {"source", "to", "components"}


def expand_streams(spec: PlantSpec) -> PlantSpec:
    """Add a variable per stream and component, and a balance per node and component.

    A stream's component `c` becomes the variable `<stream>_c`. A stream that does not list a
    component carries an unmeasured amount of it.
    """
    if not spec.streams:
        return spec
    components = list(dict.fromkeys(c for s in spec.streams.values() for c in s.components))
    variables: dict[str, Variable] = {}
    nodes: dict[str, tuple[list[str], list[str]]] = {}
    for name, stream in spec.streams.items():
        if stream.source == stream.to:
            raise PlantError(f"streams.{name}: needs `from`, `to` or both, and they must differ")
        own = {name: Variable(**stream.model_dump(exclude=_STREAM_KEYS, exclude_unset=True))}
        own |= {f"{name}_{c}": stream.components.get(c, Variable()) for c in components}
        if taken := [key for key in own if key in variables or key in spec.variables]:
            raise PlantError(f"streams.{name}: {taken[0]!r} is already a variable; rename one")
        variables |= own
        for side, node in enumerate((stream.to, stream.source)):
            if node is not None:
                nodes.setdefault(node, ([], []))[side].append(name)
    equations: dict[str, Equation] = {}
    for node, sides in nodes.items():
        if not all(sides):
            raise PlantError(
                f"streams.{(sides[0] or sides[1])[0]}: no stream "
                f"{'leaves' if sides[0] else 'enters'} node {node!r}; check its spelling, or "
                "leave out `from` or `to` for the surroundings"
            )
        for component in (None, *components):
            key = f"{node}_{component}" if component else node
            if key in equations or key in spec.equations:
                raise PlantError(f"equations.{key}: also the balance of a node; rename one")
            sums = (
                " + ".join(f"{s} * {s}_{component}" if component else s for s in side)
                for side in sides
            )
            equations[key] = Equation(equation=" = ".join(sums))
    return spec.model_copy(
        update={"variables": variables | spec.variables, "equations": equations | spec.equations}
    )
