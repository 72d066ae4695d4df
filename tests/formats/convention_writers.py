"""The simulated wearer's readings in any convention, and in the layouts of files that no vendor defines."""

import shutil

import numpy as np
from scipy.spatial.transform import Rotation

from tests.formats.imu_writers import table

ACCELERATION_UNITS = {"m/s^2": 1.0, "g": 9.81, "mg": 9.81e-3, "1/4096 g": 9.81 / 4096}
GYROSCOPE_UNITS = {"rad/s": 1.0, "deg/s": np.pi / 180, "1/16.4 deg/s": np.pi / 180 / 16.4}
WORLDS = {
    up: Rotation.from_euler("x", angle, degrees=True) for up, angle in {"z": 0, "y": -90, "-z": 180}.items()
}
FUSED = {
    "orientation.order": "wxyz",
    "orientation.inverse": "false",
    "orientation.up": "z",
    "acceleration.unit": "m/s^2",
    "acceleration.frame": "world",
    "acceleration.gravity": "removed",
}
RAW = {
    "acceleration.unit": "m/s^2",
    "acceleration.columns": ["ax", "ay", "az"],
    "gyroscope.unit": "rad/s",
    "gyroscope.columns": ["gx", "gy", "gz"],
    "magnetometer.columns": ["mx", "my", "mz"],
}
"""A convention is the options of the rig that reads it rightly."""


def in_unit(values, unit, sizes):
    return values / sizes[unit.removeprefix("-")] * (-1 if unit.startswith("-") else 1)


def in_columns(values, names):
    """Values whose x, y and z are in the columns ``names``, such as [my, mx, -mz]."""
    stored = np.empty_like(values)
    for axis, name in enumerate(names):
        stored[:, "xyz".index(name[-1])] = values[:, axis] * (-1 if name.startswith("-") else 1)
    return stored


def quantities(raw, convention):
    """One sensor's {file name: (column names, values)}."""
    unit = convention["acceleration.unit"]
    if "gyroscope.unit" in convention:
        force = in_unit(raw.specific_force, unit, ACCELERATION_UNITS)
        rate = in_unit(raw.gyroscope, convention["gyroscope.unit"], GYROSCOPE_UNITS)
        return {
            "acc": ("ax ay az", in_columns(force, convention["acceleration.columns"])),
            "gyro": ("gx gy gz", in_columns(rate, convention["gyroscope.columns"])),
            "mag": ("mx my mz", in_columns(raw.magnetometer, convention["magnetometer.columns"])),
        }
    world = WORLDS[convention["orientation.up"]]
    orientation, has_gravity = world * raw.orientation, convention["acceleration.gravity"] == "included"
    acceleration = world.apply(raw.free + np.array([0, 0, 9.81 * has_gravity]))
    if convention["acceleration.frame"] == "sensor":
        acceleration = orientation.inv().apply(acceleration)
    xyzw = (orientation.inv() if convention["orientation.inverse"] == "true" else orientation).as_quat()
    return {
        "quat": ("q0 q1 q2 q3", xyzw if convention["orientation.order"] == "xyzw" else np.roll(xyzw, 1, 1)),
        "acc": ("ax ay az", in_unit(acceleration, unit, ACCELERATION_UNITS)),
    }


def rig_of(convention):
    """The sections of a rig."""
    rig = {} if "gyroscope.unit" in convention else {"orientation": {"columns": ["q0", "q1", "q2", "q3"]}}
    for key, value in convention.items():
        section, name = key.split(".")
        rig.setdefault(section, {})[name] = value
    return rig


def _write(path, time, columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(table({"time": time} | dict(columns)))
    return path


def one_table(folder, worn, convention):
    """Each layout returns what a user would give as ``input``."""
    columns = {
        " ".join(f"{site}_{name}" for name in names.split()): values
        for site, raw in worn.items()
        for names, values in quantities(raw, convention).values()
    }
    return _write(folder / "table.csv", next(iter(worn.values())).time, columns)


def a_file_for_each_sensor(folder, worn, convention):
    for site, raw in worn.items():
        _write(folder / f"{site}.csv", raw.time, quantities(raw, convention).values())
    return folder


def a_file_for_each_quantity(folder, worn, convention, name="{}_{}.csv"):
    for site, raw in worn.items():
        for quantity, columns in quantities(raw, convention).items():
            _write(folder / name.format(site, quantity), raw.time, [columns])
    return folder


def a_folder_for_each_sensor(folder, worn, convention):
    return a_file_for_each_quantity(folder, worn, convention, "{}/{}.csv")


def a_row_for_each_sensor(folder, worn, convention):
    lines = []
    for site, raw in worn.items():
        header, *rows = table({"time": raw.time} | dict(quantities(raw, convention).values())).splitlines()
        lines.append([f"{site},{row}" for row in rows])
    folder.mkdir()
    (folder / "log.csv").write_text("\n".join([f"sensor,{header}", *np.ravel(lines, "F")]))
    return folder / "log.csv"


def a_zip(folder, worn, convention):
    shutil.make_archive(folder / "take", "zip", a_folder_for_each_sensor(folder / "files", worn, convention))
    return folder / "take.zip"


LAYOUTS = (
    *(one_table, a_file_for_each_sensor, a_file_for_each_quantity),
    *(a_folder_for_each_sensor, a_row_for_each_sensor, a_zip),
)
