"""`trueheat.replay`: a history through the step, from Python."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from trueheat.engine.state import State, initial_state
from trueheat.engine.step import step
from trueheat.history.reading import Heats, as_input_errors, wanted_by
from trueheat.history.result_columns import given_columns, result_columns
from trueheat.model.errors import InputError
from trueheat.model.loading import load_plant
from trueheat.model.plant import Plant
from trueheat_connectors.tables import DateOrder, DecimalMark, Options, RowOrder, read_table

log = logging.getLogger("trueheat")


class Replay(dict[str, list[Any]]):
    """A list for each column, as `pandas.DataFrame` takes them, with an entry for each heat."""

    notes: list[str]
    """What was left out of the history, or assumed."""
    state: State
    """After the last heat, for `step` and `describe`."""


def replay(
    plant: Plant | str | os.PathLike[str],
    history: object,
    *,
    every: str | None = None,
    hold: str | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    timezone: str | None = None,
    sheet: str | None = None,
    order: Literal["oldest-first", "newest-first"] | None = None,
    missing: Sequence[str | float] = (),
    good: Sequence[str | int] = (),
    uncertain: Sequence[str | int] = (),
    header: str | None = None,
) -> Replay:
    """Run a path, a data frame, or a list of them through the estimator.

    The options are the flags of `trueheat replay`, and the columns those of `trueheat export`.
    Notes are also logged as warnings. Raises InputError or PlantError.

    >>> table = replay("flow-network", {"F1": [9.61, 9.7], "F2": [26.64, 26.5]})
    >>> table["id"], table["variables.F1.measured"]
    (['1', '2'], [9.61, 9.7])
    """
    loaded = plant if isinstance(plant, Plant) else load_plant(plant)
    try:
        choices = (
            None if decimal is None else DecimalMark(decimal),
            None if date_order is None else DateOrder(date_order),
            None if order is None else RowOrder(order),
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    options = Options(
        encoding, choices[0], choices[1], timezone, sheet, choices[2], _texts(missing), header,
        _texts(good), _texts(uncertain), every, hold,
    )  # fmt: skip
    parts = history if isinstance(history, list | tuple) else [history]
    if not parts:
        raise InputError("history: is empty; give a path, a data frame, or a list of them")
    sources = [Path(part) if isinstance(part, str | os.PathLike) else part for part in parts]
    with as_input_errors():
        table = read_table(sources, wanted_by(loaded.spec.variables, loaded.spec.columns), options)
    for note in table.notes:
        log.warning("%s", note)
    columns, state = Replay(), initial_state(loaded)
    for count, heat in enumerate(Heats(table)):
        state, result = step(loaded, state, heat)
        row = result_columns(result) | {"time": result.time} | given_columns(heat, {})
        columns |= {name: [None] * count for name in row if name not in columns}
        for name, column in columns.items():
            column.append(row.get(name))
    columns.notes, columns.state = table.notes, state
    return columns


def _texts(given: Sequence[str | float]) -> list[str]:
    return [given] if isinstance(given, str) else [str(each) for each in given]
