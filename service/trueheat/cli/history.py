"""Read history files for a command: with a progress bar, and with the notes on stderr."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import Progress as Bar

from trueheat.history.reading import Heats, as_input_errors, wanted_by
from trueheat.model.plant import Plant
from trueheat_connectors.tables import Options, Progress, Table, Wanted, read_table

FileOptions = Options


def read_heats(plant: Plant, files: Path | Sequence[Path], options: Options | None = None) -> Heats:
    """Check the whole history, say on stderr what it leaves out, and give its heats.

    Memory stays flat however long the files are and in whatever order. Raises `InputError`.
    """
    wanted = wanted_by(plant.spec.variables, plant.spec.columns)
    paths = [files] if isinstance(files, Path) else files
    return Heats(read_history(wanted, paths, options or Options()))


def read_history(wanted: Wanted, files: Sequence[Path], options: Options) -> Table:
    with reading() as progress:
        table = read_table(files, wanted, options, progress)
    print_notes(table.notes, files)
    return table


@contextmanager
def reading() -> Iterator[Progress]:
    """A bar on standard error, if that is a terminal."""
    bar = Bar(
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )
    task = bar.add_task("Opening", total=1)
    with as_input_errors(), bar:
        yield lambda doing, share: bar.update(task, description=doing, completed=share)


def print_notes(notes: Sequence[str], files: Sequence[Path]) -> None:
    place = f"{files[0].name}: " if len(files) == 1 else ""
    for note in notes:
        print(f"note: {place}{note}", file=sys.stderr)


def label(files: Sequence[Path]) -> str:
    return files[0].name + (f" and {len(files) - 1} more" if len(files) > 1 else "")
