"""A simulated wearer, known at every instant, and the files that sensors on it would write."""

from dataclasses import dataclass, replace

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from zoo.sensors.layout import ALL_SENSORS, SENSORS

STILL = 1.5  # seconds at the start
WINDOW = {"pose": "n", "start": 0.2, "end": 1.2}
IDS = {name: f"00B4000{number}" for number, name in enumerate(SENSORS)}

# From our axes to those of a z-up world, in which the subject faces no axis in particular.
_WORLD = Rotation.from_euler("xz", [90, 130], degrees=True)


def _effort(time):
    ramp = np.clip(time - STILL, 0, 1)
    return ramp**3 * (10 - 15 * ramp + 6 * ramp**2)


def _bone(name, time, pose):
    effort, side = _effort(time), -1 if name.startswith("left") else 1
    swing = np.sin(6 * time) * side
    if name.endswith("arm"):
        hang = np.pi / 2 * side * (np.ones_like(time) if pose == "n" else effort)
        own = Rotation.from_euler("zx", np.stack([hang, effort * (-0.4 - 0.4 * swing)], 1))
    else:
        size = {"head": 0.1, "pelvis": 0.03}.get(name, 0.5)
        own = Rotation.from_euler("x", (effort * size * (0.6 + swing))[:, None])
    return Rotation.from_euler("y", (effort * np.sin(0.7 * time))[:, None]) * own


def truth(name, time, pose="n"):
    """A bone's orientation and its sensor's free acceleration, in the project's conventions."""
    lever = [0.3 if name.startswith("left") else -0.3, 0, 0] if name.endswith("arm") else [0, -0.3, 0]

    def site(t):
        return _bone(name, t, pose).apply(lever) + (_effort(t) * 0.02 * np.sin(12 * t))[:, None] * [0, 1, 1]

    return _bone(name, time, pose), (site(time - 1e-3) + site(time + 1e-3) - 2 * site(time)) / 1e-6


@dataclass
class Raw:
    """What a sensor that is strapped on askew reports."""

    time: np.ndarray
    orientation: Rotation
    specific_force: np.ndarray  # sensor frame, with gravity
    free: np.ndarray  # world frame, without
    gyroscope: np.ndarray
    magnetometer: np.ndarray

    @property
    def wxyz(self):
        return np.roll(self.orientation.as_quat(), 1, axis=1)

    def __getitem__(self, rows):
        return replace(self, **{name: value[rows] for name, value in vars(self).items()})


def wear(time=None, pose="n", sensors=SENSORS, askew=True):
    """Each sensor's readings. The z axis points backwards on the pelvis and, unless ``askew``, on all."""
    time = np.arange(300) / 60 if time is None else time
    result = {}
    for number, name in enumerate(sensors):
        mount = Rotation.from_euler("zy", [70, 180], degrees=True)
        mount = _bone(name, np.zeros(1), pose)[0].inv() * mount
        if askew and name != "pelvis":
            mount = Rotation.from_rotvec(np.random.default_rng(number).normal(size=3))
        bone, acceleration = truth(name, time, pose)
        orientation, free = _WORLD * bone * mount, _WORLD.apply(acceleration)
        before, after = (_bone(name, time + step, pose) * mount for step in (-1e-4, 1e-4))
        specific_force, magnetometer = (
            orientation.inv().apply(vector) for vector in (free + np.array([0, 0, 9.81]), [0, 0.5, -0.8])
        )
        result[name] = Raw(
            time, orientation, specific_force, free, (before.inv() * after).as_rotvec() / 2e-4, magnetometer
        )
    return result


def table(columns, separator=","):
    """Text from {"name name ...": (N,) or (N, k) values}."""
    values = np.column_stack(list(columns.values()))
    rows = [
        separator.join(f"{value:.10g}" if value % 1 == 0 else f"{value:.6f}" for value in row)
        for row in values
    ]
    return "\n".join([separator.join(" ".join(columns).split()), *rows]) + "\n"


def write_rig(folder, **content):
    path = folder / "rig.yaml"
    path.write_text(yaml.safe_dump(content, sort_keys=False))
    return path


def xsens_columns(raw, kind):
    inertial = {"Acc_X Acc_Y Acc_Z": raw.specific_force}
    gyroscope = {"Gyr_X Gyr_Y Gyr_Z": raw.gyroscope}
    matrix = " ".join(f"Mat[{row}][{column}]" for column in "123" for row in "123")
    return {
        "quaternion": inertial | {"Quat_q0 Quat_q1 Quat_q2 Quat_q3": raw.wxyz},
        "matrix": inertial | {matrix: raw.orientation.as_matrix().transpose(0, 2, 1).reshape(-1, 9)},
        "angles": inertial | {"Roll Pitch Yaw": raw.orientation.as_euler("xyz", degrees=True)},
        "free": {"FreeAcc_E FreeAcc_N FreeAcc_U": raw.free, "Quat_q0 Quat_q1 Quat_q2 Quat_q3": raw.wxyz},
        "nine axes": inertial | gyroscope | {"Mag_X Mag_Y Mag_Z": raw.magnetometer},
        "six axes": inertial | gyroscope,
    }[kind]


def write_xsens(folder, worn=None, kind="quaternion", rate=60, first=100, state_rate=True, **rig):
    """A folder of MT Manager exports, and its rig."""
    worn = wear() if worn is None else worn
    folder.mkdir(exist_ok=True)
    ids = {name: IDS.get(name, name) for name in worn}
    for name, raw in worn.items():
        columns = {"PacketCounter": (first + np.round(raw.time * rate)) % 65536} | xsens_columns(raw, kind)
        head = "// Start Time: Unknown\n" + f"// Update Rate: {rate:.1f}Hz\n" * state_rate
        (folder / f"MT_01-000_{ids[name]}.txt").write_text(head + table(columns, "\t"))
    return folder, write_rig(folder, **{"sensors": ids, "calibration": WINDOW} | rig)


def write_dot(folder, worn=None, first=1000, synced=True):
    """A folder of DOT exports, and its rig. Sensors that are not synchronised each have their own clock."""
    folder.mkdir(exist_ok=True)
    for number, (name, raw) in enumerate((worn or wear()).items()):
        ticks = (first + np.round(raw.time * 1e6) + (0 if synced else number * 77e6)) % 2**32
        columns = {"PacketCounter": np.arange(len(ticks)), "SampleTimeFine": ticks}
        columns |= {"Quat_W Quat_X Quat_Y Quat_Z": raw.wxyz, "FreeAcc_X FreeAcc_Y FreeAcc_Z": raw.free}
        head = f"sep=,\nDeviceTag:,tag{name}\nSyncStatus:,{'Synced' if synced else 'Un-synced'}\n"
        head += f"StartTime: ,2021-08-20_20:21:13_{round(raw.time[0] * 1000):03d} GMT+8\n© Maker\n\n"
        (folder / f"{number}_20210820.csv").write_text(head + table(columns), encoding="utf-8")
    return folder, write_rig(folder, sensors={name: f"tag{name}" for name in SENSORS}, calibration=WINDOW)


def plain_columns(time=None, change=lambda name, bone, acceleration: acceleration):
    """The plain IMU table, in the project's conventions but for what ``change`` does to the acceleration."""
    time = np.arange(300) / 60 if time is None else time
    columns = {"time": time}
    for name in SENSORS:
        bone, acceleration = truth(name, time)
        columns[" ".join(f"{name}_q{part}" for part in "wxyz")] = np.roll(bone.as_quat(), 1, axis=1)
        columns[" ".join(f"{name}_a{part}" for part in "xyz")] = change(name, bone, acceleration)
    return columns


def write_table(folder, columns):
    path = folder / "table.csv"
    path.write_text(table(columns))
    return path


def errors(recording, start=0.0, pose="n"):
    """The largest error of a read recording, in degrees and in m/s^2."""
    time, worst = start + np.arange(len(recording.orientation)) / 60, np.zeros(2)
    for column, name in enumerate(recording.sensors):
        bone, acceleration = truth(name, time, pose)
        angle_error = (
            bone.inv() * Rotation.from_matrix(recording.orientation[:, column].numpy())
        ).magnitude()
        acceleration_error = np.abs(recording.acceleration[:, column].numpy() - acceleration)
        worst = np.maximum(worst, [np.degrees(angle_error.max()), acceleration_error.max()])
    return worst


WALK_IDS = dict(
    zip(ALL_SENSORS[:10], ("27", "30", "33", "2e", "29", "2d", "26", "34", "2c", "2b"), strict=True)
)
WALK_WINDOW = {"pose": "n", "start": 1, "end": 4}
"""The rig of the reference data's ``xsens_walk``."""
