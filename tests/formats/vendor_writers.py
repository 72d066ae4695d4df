"""The simulated wearer's readings, laid out as each vendor's software writes them.

A writer takes a folder and the readings. It returns what a user would give as ``input``, and each site's
name in the files.
"""

import zipfile

import numpy as np

from tests.formats.imu_writers import wear

NAMES = {
    "left_forearm": "Left Wrist",
    "right_forearm": "Right Wrist",
    "left_shin": "Left Lower Leg",
    "right_shin": "Right Lower Leg",
    "head": "Head",
    "pelvis": "Lumbar",
}
G = 9.81


def rows(*columns):
    """Lists of cells, from (N,) or (N, k) numbers or texts. Shorter columns end in empty cells."""
    cells = []
    for values in map(np.asarray, columns):
        for column in values.reshape(len(values), -1).T:
            cells.append([f"{value:.6f}" if column.dtype.kind == "f" else str(value) for value in column])
    count = max(map(len, cells))
    return list(zip(*(column + [""] * (count - len(column)) for column in cells), strict=True))


def write(path, header, *columns, separator=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([header, *map(separator.join, rows(*columns))]) + "\n", encoding="utf-8")
    return path


def xyz(pattern, axes="XYZ", separator=","):
    return separator.join(pattern.format(axis) for axis in axes)


def ticks(time, per_second, first=0):
    return first + np.round(time * per_second).astype(np.int64)


def linear(raw):
    return raw.orientation.inv().apply(raw.free)


def at_rate(rate, start=0.0):
    return wear(np.arange(start * rate, 5 * rate) / rate)


def ximu3(folder, worn):
    faster = at_rate(240)
    for number, (site, raw) in enumerate(worn.items()):
        device, fast = folder / f"{NAMES[site]} 6A0000B{number} (USB)", faster[site]
        write(device / "Quaternion.csv", "Timestamp (us),W,X,Y,Z", ticks(raw.time, 1e6, 900), raw.wxyz)
        header = f"Timestamp (us),{xyz('Gyroscope {} (deg/s)')},{xyz('Accelerometer {} (g)')}"
        inertial = np.degrees(fast.gyroscope), fast.specific_force / G
        write(device / "Inertial.csv", header, ticks(fast.time, 1e6, 900), *inertial)
        header = f"Timestamp (us),{xyz('{} (g)')}"
        write(device / "HighGAccelerometer.csv", header, ticks(raw.time, 1e6), raw.free)
        write(device / "Battery.csv", "Timestamp (us),Percentage (%),Voltage (V),Charging", np.ones((3, 4)))
    return folder, {site: f"6A0000B{number}" for number, site in enumerate(worn)}


def phones(folder, worn, platform="ios", standardised="false"):
    sign = -1 if (platform, standardised) == ("ios", "false") else 1
    for site, raw in worn.items():
        phone, time = folder / NAMES[site], (ticks(raw.time, 1e9, 17 * 10**17), raw.time)
        write(phone / "Orientation.csv", "time,seconds_elapsed,qz,qy,qx,qw", *time, raw.wxyz[:, ::-1])
        for name, values in {
            "Accelerometer": sign * linear(raw),
            "AccelerometerUncalibrated": raw.specific_force / G,
            "Gravity": raw.specific_force - linear(raw),
            "GyroscopeUncalibrated": raw.gyroscope,
        }.items():
            write(phone / f"{name}.csv", "time,seconds_elapsed,z,y,x", *time, values[:, ::-1])
        (phone / "Metadata.csv").write_text(
            f"version,platform,standardisation\n3,{platform},{standardised}\n"
        )
    return folder, NAMES


def android_phones(folder, worn):
    return phones(folder, worn, "android")


def standardised_phones(folder, worn):
    return phones(folder, worn, standardised="true")


def zipped(archive, folder):
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as opened:
        for path in folder.rglob("*"):
            opened.write(path, path.relative_to(folder))
    return archive


def a_zip_for_each_phone(folder, worn):
    phones(folder / "phones", worn)
    (folder / "zips").mkdir()
    for name in NAMES.values():
        zipped(folder / "zips" / f"{name}.zip", folder / "phones" / name)
    return folder / "zips", NAMES


def one_zip(folder, worn):
    _, names = ximu3(folder / "unpacked" / "trial 1", worn)
    return zipped(folder / "trial.zip", folder / "unpacked"), names


def watches(folder, worn):
    header = f"time,seconds_elapsed,{xyz('acceleration{}')},{xyz('quaternion{}', 'WXYZ')}"
    for site, raw in worn.items():
        time = ticks(raw.time, 1e9, 17 * 10**17), raw.time
        write(folder / NAMES[site] / "WristMotion.csv", header, *time, -linear(raw) / G, raw.wxyz)
    return folder, NAMES


def apdm(folder, worn):
    header = [
        "Format=7" + "".join(f",{700 + n},,,{NAMES[site]}" + "," * 7 for n, site in enumerate(worn)),
        "Time" + ",Accelerometer,,,Gyroscope,,,Barometer,Orientation,,," * len(worn),
        ",X,Y,Z,X,Y,Z,,S,X,Y,Z" * len(worn),
    ]
    blocks = [np.c_[raw.specific_force, raw.gyroscope, raw.time, raw.wxyz] for raw in worn.values()]
    time = ticks(worn["head"].time, 1e6, 16 * 10**14)
    return write(folder / "trial.csv", "\n".join(header), time, *blocks), NAMES


def older_apdm(folder, worn):
    names = [
        f"{xyz(name + '/Acceleration/{}')},{xyz(name + '/Orientation/{}', ['Scalar', *'XYZ'])}"
        for name in NAMES.values()
    ]
    header = f"Test Name:,Walk\nSample Rate:,60,Hz\nTime,{','.join(names)}\ns" + ",m/s^2,m/s^2,m/s^2,,,," * 6
    blocks = [np.c_[raw.specific_force, raw.wxyz] for raw in worn.values()]
    return write(folder / "trial.csv", header, worn["head"].time, *blocks), NAMES


def opensense(folder, worn):
    names = dict(zip(worn, ("radius_l", "radius_r", "tibia_l", "tibia_r", "head", "pelvis"), strict=True))
    names = {site: f"{name}_imu" for site, name in names.items()}
    header = "DataRate=60\nversion=3\nendheader\n" + "\t".join(["time", *names.values()])
    for trial, file, part in (
        ("other", "linearAccelerations", "free"),
        ("walk", "linearAccelerations", "specific_force"),
        ("walk", "orientations", "wxyz"),
    ):
        cells = [list(map(",".join, rows(getattr(raw, part)))) for raw in worn.values()]
        path = write(folder / f"{trial}_{file}.sto", header, worn["head"].time, *cells, separator="\t")
    return path, names


def metamotion(folder, worn):
    for quantity, unit, rate, part, scale in (
        ("Accelerometer", "g", 100, "specific_force", 1 / G),
        ("Gyroscope", "deg/s", 200, "gyroscope", 180 / np.pi),
        ("Magnetometer", "T", 50, "magnetometer", 1),
    ):
        for number, (site, raw) in enumerate(at_rate(rate).items()):
            name = (
                f"{NAMES[site]}_2024-03-01T10.00.00.000_C0FFEE00000{number}_{quantity}_{rate}.000Hz_1.7.csv"
            )
            header = f"epoch (ms),time (01:00),elapsed (s),{xyz(f'{{}}-axis ({unit})', 'xyz')}"
            time = ticks(raw.time, 1e3, 17 * 10**11), ["2024-03-01T10.00.00.000"] * len(raw.time), raw.time
            write(folder / name, header, *time, getattr(raw, part) * scale)
    return folder, {site: f"C0FFEE00000{number}" for number, site in enumerate(worn)}


def delsys(folder, worn):
    """Each channel has a time column, and the slower ones end early."""
    header, columns, fast, slow = [], [], at_rate(150), at_rate(75)
    for number, site in enumerate(worn, start=1):
        for word, unit, time, values in (
            ("ACC", "g", fast[site].time, fast[site].specific_force / G),
            ("GYRO", "deg/sec", fast[site].time, np.degrees(fast[site].gyroscope)),
            ("MAG", "uTesla", slow[site].time, slow[site].magnetometer),
        ):
            for axis in (1, 0, 2):
                header += ["X [s]", f"{NAMES[site]}: {word}.{'XYZ'[axis]} {number} [{unit}]"]
                columns += [time, values[:, axis]]
    names = {site: str(number) for number, site in enumerate(worn, start=1)}
    return write(folder / "trial.csv", ",".join(header), *columns), names


def _interleaved(columns_by_sensor):
    sensors = [np.array(rows(*columns)) for columns in columns_by_sensor]
    return np.stack(sensors, axis=1).reshape(-1, sensors[0].shape[1])


def witmotion(folder, worn):
    """All devices in one file, across midnight."""
    names = {site: f"WT901({number})" for number, site in enumerate(worn)}
    sensors = []
    for site, raw in worn.items():
        clock = [
            f" {t // 3600:02.0f}:{t % 3600 // 60:02.0f}:{t % 60:07.4f}" for t in (86398 + raw.time) % 86400
        ]
        angles = raw.orientation.as_euler("xyz", degrees=True)
        sensors.append((clock, [names[site]] * len(clock), raw.specific_force / G, angles))
    header = f"Time,Device name,{xyz('Acceleration {}(g)')},{xyz('Angle {}(°)')}"
    return write(folder / "data.csv", header, _interleaved(sensors)), names


def dot_server(folder, worn):
    names = {site: f"d4:22:cd:00:0a:0{number}" for number, site in enumerate(worn)}
    sensors = [
        (ticks(raw.time, 1e6, 10**15), [names[site]] * len(raw.time), raw.wxyz, raw.free)
        for site, raw in worn.items()
    ]
    header = f"sep=,\nTimestamp,Address,{xyz('Quaternion_{}', 'wxyz')},{xyz('FreeAcc_{}', 'xyz')}"
    return write(folder / "log.csv", header, _interleaved(sensors)), names


def dot_sdk(folder, worn):
    for site, raw in worn.items():
        header = f"SampleTimeFine,{xyz('Euler_{}')},{xyz('FreeAcc_{}')}"
        angles = raw.orientation.as_euler("xyz", degrees=True)
        write(folder / f"logfile_{NAMES[site]}.csv", header, ticks(raw.time, 1e4, 5000), angles, raw.free)
    return folder, NAMES


def older_mt_manager(folder, worn):
    for site, raw in worn.items():
        names = f"Counter,{xyz('Acc_{}')},{xyz('Gyr_{}')},{xyz('Quat_{}', 'wxyz')}".replace(",", "\t")
        columns = ticks(raw.time, 60, 65500) % 65536, raw.specific_force, 0 * raw.gyroscope, raw.wxyz
        write(folder / f"{NAMES[site]}.txt", f"// Sample rate: 60.0Hz\n{names}", *columns, separator="\t")
    return folder, NAMES


FUSED = (
    *(ximu3, phones, android_phones, standardised_phones, watches, a_zip_for_each_phone, one_zip),
    *(apdm, older_apdm, opensense, witmotion, dot_server, dot_sdk, older_mt_manager),
)
RAW = (metamotion, delsys)
"""VQF computes their orientation."""
