"""What the commands that work on a plant file share: arguments, progress bars and tables."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from trueheat.evaluation.cells import cell_text
from trueheat.model.errors import InputError
from trueheat.model.file.bundled import bundled_plants

Item = TypeVar("Item")


PlantArgument = Annotated[
    str,
    typer.Argument(metavar="PLANT", help=f"A plant file, or one of {', '.join(bundled_plants())}."),
]


def progress_bar() -> Progress:
    """On standard error, and only in a terminal."""
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )


def tracked(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    with progress_bar() as progress:
        yield from progress.track(items, total=total, description=description)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain columns, never cut short and never read as markup. Prints nothing without rows."""
    lines = [[cell_text(cell) for cell in row] for row in rows]
    if not lines:
        return
    widths = [max(map(len, column)) for column in zip(headings, *lines, strict=True)]
    print()
    for line in (headings, *lines):
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def check_target(target: Path, *sources: Path) -> None:
    """Refuse before the long work a file that cannot be written, or that is one being read."""
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"{target}: cannot be written; name a file in a folder that exists")
    if target.exists() and any(source.exists() and target.samefile(source) for source in sources):
        raise InputError(f"{target}: is also an input; name another file")
