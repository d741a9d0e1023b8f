"""The argument and the options that every command takes which reads history files."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from trueheat_connectors.tables import DateOrder, DecimalMark, Options, RowOrder

FilesArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE", help="Past heats, in one file or several: text, workbooks, Parquet or JSON."
    ),
]

# By field of `Options`: the type, the name of the value, and the help.
_OPTIONS: dict[str, tuple[Any, str | None, str]] = {
    "every": (str, "TIME", "Make samples of this length, such as 1min, from logged changes."),
    "hold": (str, "TIME", "How long --every holds a value. Else 1h."),
    "encoding": (str, "NAME", "Its code page, such as cp1251."),
    "decimal": (DecimalMark, None, "Its decimal mark."),
    "date_order": (DateOrder, None, "How to read 01/02/03."),
    "timezone": (str, "ZONE", "Such as Europe/Berlin or +01:00. Else UTC."),
    "sheet": (str, "NAME", "Read only this sheet of a workbook."),
    "order": (RowOrder, None, "Of rows that have no times."),
    "missing": (list[str], "TEXT", "A cell that means no reading. Repeatable."),
    "good": (list[str], "CODE", "A quality code that is good. Repeatable; others are bad."),
    "uncertain": (list[str], "CODE", "A quality code that is uncertain. Repeatable."),
    "header": (str, "NAMES", "For a file without a header, such as time,feed,temp."),
}


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of its argument `options`."""

    @wraps(command)
    def run(**arguments: Any) -> None:
        options = Options(**{name: arguments.pop(name, None) for name in _OPTIONS})
        command(**arguments, options=options)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    parameters = own + [_flag(name, *description) for name, description in _OPTIONS.items()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def flags_of(options: Options) -> list[str]:
    """The words of a command line that gives these options."""
    words = []
    for name in _OPTIONS:
        given = getattr(options, name) or []
        for value in [given] if isinstance(given, str) else given:
            words += ["--" + name.replace("_", "-"), str(value)]
    return words


def _flag(name: str, kind: Any, metavar: str | None, help: str) -> inspect.Parameter:
    flag = "--" + name.replace("_", "-")
    option = typer.Option(flag, help=help, metavar=metavar, rich_help_panel="Reading the files")
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )
