"""A run's pictures. They use matplotlib without pyplot, so they need no screen and change no settings."""

import math
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure

from zoo.data.pose import Map
from zoo.files import atomic
from zoo.viewer.sampling import MIN_GAP, Moment, Sample
from zoo.viewer.scene import RAMP, UNITS

_DPI = 100
_TRUTH = ListedColormap(["#e2e7f0"])
_ERRORS = LinearSegmentedColormap.from_list("errors", RAMP)
_RADII = {"hip": 0.078, "knee": 0.055, "ankle": 0.034, "foot": 0.028}
_RADII |= {"shoulder": 0.052, "elbow": 0.037, "wrist": 0.025, "hand": 0.026}
_LIMBS = (("hip", "knee", "ankle", "foot"), ("shoulder", "elbow", "wrist", "hand"))


class _Canvas:
    """A figure laid out in pixels from its top left. Separate axes with ticks would take seconds to draw."""

    def __init__(self, width: float, height: float, title: str, subtitle: str, dark: bool = False) -> None:
        background, self.foreground, self.muted = (
            ("#101624", "#e9eef7", "#93a0b6") if dark else ("white", "#1c2433", "#5b677c")
        )
        self.figure = Figure((width / _DPI, height / _DPI), _DPI, facecolor=background)
        self.axes: Axes = self.figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
        self.axes.set_axis_off()
        self.axes.set_autoscale_on(False)
        self.text(20, 26, _shorten(title, int(width / 10)), 12, weight="bold")
        self.text(20, 48, subtitle, 9, color=self.muted)

    def text(self, x: float, y: float, text: str, size: float = 8.5, **style: Any) -> None:
        style = {"color": self.foreground, "va": "center", **style}
        self.axes.text(x, y, text, size=size, parse_math=False, usetex=False, **style)

    def image(
        self, values: np.ndarray, x: float, y: float, width: float, height: float, **style: Any
    ) -> None:
        extent = (x, x + width, y + height, y)
        self.axes.imshow(values, extent=extent, aspect="auto", interpolation="nearest", **style)

    def colour_bar(self, x: float, y: float, colours: Colormap, low: str, high: str) -> None:
        self.image(np.linspace(0, 1, 100)[None], x, y - 4, 100, 8, cmap=colours)
        self.text(x - 5, y, low, 8, ha="right")
        self.text(x + 105, y, high, 8)

    def save(self, path: Path) -> None:
        with atomic(path) as partial, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            self.figure.savefig(partial, format="png", dpi=_DPI, facecolor=self.figure.get_facecolor())


def draw_joint_errors(
    path: Path, title: str, setting: str, scores: Mapping[str, Mapping[str, float]]
) -> None:
    """Bars of each test set's ``joint/METRIC/JOINT`` scores."""
    columns: dict[tuple[str, str], dict[str, float]] = {}
    for name, values in scores.items():
        for key, value in values.items():
            if key.startswith("joint/"):
                metric, _, joint = key.removeprefix("joint/").partition("/")
                columns.setdefault((metric, name), {})[joint] = value
    joints = list(dict.fromkeys(joint for column in columns.values() for joint in column))
    joints.sort(key=lambda joint: joint.partition("_")[0] in ("left", "right"))
    kinds = list(dict.fromkeys(joint.rpartition("_")[2] for joint in joints))
    joints.sort(key=lambda joint: (kinds.index(joint.rpartition("_")[2]), joint))
    canvas = _Canvas(max(760, 140 + 320 * len(columns)), 116 + 21 * len(joints), title, setting)
    for row, joint in enumerate(joints):
        canvas.text(125, 108 + 21 * row, joint.replace("_", " "), 9, ha="right")
    for number, ((metric, name), column) in enumerate(sorted(columns.items(), key=lambda item: item[0][0])):
        left, rows = 135 + 320 * number, [108 + 21 * joints.index(joint) for joint in column]
        limit = max(value for key, other in columns.items() if key[0] == metric for value in other.values())
        widths = [250 * value / (limit or 1) for value in column.values()]
        colour = ("#2f7fc1", "#e0782c")[sorted({key[0] for key in columns}).index(metric) % 2]
        canvas.text(left, 82, f"{metric} on {_shorten(name, 20)}", 10, weight="bold", color=colour)
        canvas.axes.barh(rows, widths, 15, left, color=colour)
        for y, width, value in zip(rows, widths, column.values(), strict=True):
            canvas.text(left + width + 5, y, f"{value:.1f}")
    canvas.save(path)


def draw_maps(path: Path, title: str, maps: Mapping[str, Map]) -> None:
    """Heat maps, four in a row, each on its own scale: blue to red around zero if it has both signs."""
    per_row, side, margin = min(4, len(maps)), 250, 100
    canvas = _Canvas(
        max(760, per_row * (side + margin + 10) + 20),
        70 + math.ceil(len(maps) / 4) * 400,
        title,
        "Each panel has its own scale.",
    )
    for number, (name, (tensor, rows, columns)) in enumerate(maps.items()):
        values = tensor.detach().float().cpu().numpy()
        if values.shape != (len(rows), values.shape[-1] if columns is None else len(columns)):
            raise ValueError(f"map '{name}' has the shape {values.shape}, which its names do not fit")
        x, y = margin + number % 4 * (side + margin + 10), 120 + number // 4 * 400
        low, high, colours = values.min(), values.max(), colormaps["viridis"]
        if columns is None:  # a recurrent cell's first frames would take up the whole scale
            inner = np.percentile(values, (2, 98))
            low, high = inner if inner[0] < inner[1] else (low, high)
        if low < 0 < high:
            low, high, colours = -max(-low, high), max(-low, high), colormaps["RdBu_r"]
        canvas.image(values, x, y, side, side, cmap=colours, vmin=low, vmax=high)
        canvas.text(x + side / 2, y - 34, _shorten(name, 36), 9.5, ha="center", weight="bold")
        canvas.colour_bar(x + side / 2 - 50, y - 14, colours, f"{low:.2g}", f"{high:.2g}")
        for row, label in enumerate(rows):
            canvas.text(x - 4, y + (row + 0.5) * side / len(rows), _shorten(label, 16), 7, ha="right")
        for column, label in enumerate(columns or ()):
            place = x + (column + 0.5) * side / values.shape[1]
            canvas.text(place, y + side + 4, _shorten(label, 16), 7, ha="center", va="top", rotation=90)
        if columns is None:
            canvas.text(x + side / 2, y + side + 12, f"frames 0 to {values.shape[1] - 1}", 8, ha="center")
    canvas.save(path)


def draw_moments(path: Path, title: str, sample: Sample, unit: str) -> None:
    """The best frames above the worst, each as the truth beside the estimate, seen from the front."""
    per_metre, limit = UNITS[unit]
    width = max(760, 40 + 300 * max(len(sample.best), len(sample.worst)))
    subtitle = f"Truth beside estimate. Frames of a clip are at least {MIN_GAP} apart."
    canvas = _Canvas(width, 790, title, subtitle, dark=True)
    canvas.colour_bar(width - 180, 48, _ERRORS, "joint error 0", f"≥ {limit} {unit}")
    for top, kind, moments in ((70, "Best", sample.best), (425, "Worst", sample.worst)):
        for rank, moment in enumerate(moments):
            x, excerpt = 170 + 300 * rank, moment.excerpt
            truth, estimate = _front_view(moment, sample.joints)
            errors = np.linalg.norm(estimate - truth, axis=1) * per_metre / limit
            for offset, pose, colours in ((-68, truth, _TRUTH), (68, estimate, _ERRORS)):
                _draw_figure(canvas, (x + offset, top + 165), pose, errors, colours, sample.joints)
            heading = f"{kind} {rank + 1}: {moment.error * per_metre:.1f} {unit}"
            canvas.text(x, top + 315, heading, 10, ha="center", weight="bold")
            place = f"{_shorten(excerpt.name, 28)} at {excerpt.start + excerpt.focus / excerpt.fps:.2f} s"
            canvas.text(x, top + 334, place, ha="center", color=canvas.muted)
    canvas.save(path)


def _front_view(moment: Moment, names: Sequence[str]) -> list[np.ndarray]:
    """The joints and the top of the head, around the true pelvis, as seen nearly from the front."""
    excerpt = moment.excerpt
    assert excerpt.truth is not None
    poses = [track[excerpt.focus, : len(names) + 1] for track in (excerpt.truth, excerpt.figures[0])]
    x, _, z = poses[0][names.index("left_hip")] - poses[0][names.index("right_hip")]
    cos, sin = (function(math.atan2(-z, x) + 0.6) for function in (math.cos, math.sin))
    return [(pose - poses[0][0]) @ np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]) for pose in poses]


def _draw_figure(
    canvas: _Canvas,
    at: tuple[float, float],
    pose: np.ndarray,
    errors: np.ndarray,
    colours: Colormap,
    names: Sequence[str],
) -> None:
    """Limbs as rows of round strokes from back to front, each in four tones."""
    scale = 135  # pixels to a metre
    joint = dict(zip(names, np.column_stack([pose, errors]), strict=False))
    spine, neck = joint.get("spine2", joint.get("spine")), joint["neck"]
    assert spine is not None
    head, top, chest = joint["head"], np.append(pose[-1], joint["head"][3:]), 0.35 * spine + 0.65 * neck
    chains = [
        [(joint["pelvis"], 0.125), (spine, 0.108), (chest, 0.125)],
        [(neck, 0.045), (head, 0.045)],
        [(0.9 * head + 0.1 * top, 0.07), (0.5 * (head + top), 0.085)],
    ]
    for side in ("left", "right"):
        chains.append([(chest, 0.07), (joint[f"{side}_shoulder"], 0.052)])
        chains += [[(joint[n], _RADII[p]) for p in limb if (n := f"{side}_{p}") in joint] for limb in _LIMBS]
    bones = np.array(  # (bones, 2 ends, position + error + radius)
        [[np.append(*end) for end in ends] for chain in chains for ends in pairwise(chain)]
    )
    bones = bones[bones[:, :, 2].mean(1).argsort()]
    fractions = np.linspace(0, 1, 9)[:, None]
    steps = bones[:, :1] * (1 - fractions) + bones[:, 1:] * fractions
    lines, tones, widths = [], [], []
    for bone in steps:
        for tone, fraction in ((0.5, 1.0), (0.68, 0.86), (0.85, 0.66), (1.0, 0.38)):
            radii = bone[:, -1:] * scale
            pixels = at + bone[:, :2] * (scale, -scale) - (1 - fraction) * 0.45 * radii
            lines += list(np.stack([pixels[:-1], pixels[1:]], axis=1))
            tones += list(colours(bone[1:, 3])[:, :3] * tone)
            widths += list(2 * fraction * radii[1:, 0] * 72 / _DPI)
    strokes = LineCollection(lines, colors=tones, linewidths=widths, capstyle="round", snap=False)
    canvas.axes.add_collection(strokes, autolim=False)


def _shorten(text: str, limit: int) -> str:
    text = "".join(letter if letter.isprintable() else "?" for letter in str(text))
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[-(limit - 1) // 2 + 1 :]}"
