"""All that a unit remembers from one event to the next."""

from dataclasses import dataclass, field
from functools import cached_property

from pydantic import TypeAdapter

from trueheat.control.charge.sensitivity import Basis
from trueheat.control.dynamic.loop_memory import LoopMemory
from trueheat.control.economic.memory import OptimiserMemory
from trueheat.engine.declarations import Declared, declared
from trueheat.engine.journal import Journal
from trueheat.engine.outages import OutOfService
from trueheat.engine.standing_aims import Standing
from trueheat.estimation.tracker import Tracker, new_tracker
from trueheat.model.plant import Plant

FORMAT = 1


@dataclass(frozen=True)
class Pending:
    """What a charge passes on to its heat."""

    values: dict[str, float | str]
    aims: dict[str, float]


@dataclass(frozen=True)
class Shelved:
    """What a unit knew under a plant file whose successor dropped some of it."""

    declared: Declared
    tracker: Tracker
    aims: dict[str, float]
    outages: dict[str, OutOfService]


@dataclass(frozen=True)
class Lineage:
    """The names and units of the state's numbers, and what earlier plant files have left.

    The journal's checkpoints below the number `since` were made under an earlier file.
    """

    declared: Declared
    shelf: tuple[Shelved, ...] = ()
    since: int = 0

    @cached_property
    def text(self) -> str:
        return LINEAGE.dump_json(self).decode()


LINEAGE = TypeAdapter(Lineage)


@dataclass(frozen=True)
class Head:
    """`sequence` counts advice, and `lessons` the events that could move the parameters."""

    format: int
    model: str
    sequence: int = 0
    lessons: int = 0
    pending: dict[str, Pending] = field(default_factory=dict)
    basis: Basis | None = None
    standing: Standing = field(default_factory=Standing)
    loops: dict[str, LoopMemory] = field(default_factory=dict)
    optimiser: OptimiserMemory | None = None
    outages: dict[str, OutOfService] = field(default_factory=dict)
    lineage: Lineage | None = None


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """All that a unit remembers. Opaque and immutable: pass it from one `step` to the next."""

    head: Head
    tracker: Tracker
    journal: Journal = ()


def initial_state(plant: Plant) -> State:
    """The state of a unit that has seen no heat."""
    head = Head(FORMAT, plant.version, lineage=Lineage(declared(plant)))
    return State(head, new_tracker(plant))
