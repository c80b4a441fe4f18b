"""The tables of a sweep's report, as Markdown, LaTeX and CSV."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from fraclap.experiment.report.cells import EIGENVALUES, ERRORS_AND_TIME, ESTIMATED, TIME, Cell, bar_metrics
from fraclap.experiment.report.escaping import (
    csv_text,
    latex,
    latex_result,
    latex_setting,
    markdown_table,
    markdown_text,
)
from fraclap.experiment.report.groups import Group, as_number, shown
from fraclap.experiment.rounding import rounded, with_bar

_PAPERS_AXES = ["alpha", "M", "P"]
# What fits on a page of LaTeX's article class, in characters and in rows.
_PAGE_WIDTH, _PAGE_LENGTH = 78, 30


class Table(NamedTuple):
    """The first of the `rows` is the header, and the first `keys` columns hold settings."""

    title: str
    rows: list[list[str]]
    keys: int
    footnote: str


def markdown_tables(group: Group) -> list[str]:
    return [
        f"### {markdown_text(title)}\n\n{markdown_table(rows)}\n\n{footnote}".rstrip()
        for title, rows, _, footnote in _tables(group)
    ]


def latex_tables(group: Group) -> list[str]:
    """Returns the group's tables in LaTeX that needs no package, each in parts that fit a page."""
    tables = []
    for table in _tables(group):
        where = f" ({shortened(group.label)})" * bool(group.label)
        caption = latex(f"{table.title}{where}. Method: {shortened(group.method)}. {table.footnote}".rstrip())
        for header, *body in _pages(table):
            columns = "r" * table.keys + "|" * bool(table.keys) + "r" * (len(header) - table.keys)
            lines = [r"\begin{table}[htbp]", r"\centering\small\renewcommand{\arraystretch}{1.2}"]
            lines.append(rf"\begin{{tabular}}{{{columns}}}")
            lines += [" & ".join(map(latex_setting, header)) + r" \\", r"\hline"]
            for row in body:
                cells = [*map(latex_setting, row[: table.keys]), *map(latex_result, row[table.keys :])]
                lines.append(" & ".join(cells) + r" \\")
            tables.append("\n".join([*lines, r"\end{tabular}", rf"\caption{{{caption}}}", r"\end{table}"]))
            # LaTeX holds only so many floats at once.
            tables += [r"\clearpage"] * (len(tables) % 16 == 15)
    return [*tables, r"\clearpage"]


def _pages(table: Table) -> Iterator[list[list[str]]]:
    """Splits a table into parts that fit a page. Each repeats the header and the settings."""
    widths = [max(map(len, column)) + 4 for column in zip(*table.rows, strict=True)]
    keys, parts = list(range(table.keys)), [[table.keys]]
    for column in range(table.keys + 1, len(widths)):
        if sum(widths[each] for each in (*keys, *parts[-1], column)) > _PAGE_WIDTH:
            parts.append([])
        parts[-1].append(column)
    for part in parts:
        header, *body = ([row[column] for column in keys + part] for row in table.rows)
        yield from ([header, *body[top : top + _PAGE_LENGTH]] for top in range(0, len(body), _PAGE_LENGTH))


def csv_results(group: Group) -> str:
    """Returns a row for each cell, in which every quantity is followed by its error bars."""
    rows: list[dict[str, str | float | None]] = []
    for place, cell in group.cells.items():
        rows.append(dict(zip(group.axes, place, strict=True)) | {"seeds": len(cell.values(TIME))})
        for metric in group.metrics():
            rows[-1][metric] = cell.mean(metric)
            rows[-1] |= {name: cell.bars(metric).get(name) for name in bar_metrics(metric) if metric != TIME}
            rows[-1] |= {f"{metric}_sd": cell.spread(metric)} if group.over_seeds(metric) else {}
        rows[-1]["notes"] = "; ".join(cell.notes(TIME))
    return csv_text([list(rows[0]), *(list(row.values()) for row in rows)])


def csv_table(group: Group, metric: str) -> str:
    """Returns all layers of a table, one below the other, with numbers and remarks in separate columns."""
    leading, across = group.axes, None
    if set(group.axes) <= set(_PAPERS_AXES) and not group.scattered:
        # Scripts find the same columns whichever of these three were swept.
        *leading, across = _PAPERS_AXES
    elif len(group.axes) > 1 and not group.scattered:
        leading, across = [*group.axes[2:], group.axes[0]], group.axes[1]
    columns = {f"{across}={level}": (level,) for level in group.levels(across)} if across else {metric: ()}
    cells = group.cells_by([*leading, across] if across else leading)
    has_spread = any(cell.spread(metric) is not None for cell in cells.values())
    bars = bar_metrics(metric) if any(cell.bars(metric) for cell in cells.values()) else []
    # The bars come last, so that the columns of earlier releases keep their places.
    bar_columns = [f"{bar} {name}" if across else bar for bar in bars for name in columns]
    rows: list[list[str | float | None]] = [
        [*leading, *columns, *(f"sd {name}" for name in columns if has_spread), "notes", *bar_columns]
    ]
    for place in group.cells_by(leading):
        row = {name: cells.get(place + level, Cell()) for name, level in columns.items()}
        numbers = [cell.mean(metric) for cell in row.values()]
        numbers += [cell.spread(metric) for cell in row.values() if has_spread]
        notes = "; ".join(f"{name}: {note}" for name, cell in row.items() for note in cell.notes(metric))
        errors = [cell.bars(metric).get(bar) for bar in bars for cell in row.values()]
        rows.append([*place, *numbers, notes, *errors])
    return csv_text(rows)


def shortened(label: str, length: int = 300) -> str:
    return label if len(label) <= length else label[: length - 3] + "..."


def brief(level: str) -> str:
    """Returns a key's value, shortened for a heading or a legend."""
    number = as_number(level)
    return f"{number:.6g}" if math.isfinite(number) and not number.is_integer() else shortened(level, 60)


def _tables(group: Group) -> Iterator[Table]:
    if group.scattered or len(group.axes) < 2:
        yield from _listings(group)
        return
    down, across, *layered = group.axes
    for metric in group.metrics():
        over_seeds = group.over_seeds(metric)
        for layer in group.cells_by(layered):
            rows = [[shown(down), *(f"{shown(across)} = {brief(level)}" for level in group.levels(across))]]
            for level in group.levels(down):
                cells = (group.cells.get((level, other, *layer)) for other in group.levels(across))
                rows.append([brief(level), *(_entry(cell, metric, over_seeds) for cell in cells)])
            where = (f", {shown(key)} = {brief(level)}" for key, level in zip(layered, layer, strict=True))
            yield Table(group.heading(metric) + "".join(where), rows, 1, _footnote(group, [metric]))


def _listings(group: Group) -> Iterator[Table]:
    """Yields tables of cells in rows and metrics in columns. The cells of a search come best first."""
    cells = list(group.cells.items())
    if group.scattered:
        cells.sort(key=lambda item: _objective(item[1]))
    for title, kind in (("Eigenvalues", EIGENVALUES), ("Time and errors", ERRORS_AND_TIME)):
        if metrics := {name: group.over_seeds(name) for name in group.metrics() if name in kind}:
            rows = [[*map(shown, group.axes), *map(group.heading, metrics)]]
            for place, cell in cells:
                rows.append([*map(brief, place), *(_entry(cell, *metric) for metric in metrics.items())])
            yield Table(title, rows, len(group.axes), _footnote(group, list(metrics)))


def _objective(cell: Cell) -> float:
    return next((mean for mean in map(cell.mean, ("rel_l2", ESTIMATED)) if mean is not None), math.inf)


def _footnote(group: Group, metrics: list[str]) -> str:
    """Says what the error bars in a table are."""
    headings = defaultdict(list)
    for metric in metrics:
        headings[group.bar_meaning(metric)].append(group.heading(metric))
    return " ".join(
        f"{'Entries' if len(names) == len(metrics) else ' / '.join(names)}: {meaning}."
        for meaning, names in headings.items()
        if meaning
    )


def _entry(cell: Cell | None, metric: str, over_seeds: bool) -> str:
    if cell is None:
        return "not run"
    mean, remarks = cell.mean(metric), cell.notes(metric)
    if mean is None:
        return ", ".join(remarks)
    bar, scientific = cell.plus_minus(metric, over_seeds), metric != TIME and metric not in EIGENVALUES
    text = with_bar(mean, bar, scientific, digits=8 if metric in EIGENVALUES else 3)
    if interval := cell.interval(metric, over_seeds):
        half_width = max((interval[1] - interval[0]) / 2, bar or 0)
        text = rounded(mean, half_width, scientific) if bar is None else text
        remarks.insert(0, " to ".join(rounded(end, half_width, scientific) for end in interval))
    return f"{text} ({', '.join(remarks)})" if remarks else text
