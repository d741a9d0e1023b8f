"""A value as the text of a table's cell, alike in the terminal and in the report."""


def cell_text(cell: object) -> str:
    if cell is None:
        return "-"
    return f"{cell:.5g}" if isinstance(cell, float) else str(cell)
