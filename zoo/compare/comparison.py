"""Rankings as tables: for the terminal, and as Markdown, LaTeX and CSV."""

from collections.abc import Sequence
from dataclasses import fields
from statistics import fmean
from typing import NamedTuple

from zoo.compare import markup
from zoo.compare.columns import explain
from zoo.compare.ranking import Ranking, Row
from zoo.compare.runs import Setting
from zoo.compare.statistics import LEVEL, Lead, spread, summary
from zoo.compare.table import figure, table
from zoo.compare.variants import UNKNOWN

FORMAT_VERSION = 1
"""Of the CSV file."""

LEGEND = (
    "Errors are the mean ± the standard deviation over seeds; lower is better. A row leads the next if "
    f"p < {LEVEL} in a t-test over both seeds and test subjects, which pairs the rows on the same clips. "
    "Where they cannot be paired, it is Welch's t-test over seeds only, which holds for these clips alone. "
    "With one seed of a trained entry, a lead is unknown."
)

_MAIN_METRICS = (
    "sip_deg",
    "limb_direction_deg",
    "angle_deg",
    "position_cm",
    "mpjpe_mm",
    "mpjpe_imu_related_mm",
)


class Table(NamedTuple):
    heading: list[str]
    rows: list[list[str]]
    align: str


def ranked_table(ranking: Ranking, top: int | None = None) -> Table:
    """The recipe and the training data have columns only where rows differ in them."""
    rows, known = ranking.rows[:top], ranking.metrics()
    columns = [("#", ">", [str(place + 1) for place in range(len(rows))])]
    columns.append(("entry", "<", [row.label for row in rows]))
    for name, values in _origins(ranking).items():
        columns += [(name, "<", values[:top])] if _varied(values) else []
    columns.append(("seeds", ">", [str(len(row.seeds)) for row in rows]))
    for key in dict.fromkeys([ranking.metric, *(key for key in _MAIN_METRICS if key in known)]):
        columns.append((key, ">", [_score(row, key) for row in rows]))
    columns.append(("parameters", ">", ["" if r.parameters is None else f"{r.parameters:,}" for r in rows]))
    training, speed = units(ranking)
    times = [row.train_seconds for row in rows]
    columns.append((f"train {training}", ">", [figure(time and round(time, 2)) for time in times]))
    columns.append((f"frames/{speed}", ">", [figure(row.frames_per_second) for row in rows]))
    leads = [_lead(ranking, place) for place in range(len(rows))]
    columns += [("leads the next", "<", leads)] if any(leads) else []
    heading, sides, cells = zip(*columns, strict=True)
    return Table(list(heading), [list(row) for row in zip(*cells, strict=True)], "".join(sides))


def glossary(rankings: Sequence[Ranking], brief: bool = False) -> dict[str, str]:
    """What the tables' columns mean, by heading. ``brief`` gives a few words on the less obvious ones."""
    headings = dict.fromkeys(name for ranking in rankings for name in ranked_table(ranking).heading)
    return {name: meaning for name in headings if (meaning := explain(name, brief))}


def units(ranking: Ranking) -> list[str]:
    """Of the training time, and of the time in the speed."""
    return ["core-s" if cores else "s" for cores in (ranking.train_on_cores, ranking.speed_on_cores)]


def full_labels(ranking: Ranking) -> list[str]:
    """The rows' names with their places, for where the table's other columns are not at hand."""
    varied = [values for values in _origins(ranking).values() if _varied(values)]
    return [
        ", ".join([f"{place + 1}. {row.label}", *(values[place] for values in varied if values[place])])
        for place, row in enumerate(ranking.rows)
    ]


def remarks(ranking: Ranking) -> list[str]:
    """Sentences that belong under the table."""
    seeds = [seed for row in ranking.rows for seed in row.seeds]
    descriptions = sorted({seed.test.about for seed in seeds} - {""})
    words = [f"Tested on {'; or '.join(descriptions)}."] if descriptions else []
    for name, values in _origins(ranking).items():
        if _varied(values):
            words.append(f"The rows differ in {'recipe' if name == 'recipe' else 'training data'}.")
        elif known := set(values) - {"", UNKNOWN}:
            words.append(f"{name.capitalize()} {known.pop()}{', where known' if UNKNOWN in values else ''}.")
    paired = [place for place in range(len(ranking.rows) - 1) if ranking.lead(place).paired is not None]
    if paired:
        subjects = ranking.rows[paired[0]].seeds[0].test.subjects[ranking.metric]
        words.append(f"Leads are paired on {len(subjects)} test subjects, unless marked as seeds only.")
    if any(row.variant.outside for row in ranking.rows):
        words.append(
            "Outside predictions were made by other code and only scored here, so nothing checks what that "
            "code was trained on or given."
        )
    if ranking.repeats:
        words.append(f"Not counted: {ranking.repeats} earlier result(s) of the same settings and seed.")
    if ranking.unranked:
        words.append(f"Not ranked, for lack of {ranking.metric}: runs of {', '.join(ranking.unranked)}.")
    for label, row in zip(full_labels(ranking), ranking.rows, strict=True):
        if any(seed.test.seen_subjects for seed in row.seeds):
            words.append(f"Row {label} has seen some of these subjects in training or validation.")
    return words


def as_text(rankings: Sequence[Ranking], notes: Sequence[str], top: int) -> str:
    blocks = []
    for ranking in rankings:
        heading, rows, align = ranked_table(ranking, top)
        lines = table([*map(markup.one_line, heading)], [[*map(markup.one_line, row)] for row in rows], align)
        more = [f"{len(ranking.rows) - top} more row(s) are in the files."] if ranking.rows[top:] else []
        under = markup.one_line(" ".join([*more, *remarks(ranking)]))
        blocks += [markup.one_line(ranking.title), lines, under]
    blocks.append("\n".join(f"{name}: {meaning}" for name, meaning in glossary(rankings, brief=True).items()))
    return "\n\n".join([*filter(None, blocks), "\n".join([LEGEND, *map(markup.one_line, notes)])])


def as_markdown(rankings: Sequence[Ranking], notes: Sequence[str]) -> str:
    blocks = []
    for ranking in rankings:
        blocks += [f"## {markup.markdown_text(ranking.title)}", markup.as_markdown(*ranked_table(ranking))]
        blocks.append(markup.markdown_text(" ".join(remarks(ranking))))
    meanings = glossary(rankings, brief=True).items()
    blocks.append("\n".join(f"- {markup.markdown_text(f'{name}: {meaning}')}" for name, meaning in meanings))
    return "\n\n".join([*filter(None, blocks), markup.markdown_text(" ".join([LEGEND, *notes]))]) + "\n"


def as_latex(rankings: Sequence[Ranking]) -> str:
    """A ``table`` for each ranking, to be ``\\input``."""
    lines = [r"% Needs \usepackage{booktabs,graphicx}."]
    for ranking in rankings:
        caption = markup.latex_text(" ".join([f"{ranking.title}.", *remarks(ranking), LEGEND]))
        lines += [
            "",
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{caption}}}\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        ]
        lines += [markup.as_latex(*ranked_table(ranking)) + "}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def as_csv(rankings: Sequence[Ranking]) -> str:
    """All rankings in one table of plain numbers, with every metric."""
    metrics = list(dict.fromkeys(key for ranking in rankings for key in ranking.metrics()))
    settings = [field.name for field in fields(Setting) if field.name not in ("sensors", "simulator")]
    heading = ["format_version", *settings, "ranked_by", "rank", "model"]
    heading += ["label", "recipe", "trained_on", "seeds"]
    heading += [name for key in metrics for name in (key, f"{key}_std")]
    heading += ["parameters", "train_time", "train_time_unit", "speed", "speed_unit", "lead_p", "runs"]
    heading += ["sensors", "predictions", "partial_metrics"]  # columns are only ever added, at the end
    heading += ["simulator", "lead_p_paired"]
    lines = []
    for ranking in rankings:
        training, speed = units(ranking)
        for place, row in enumerate(ranking.rows):
            line = [FORMAT_VERSION, *(getattr(ranking.setting, key) for key in settings)]
            line += [ranking.metric, place + 1]
            line += [row.variant.entry, row.label, row.variant.recipe, row.variant.trained_on, len(row.seeds)]
            line += [number for key in metrics for number in _statistics(row, key)]
            line += [row.parameters, row.train_seconds, training, row.frames_per_second, f"frames/{speed}"]
            lead = ranking.lead(place) if place + 1 < len(ranking.rows) else Lead(None, None)
            line.append(lead.seeds_only)
            line += [" ".join(seed.run.id for seed in row.seeds), ranking.setting.sensors]
            line.append("outside" if row.variant.outside else "")
            line.append(" ".join(f"{key}:{len(row.values(key))}" for key in metrics if _partial(row, key)))
            lines.append([*line, ranking.setting.simulator, lead.paired])
    return markup.as_csv(heading, lines)


def _partial(row: Row, key: str) -> bool:
    """Whether only some seeds have the metric, as when the others are older than it."""
    return 0 < len(row.values(key)) < len(row.seeds)


def _score(row: Row, key: str) -> str:
    values = row.values(key)
    return summary(values) + (f" ({len(values)} of {len(row.seeds)} seeds)" if _partial(row, key) else "")


def _origins(ranking: Ranking) -> dict[str, list[str]]:
    variants = [row.variant for row in ranking.rows]
    return {"recipe": [one.recipe for one in variants], "trained on": [one.trained_on for one in variants]}


def _varied(values: Sequence[str]) -> bool:
    return len(set(values) - {"", UNKNOWN}) > 1


def _lead(ranking: Ranking, place: int) -> str:
    return str(ranking.lead(place)) if place + 1 < len(ranking.rows) else ""


def _statistics(row: Row, key: str) -> tuple[float | None, float | None]:
    values = row.values(key)
    return (fmean(values), spread(values)) if values else (None, None)
