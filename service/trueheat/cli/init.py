"""`trueheat init`: draft a plant file from a newcomer's own history."""

import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from trueheat.cli import history
from trueheat.cli.failure import one_line_errors
from trueheat.cli.file_options import FilesArgument, flags_of, with_file_options
from trueheat.cli.terminal import check_target, print_table
from trueheat.history.drafting.writing import draft_alone, draft_from
from trueheat.model.errors import InputError
from trueheat.model.loading import load_plant, reference_to
from trueheat_connectors.tables import profile_columns


@with_file_options
def init(
    files: FilesArgument,
    plant: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A bundled plant or a plant file to fit the columns to."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", show_default="named after FILE, if it is new"
        ),
    ] = None,
    *,
    options: history.FileOptions,
) -> None:
    """Draft a plant file for your own history, and list what it still needs."""
    with one_line_errors():
        base = None if plant is None else load_plant(plant)
        target = output or Path(f"{files[0].name.partition('.')[0] or 'plant'}.toml")
        check_target(target, *files, Path(plant or ""))
        if output is None and target.exists():
            raise InputError(f"{target}: exists; give it as --output to replace it")
        with history.reading() as progress:
            profile = profile_columns(files, options, progress)
        name = re.sub(r"[^A-Za-z0-9_.-]+", "-", target.stem).strip("_.-")[:64] or "plant"
        if base is None or plant is None:
            draft = draft_alone(name, profile)
        else:
            draft = draft_from(name, reference_to(plant, target), base, profile)
        target.write_text(draft.text, encoding="utf-8")
    print(f"Wrote {target}, with {len(draft.found)} of the {len(profile.columns)} columns.")
    print_table(("variable", "column", "guessed"), ([*map(_printable, row)] for row in draft.found))
    if draft.missing:
        print("\nStill missing:", *map(_printable, draft.missing), sep="\n- ")
    line = ["trueheat", "replay", target, *files, *flags_of(options), "--report", "report.html"]
    print(f"\nThen run: {shlex.join(map(str, line))}")


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)
