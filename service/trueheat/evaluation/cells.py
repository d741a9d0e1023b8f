"""A value as the text of a table's cell, alike in the terminal and in the report."""

from collections.abc import Iterable, Sequence
from html import escape

# Columns of ids and figures, which must not break across lines.
_UNBROKEN = ("From", "To", "Heats", "Now", "State", "Bias", "Period", "Reconciled")


def cell_text(cell: object) -> str:
    if cell is None:
        return "-"
    return f"{cell:.5g}" if isinstance(cell, float) else str(cell)


def html_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = ['<td class="whole">' if it in _UNBROKEN else "<td>" for it in headings]
    lines = [
        ('<tr class="ours">' if "trueheat" in row else "<tr>")
        + "".join(f"{tag}{escape(cell_text(it))}</td>" for tag, it in zip(cells, row, strict=True))
        + "</tr>"
        for row in rows
    ]
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    return (
        f'<div class="wide"><table><tr>{head}</tr>{"".join(lines)}</table></div>' if lines else ""
    )
