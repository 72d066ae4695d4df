"""Plain-text tables."""

from collections.abc import Mapping, Sequence


def table(heading: Sequence[str], rows: Sequence[Sequence[str]], align: str) -> str:
    """``align`` has ``<`` or ``>`` for each column."""
    widths = [max(len(row[column]) for row in (heading, *rows)) for column in range(len(heading))]
    lines = [heading, ["-" * width for width in widths], *rows]
    return "\n".join(
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(line, align, widths, strict=True)
        ).rstrip()
        for line in lines
    )


def score_table(scores: Mapping[str, Mapping[str, float]]) -> str:
    """A row for each headline metric, and for each data set a mean and a spread."""
    keys = dict.fromkeys(key for values in scores.values() for key in values if "/" not in key)
    heading = ["metric", *(cell for name in scores for cell in (name, "spread"))]
    rows = [
        [key, *(_number(values.get(name)) for values in scores.values() for name in (key, f"spread/{key}"))]
        for key in keys
    ]
    return table(heading, rows, "<" + ">" * (len(heading) - 1))


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}"


def figure_table(title: str, rows: Mapping[str, Mapping[str, float]]) -> str:
    """Named rows of named figures, each to three digits or as a whole number."""
    keys = list(dict.fromkeys(key for row in rows.values() for key in row))
    cells = [[name, *(figure(row.get(key)) for key in keys)] for name, row in rows.items()]
    return table([title, *keys], cells, "<" + ">" * len(keys))


def figure(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
