"""A plant as a picture: balances, and the streams or variables that join them."""

import re
from collections.abc import Iterable

import numpy as np
from pydantic import BaseModel, Field

from trueheat.evaluation.labels import Labels, spelt_out
from trueheat.model.file.schema import Node as StatedNode
from trueheat.model.plant import Plant

_NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*")
_RATE = "derivatives."
# With more lines than this, a model that is mostly unmeasured is drawn by its equipment.
_MOST_LINES = 400


class Node(BaseModel):
    name: str = Field(description="A node of [streams], an equation, or derivatives.NAME")
    label: str
    equations: list[str] = Field(description="Those that it stands for")
    stock: str | None = Field(default=None, description="The variable for what it holds")
    carries: list[str] = Field(default=[], description="The variables of its stock and its heat")


class Link(BaseModel):
    """A stream from one node to another, or a variable with the balances that it is in."""

    name: str
    label: str
    sources: list[str] = Field(description="Nodes that it leaves, or balances that work it out")
    targets: list[str] = Field(description="Nodes that it enters, or balances that use it")
    carries: list[str] = Field(default=[], description="A stream's components and state")


class Flowsheet(BaseModel):
    has_streams: bool = Field(description="The plant file has [streams]")
    nodes: list[Node]
    links: list[Link]


def flowsheet(plant: Plant, *, balances: bool = False) -> Flowsheet:
    """By the file's streams, unless it has none or its `balances` are asked for."""
    labels, streams = Labels(plant), plant.spec.streams
    draw = _of_streams if streams and not balances else _of_balances
    nodes, links = draw(plant, labels)
    return Flowsheet(has_streams=bool(streams), nodes=nodes, links=links)


def _of_streams(plant: Plant, labels: Labels) -> tuple[list[Node], list[Link]]:
    streams = plant.spec.streams
    components = list(dict.fromkeys(it for stream in streams.values() for it in stream.components))

    def carried(name: str, *formulas: float | str | None) -> list[str]:
        own = [f"{name}_{it}" for it in components if f"{name}_{it}" in plant.spec.variables]
        return own + sorted({it for formula in formulas for it in _variables_in(plant, formula)})

    def node(name: str) -> Node:
        stated = plant.spec.nodes.get(name, StatedNode())
        balances = [name, *(f"{name}_{it}" for it in (*components, "energy"))]
        stock = stated.stock if stated.stock in plant.spec.variables else f"{name}_stock"
        return Node(
            name=name,
            label=stated.description or spelt_out(name),
            equations=[it for it in balances if it in plant.spec.equations],
            stock=None if stated.stock is None else stock,
            carries=carried(name, stated.stock, stated.heat),
        )

    links = [
        Link(
            name=name,
            label=labels.of(name),
            sources=[stream.source] if stream.source is not None else [],
            targets=[stream.to] if stream.to is not None else [],
            carries=carried(name, stream.enthalpy),
        )
        for name, stream in streams.items()
    ]
    names = dict.fromkeys(name for link in links for name in (*link.sources, *link.targets))
    return list(map(node, names)), links


def _of_balances(plant: Plant, labels: Labels) -> tuple[list[Node], list[Link]]:
    """What goes into the plant stands before the balances, and what they give stands after."""
    spec, balances = plant.spec, plant.balances
    nodes = [_node(name) for name in balances.equations]
    within = {
        name: [balances.equations[row] for row in balances.equations_with(i)]
        for i, name in enumerate(balances.names[: balances.count])
    }
    givers = _givers(plant, within)
    for state, derivative in spec.derivatives.items():
        if used := _variables_in(plant, derivative.rate):
            givers[state] = node = _RATE + state
            nodes.append(Node(name=node, label=f"{labels.of(state)}: change", equations=[]))
            for name in {state} | used:
                within[name].append(node)
    links = [
        Link(
            name=name,
            label=labels.of(name),
            sources=[givers[name]] if name in givers else [],
            targets=[node for node in its if node != givers.get(name)],
        )
        for name, its in within.items()
        if its
    ]
    read = [it for it in links if spec.variables[it.name].measured or it.name in spec.setpoints]
    if sum(map(len, within.values())) > _MOST_LINES and 0 < len(read) < len(links) / 2:
        return _by_first_word(nodes, read)
    return nodes, links


def _node(name: str) -> Node:
    return Node(name=name, label=spelt_out(name), equations=[name])


def _by_first_word(nodes: list[Node], read: list[Link]) -> tuple[list[Node], list[Link]]:
    """One node for the equations whose names begin alike, such as boiler_*, with its sensors."""
    group = {node.name: node.name.partition("_")[0] for node in nodes}
    links = []
    for link in read:
        sources = [group[name] for name in link.sources]
        targets = [it for it in dict.fromkeys(map(group.get, link.targets)) if it not in sources]
        links.append(link.model_copy(update={"sources": sources, "targets": targets}))
    merged = {
        name: Node(name=name, label=spelt_out(name), equations=[])
        for link in links
        for name in (*link.sources, *link.targets)
    }
    for node in (node for node in nodes if group[node.name] in merged):
        merged[group[node.name]].equations += node.equations
    return list(merged.values()), links


def _givers(plant: Plant, within: dict[str, list[str]]) -> dict[str, str]:
    """For as many balances as can have one, the variable that it works out.

    The matching prefers what is not measured, then the outputs, then what the file names last.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    spec, equations = plant.spec, plant.balances.equations
    if not equations:
        return {}
    given = {*spec.derivatives, *(name for name, it in spec.setpoints.items() if it.always)}
    given.update(spec.objective.given if spec.objective else ())
    names = [name for name in within if name not in given and not spec.variables[name].exact]
    row_of, count = {name: row for row, name in enumerate(equations)}, len(names)
    # A dear column of its own lets each balance go without.
    entries = [(10.0 * len(equations), row, count + row) for row in row_of.values()]
    for column, name in enumerate(names):
        cost = 3 if name in plant.outputs else 5 if spec.variables[name].measured else 2
        entries += [(cost - column / count, row_of[node], column) for node in within[name]]
    costs, rows, columns = np.array(entries).T
    matrix = csr_array((costs, (rows.astype(np.int32), columns.astype(np.int32))))
    pairs = zip(*min_weight_full_bipartite_matching(matrix), strict=True)
    return {names[column]: equations[row] for row, column in pairs if column < count}


def _variables_in(plant: Plant, formula: float | str | None) -> set[str]:
    expressions = plant.spec.expressions
    seen: set[str] = set()
    waiting: Iterable[str] = _NAME.findall(formula) if isinstance(formula, str) else ()
    while fresh := set(waiting) - seen:
        seen |= fresh
        waiting = [n for it in fresh & expressions.keys() for n in _NAME.findall(expressions[it])]
    return seen & plant.spec.variables.keys()
