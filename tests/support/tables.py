"""A small history, and ways to save and read it."""

from datetime import UTC, datetime
from textwrap import dedent

import openpyxl

from trueheat_connectors.tables import Options, Wanted, read_table

NUMBERS = {"hot_metal": "t", "oxygen": "Nm3", "end_c": "%"}

CLEAN = """\
id,time,hot_metal,oxygen,end_c,grade
H1,2026-01-05T10:40:00,263.7,13740.5,0.06,Güte A
H2,2026-01-13T14:05:00,264.125,14002,,B
H3,2026-02-01T00:15:00,259,13500,0.045,B
"""

EXPECTED = [
    (id, datetime(2026, *time, tzinfo=UTC), dict(zip([*NUMBERS, "grade"], values, strict=True)))
    for id, time, values in [
        ("H1", (1, 5, 10, 40), (263.7, 13740.5, 0.06, "Güte A")),
        ("H2", (1, 13, 14, 5), (264.125, 14002, None, "B")),
        ("H3", (2, 1, 0, 15), (259, 13500, 0.045, "B")),
    ]
]


def read(folder, content, *, sources=None, numbers=NUMBERS, **options):
    """The table in `content`: text, bytes or a workbook."""
    path = folder / "heats.csv"
    if isinstance(content, openpyxl.Workbook):
        content.save(path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    wanted = Wanted(numbers, frozenset({"grade"}), sources or {})
    return read_table([path], wanted, Options(**options))


MIXER = {"feed": "t/h", "product": "t/h", "temp": "°C"}
MIXED = [
    (datetime(2026, 3, 13, hour, tzinfo=UTC), dict(zip(MIXER, values, strict=True)))
    for hour, *values in [(10, 41.2, 41.0, 63.5), (11, 42.7, None, 64.1), (12, 40.3, 40.1, 62.8)]
]


def read_mixer(folder, *contents, sources=None, **options):
    """Of files that are given as text, or as a name and text or bytes."""
    paths = []
    for number, content in enumerate(contents, 1):
        name, content = content if isinstance(content, tuple) else (f"part{number}.csv", content)
        paths.append(folder / name)
        paths[-1].write_bytes(dedent(content).encode() if isinstance(content, str) else content)
    return read_table(paths, Wanted(MIXER, sources=sources or {}), Options(**options))


def samples(table):
    return [(record.time, record.values) for record in table]


def heats(table):
    return [(record.id, record.time, record.values) for record in table]


def column(table, name):
    return [record.values[name] for record in table]
