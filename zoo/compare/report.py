"""Rankings as one HTML page, which has no script and loads nothing."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from statistics import fmean

from zoo.compare.columns import explain
from zoo.compare.comparison import LEGEND, full_labels, glossary, ranked_table, remarks
from zoo.compare.cost_plot import colour, cost_plot
from zoo.compare.ranking import Ranking

MAX_DRAWN_ROWS = 20
MAX_DRAWN_RANKINGS = 12

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def as_html(rankings: Sequence[Ranking], notes: Sequence[str], viewers: Mapping[int, str]) -> str:
    """``viewers`` names the files beside the page that show rankings in motion, by the ranking's index."""
    style = (files(__package__) / "report.css").read_text("utf-8")
    links = (f'<li><a href="#r{n}">{escape(ranking.title)}</a></li>' for n, ranking in enumerate(rankings))
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,">\n<title>imu-zoo: comparison</title>\n<style>\n{style}</style>',
        f"<h1>Comparison</h1>\n<p>{escape(' '.join([LEGEND, *notes]))}</p>",
        f"<ol>{''.join(links)}</ol>" if len(rankings) > 1 else "",
    ]
    for number, ranking in enumerate(rankings):
        parts += [f'<section id="r{number}">\n<h2>{escape(ranking.title)}</h2>', _ranked(ranking)]
        parts.append(f"<p>{escape(' '.join(remarks(ranking)))}</p>")
        parts.append(_glossary(ranking, unfolded=number == 0))
        if number in viewers:
            parts.append(
                f'<p><a class="button" href="{escape(viewers[number])}">Watch them side by side</a></p>'
            )
        if number < MAX_DRAWN_RANKINGS:
            parts += [_plot(ranking), *_joints(ranking)]
        parts += [_runs(ranking), "</section>"]
    return "\n".join(filter(None, parts)) + "\n</html>\n"


def _table(kind: str, heading: str, rows: Sequence[str]) -> str:
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return (
        f'<div class="wide"><table class="{kind}">\n<thead><tr>{heading}</tr></thead>\n'
        f"<tbody>\n{body}\n</tbody></table></div>"
    )


def _ranked(ranking: Ranking) -> str:
    heading, rows, align = ranked_table(ranking)

    def cells(tag: str, texts: Sequence[str]) -> str:
        sides = ("" if side == "<" else ' class="right"' for side in align[1:])
        tips = (f' title="{escape(explain(text))}"' if tag == "th" else "" for text in texts[1:])
        columns = zip(sides, tips, texts[1:], strict=True)
        return "".join(f"<{tag}{side}{tip}>{escape(text)}</{tag}>" for side, tip, text in columns)

    lines = [
        f'<td><span class="place" style="background:{colour(place)}">{row[0]}</span></td>{cells("td", row)}'
        for place, row in enumerate(rows)
    ]
    return _table("ranked", "<th></th>" + cells("th", heading), lines)


def _glossary(ranking: Ranking, unfolded: bool) -> str:
    meanings = glossary([ranking]).items()
    items = "\n".join(f"<div><dt>{escape(name)}</dt><dd>{escape(text)}</dd></div>" for name, text in meanings)
    return (
        f'<details class="columns"{" open" if unfolded else ""}><summary>What the columns mean</summary>\n'
        f"<dl>\n{items}\n</dl></details>"
    )


def _plot(ranking: Ranking) -> str:
    drawing = cost_plot(ranking, MAX_DRAWN_ROWS)
    if drawing is None:
        return ""
    which = f"first {MAX_DRAWN_ROWS} rows" if ranking.rows[MAX_DRAWN_ROWS:] else "rows"
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing.encode()).decode()
    return (
        f"<h3>Accuracy against cost</h3>\n<p>The table's {which}, by number. A bar is one standard deviation "
        f'each way.</p>\n<div class="wide"><img alt="Error against cost" src="{source}"></div>'
    )


def _joints(ranking: Ranking) -> list[str]:
    """For each per-joint metric a table of the means over seeds, with left and right next to each other."""
    rows, names = ranking.rows[:MAX_DRAWN_ROWS], full_labels(ranking)
    keys = {key for row in rows for seed in row.seeds for key in seed.test.scores if key.startswith("joint/")}
    parts = []
    for metric in sorted({key.split("/")[1] for key in keys}, reverse=True):
        prefix = f"joint/{metric}/"
        joints = [key.removeprefix(prefix) for key in keys if key.startswith(prefix)]
        means = [{j: fmean(values) for j in joints if (values := row.values(prefix + j))} for row in rows]
        worst: dict[str, float] = {}
        for joint, value in next(filter(None, means), {}).items():
            worst[_kind(joint)] = max(value, worst.get(_kind(joint), 0))
        joints.sort(key=lambda joint: (-worst.get(_kind(joint), 0), _kind(joint), joint))
        top = max((value for own in means for value in own.values()), default=0) or 1
        lines = [
            f'<th title="{escape(name)}">{escape(name)}</th>'
            + "".join(_heat(own.get(j), top) for j in joints)
            for name, own in zip(names, means, strict=False)
        ]
        heading = "".join(f"<th><span>{escape(joint.replace('_', ' '))}</span></th>" for joint in joints)
        parts.append(f"<h3>{escape(metric)} of each joint</h3>\n<p>The mean over seeds; darker is worse.</p>")
        parts += [_table("joints", f"<th></th>{heading}", lines)]
    return parts


def _kind(joint: str) -> str:
    return joint.removeprefix("left_").removeprefix("right_")


def _heat(value: float | None, top: float) -> str:
    if value is None:
        return "<td></td>"
    return f'<td style="background:rgba(240,101,55,{0.8 * value / top:.2f})">{value:.1f}</td>'


def _runs(ranking: Ranking) -> str:
    lines = []
    for name, row in zip(full_labels(ranking), ranking.rows, strict=True):
        settings = " ".join(f"{key}={value}" for key, value in row.variant.settings)
        runs = (
            f"runs:/{seed.run.id}" + ("" if row.variant.outside else f" seed {seed.training.seed or '?'}")
            for seed in row.seeds
        )
        lines.append(
            f"<td>{escape(name)}</td><td>{escape(settings)}</td><td>{'<br>'.join(map(escape, runs))}</td>"
        )
    table = _table("runs", "<th>row</th><th>settings</th><th>runs, the best first</th>", lines)
    return f"<details><summary>Settings and runs</summary>\n{table}</details>"
