"""What ``inspect`` prints."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from zoo.formats.imu.sources import named_quantities
from zoo.recordings.inspection.survey import Device, Survey
from zoo.recordings.readings import Recording, format_spans
from zoo.recordings.resample import LONG_GAP
from zoo.sensors.imu import FPS

_FORMS = {3: "angles", 4: "quaternion", 9: "matrix"}
_MAX_PERIODS = 8


def describe(survey: Survey) -> str:
    """A line for each sensor, then the gaps, the still periods and what stands in the way."""
    devices = survey.devices
    formats = ", ".join(dict.fromkeys(device.source.dialect.name for device in devices))
    rows = [("sensor", "site", "length", "readings")]
    rows += [(_name(device), device.site or "?", _length(device), _quantities(device)) for device in devices]
    lines = [
        f"{survey.path}: {len(devices)} sensor{'s' * (len(devices) != 1)} ({formats})",
        "",
        *_aligned(rows),
        "",
    ]
    gaps = [f"  {_name(device)}: {text}" for device in devices if (text := "; ".join(_gaps(device, survey)))]
    if any(device.track for device in devices):
        lines += ["Gaps:", *gaps] if gaps else ["Gaps: none."]
    if survey.still is not None:
        periods = [f"{start:.1f} to {end:.1f} s" for start, end in survey.still[:_MAX_PERIODS]]
        lines.append(
            f"Still: {', '.join(periods) or 'never'}{', ...' if len(survey.still) > _MAX_PERIODS else '.'}"
        )
    lines += [f"To do: {problem}" for problem in survey.problems]
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def describe_calibrated(path: Path, recording: Recording) -> str:
    """For a motion file."""
    length = f"{len(recording.orientation) / FPS:.1f} s"
    rows = [
        (name, length, "measured" if name in recording.measured else "simulated")
        for name in recording.sensors
    ]
    table = _aligned([("site", "length", "readings"), *rows])
    return "\n".join([f"{path} is calibrated and names its sensors, so it needs no rig.", "", *table])


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _name(device: Device) -> str:
    """A folder's or file's name if that says more than the label."""
    stem = device.source.stem
    return stem if device.label in stem and not device.source.tag and len(stem) <= 40 else device.label


def _length(device: Device) -> str:
    if device.track is None:
        return "?"
    return f"{device.track.time[-1] - device.track.time[0] + device.track.period:.1f} s"


def _quantities(device: Device) -> str:
    schema, parts = device.schema, []
    for quantity, channel in schema.channels.items() if schema else ():
        unit = (schema and schema.options.get(f"{quantity}.unit")) or channel.source.table.units[
            channel.columns[0]
        ]
        if quantity == "orientation":
            form = _FORMS[len(channel.columns)]
            unit = f"{form} in {unit}" if form == "angles" else form
        series = device.parsed.series.get(quantity) if device.parsed else None
        facts = [unit, f"{_rate(series.time):.4g} Hz" if series else ""]
        parts.append(f"{quantity} ({', '.join(filter(None, facts))})".removesuffix(" ()"))
    others = [
        q for q in named_quantities(device.source) if q != "time" and not (schema and q in schema.channels)
    ]
    return "; ".join(
        filter(None, [", ".join(parts), "unused: " * bool(others and parts) + ", ".join(others)])
    )


def _rate(time: np.ndarray) -> float:
    """Without gaps, and not misled by stamps that are rounded."""
    steps = np.diff(time)
    usual = np.quantile(steps, 0.5, method="lower")
    return round(1 / float(steps[(steps > 0.6 * usual) & (steps < 1.6 * usual)].mean()), 1)


def _gaps(device: Device, survey: Survey) -> Iterator[str]:
    if device.track is None:
        return
    time, period = device.track.time - survey.origin, device.track.period
    first, last = (
        f(d.track.time[end] for d in survey.devices if d.track) for f, end in ((min, 0), (max, -1))
    )
    steps = np.diff(time)
    long = steps > max(LONG_GAP, 2.5 * period)
    if survey.one_clock and (late := device.track.time[0] - first) > LONG_GAP:
        yield f"starts {late:.1f} s late"
    if long.any():
        yield f"no readings from {format_spans(np.stack([time[:-1][long], time[1:][long]], axis=1))}"
    if short := int((~long & (steps > 1.75 * period)).sum()):
        yield f"{short} short gap{'s' * (short > 1)}"
    if survey.one_clock and (early := last - device.track.time[-1]) > LONG_GAP:
        yield f"ends {early:.1f} s early"
