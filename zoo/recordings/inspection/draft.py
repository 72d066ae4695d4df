"""The text of the rig that ``inspect`` writes, with each guess marked."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import yaml

from zoo.formats.imu.rig import FORMAT_VERSION, QUANTITIES
from zoo.recordings.inspection.survey import Survey
from zoo.sensors.layout import ALL_SENSORS

Value = str | float | Sequence[str] | Mapping[str, "Value"] | None


def rig_text(survey: Survey, folder: Path) -> str:
    """The rig as YAML, for a file in ``folder``. What the user must still supply is left blank."""

    def line(name: str, value: Value) -> str:
        section, _, last = name.rpartition(".")
        text = f"{'  ' * bool(section)}{last}: {_flow(value)}".rstrip()
        return f"{text}  # {_one_line(survey.remarks[name])}" if name in survey.remarks else text

    rig = survey.rig
    lines = [f"format_version: {FORMAT_VERSION}", "sensors:"]
    lines += [line(f"sensors.{site}", rig.sensors[site]) for site in ALL_SENSORS if site in rig.sensors]
    if unplaced := [device for device in survey.devices if device.site is None]:
        free = ", ".join(site for site in ALL_SENSORS if site not in rig.sensors)
        lines.append(f"  # To use one of these, write its site in place of '# SITE'. Free: {free}.")
        lines += [f"  # SITE: {_flow(device.label)}" for device in unplaced]
    if calibration := dict(_calibration(survey, folder)):
        lines += [
            "calibration:",
            *(line(f"calibration.{name}", value) for name, value in calibration.items()),
        ]
    elif "calibration" in survey.remarks:
        lines.append(f"# {survey.remarks['calibration']}")
    if rig.rate or "rate" in survey.remarks:
        lines.append(line("rate", rig.rate))
    lines += [line(name, value) for name, value in rig.options.items() if "." not in name]
    for quantity in QUANTITIES:
        settings = {name: value for name, value in rig.options.items() if name.startswith(f"{quantity}.")}
        if section := _columns(survey, quantity) | settings:
            lines += [f"{quantity}:", *(line(name, value) for name, value in section.items())]
    return "\n".join(lines) + "\n"


def _calibration(survey: Survey, folder: Path) -> Iterator[tuple[str, Value]]:
    window = survey.rig.calibration
    if window is None:
        if "calibration.start" in survey.remarks:
            yield from {"pose": "n", "start": None, "end": None}.items()
        return
    yield from (("pose", window.pose), ("start", window.start), ("end", window.end))
    if window.facing or "calibration.facing" in survey.remarks:
        yield "facing", window.facing
    if window.headings != "auto":
        yield "headings", window.headings
    if window.recording:
        path = window.recording.resolve()
        with suppress(ValueError):  # on another drive
            path = Path(os.path.relpath(path, folder.resolve()))
        yield "recording", path.as_posix()


def _columns(survey: Survey, quantity: str) -> dict[str, Value]:
    rig, is_time = survey.rig, quantity == "time"
    own = {site: columns[quantity] for site, columns in rig.own_columns.items() if quantity in columns}
    if own:
        value: Value = {site: names[0] if is_time else names for site, names in own.items()}
    elif quantity in rig.columns:
        value = rig.columns[quantity][0] if is_time else rig.columns[quantity]
    else:
        return {}
    return {f"{quantity}.column{'s' * (not is_time)}": value}


def _flow(value: Value) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return f"{value:.10g}"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{name}: {_flow(item)}" for name, item in value.items()) + "}"
    if not isinstance(value, str):
        return f"[{', '.join(map(_flow, value))}]"
    if re.fullmatch(r"-?[a-zA-Z][\w./^ -]*(?<! )", value, re.ASCII) and value != "null":
        return value
    return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=1 << 20).strip()


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
