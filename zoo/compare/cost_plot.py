"""A ranking's error against what it costs, as SVG."""

import io
import warnings
from collections.abc import Sequence
from statistics import fmean

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from zoo.compare.comparison import units
from zoo.compare.ranking import Ranking
from zoo.compare.statistics import spread
from zoo.compare.table import figure

COLOURS = ("#2563c9", "#d9622b", "#1d8a62", "#c23568", "#7552bd", "#8a6a12")
COLOURS_BEYOND = "#64748b"

_TEXT, _GRID = "#475569", "#e5e9f0"
_STYLE = {"font.size": 9, "text.parse_math": False, "text.usetex": False, "svg.hashsalt": "zoo"}
_STYLE |= dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), _TEXT)


def colour(place: int) -> str:
    return COLOURS[place] if place < len(COLOURS) else COLOURS_BEYOND


def cost_plot(ranking: Ranking, top: int) -> str | None:
    """A panel for each cost that is known. A point bears its row's number, so that names cannot overlap."""
    rows, (training, speed) = ranking.rows[:top], units(ranking)
    costs: dict[str, Sequence[float | None]] = {
        f"training time ({training})": [row.train_seconds for row in rows],
        "parameters": [row.parameters for row in rows],
        f"speed (frames/{speed}); right is better": [row.frames_per_second for row in rows],
    }
    costs = {name: values for name, values in costs.items() if any(value and value > 0 for value in values)}
    if not costs:
        return None
    with rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        plot = Figure((11, 3.4))
        plot.subplots_adjust(left=0.055, right=0.99, bottom=0.15, top=0.97, wspace=0.06)
        panels = plot.subplots(1, len(costs), sharey=True, squeeze=False)[0]
        for axes, (name, values) in zip(panels, costs.items(), strict=True):
            _panel(axes, name, values, [row.values(ranking.metric) for row in rows])
        panels[0].set_ylabel(ranking.metric)
        text = io.StringIO()
        plot.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()


def _panel(axes: Axes, name: str, costs: Sequence[float | None], errors: Sequence[Sequence[float]]) -> None:
    positive = [cost for cost in costs if cost and cost > 0]
    low, high = min(positive) / 1.6, max(positive) * 1.6
    none = low / max(1.5, (high / low) ** 0.15)  # a logarithmic axis has no place for zero
    for place, (cost, own) in reversed(list(enumerate(zip(costs, errors, strict=True)))):
        if cost is not None:
            x, y, layer = cost if cost > 0 else none, fmean(own), 3 + len(costs) - place
            axes.errorbar(x, y, spread(own), color=colour(place), linewidth=1.3, capsize=3)
            axes.scatter(x, y, 190, colour(place), edgecolors="white", zorder=layer)
            style = {"color": "white", "weight": "bold", "size": 7.5, "ha": "center", "va": "center_baseline"}
            axes.text(x, y, str(place + 1), style, zorder=layer + 0.5)
    axes.set_xscale("log")
    between = (1,) if high / low > 100 else (1, 2, 5)
    ticks = [
        tick for tick in LogLocator(subs=between, numticks=20).tick_values(low, high) if low <= tick <= high
    ]
    axes.set_xticks([none, *ticks] if 0 in costs else ticks)
    axes.set_xlim(none / (high / none) ** 0.07 if 0 in costs else low, high)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda tick, _: "0" if tick == none else _brief(tick)))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_xlabel(name)
    axes.set_ymargin(0.12)
    axes.grid(color=_GRID)
    axes.set_axisbelow(True)
    axes.tick_params(which="both", length=0)
    axes.spines[:].set_color(_GRID)


def _brief(value: float) -> str:
    return f"{value / 1e6:g}M" if value >= 1e6 else f"{value / 1e3:g}k" if value >= 1e3 else figure(value)
