"""A group's M×P tables as Markdown, LaTeX and CSV."""

from collections.abc import Iterator
from itertools import product

from fraclap.experiment.report.escaping import csv_text, latex, markdown_table
from fraclap.experiment.report.groups import METRICS, TIME, Cell, Group, Place


def markdown_tables(group: Group) -> list[str]:
    return [f"### {title}\n\n{markdown_table(rows)}" for title, rows in _tables(group)]


def latex_tables(group: Group) -> list[str]:
    """They need no package."""
    tables = []
    for title, rows in _tables(group):
        header, *body = (" & ".join(map(latex, row)) + r" \\" for row in rows)
        caption = latex(f"{title} ({shortened(group.label)})")
        lines = [r"\begin{table}[htbp]", r"\centering", rf"\begin{{tabular}}{{r|{'r' * (len(rows[0]) - 1)}}}"]
        lines += [header, r"\hline", *body, r"\end{tabular}", rf"\caption{{{caption}}}", r"\end{table}"]
        tables.append("\n".join(lines))
    # LaTeX holds only so many floats at once.
    return [*tables, r"\clearpage"]


def csv_table(group: Group, metric: str) -> str:
    """The tables of all α, one below the other, with numbers and remarks in separate columns."""
    sizes = group.levels("P")
    has_spread = any(cell.spread(metric) is not None for cell in group.cells.values())
    spreads = [f"sd P={P}" for P in sizes if has_spread]
    rows: list[list[str | float | None]] = [["alpha", "M", *(f"P={P}" for P in sizes), *spreads, "notes"]]
    for alpha, M in product(group.levels("alpha"), group.levels("M")):
        cells = {P: group.cells.get(Place(alpha, M, P), Cell()) for P in sizes}
        numbers = [cell.mean(metric) for cell in cells.values()]
        numbers += [cell.spread(metric) for cell in cells.values() if has_spread]
        notes = "; ".join(f"P={P}: {note}" for P, cell in cells.items() for note in cell.notes(metric))
        rows.append([alpha, M, *numbers, notes])
    return csv_text(rows)


def shortened(label: str, length: int = 300) -> str:
    return label if len(label) <= length else label[: length - 3] + "..."


def _tables(group: Group) -> Iterator[tuple[str, list[list[str]]]]:
    sizes = group.levels("P")
    for metric, alpha in product(group.metrics(), group.levels("alpha")):
        rows = [["M", *(f"P = {P}" for P in sizes)]]
        for M in group.levels("M"):
            rows.append([M, *(_entry(group.cells.get(Place(alpha, M, P)), metric) for P in sizes)])
        yield f"{METRICS[metric]}, α = {alpha}", rows


def _entry(cell: Cell | None, metric: str) -> str:
    if cell is None:
        return "not run"
    mean, spread, notes = cell.mean(metric), cell.spread(metric), ", ".join(cell.notes(metric))
    if mean is None:
        return notes
    text = f"{mean:.2f}" if metric == TIME else f"{mean:.2e}"
    if spread is not None:
        text += f" ± {spread:.2f}" if metric == TIME else f" ± {spread:.1e}"
    return f"{text} ({notes})" if notes else text
