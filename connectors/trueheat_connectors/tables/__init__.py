"""History as historians, loggers and spreadsheets export it.

`reader` runs the stages, which have a folder each: `cells`, `layout`, `records` and `heats`.
"""

from trueheat_connectors.tables.heats.record import Record, Table
from trueheat_connectors.tables.profile import ColumnProfile, Profile, profile_columns
from trueheat_connectors.tables.reader import read_table
from trueheat_connectors.tables.request import (
    DateOrder,
    DecimalMark,
    Options,
    Progress,
    RowOrder,
    Source,
    TableError,
    Wanted,
)
from trueheat_connectors.tables.text import safe_cell

__all__ = [
    "ColumnProfile",
    "DateOrder",
    "DecimalMark",
    "Options",
    "Profile",
    "Progress",
    "Record",
    "RowOrder",
    "Source",
    "Table",
    "TableError",
    "Wanted",
    "profile_columns",
    "read_table",
    "safe_cell",
]
