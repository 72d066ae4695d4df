"""Each vendor's layout gives the motion that made it, from a rig that names only sensors and calibration."""

import re
import zipfile
from functools import cache

import numpy as np
import pytest
import torch

from tests.formats import imu_writers as files
from tests.formats import vendor_writers as vendors
from tests.formats.imu_writers import WINDOW, errors, write_rig
from tests.formats.vendor_writers import write, xyz
from zoo.body.rotations import angle_between
from zoo.errors import UserError
from zoo.formats.camera.calibration import read_calibration
from zoo.formats.imu import archive
from zoo.recordings.read import read_recording
from zoo.sensors.layout import SENSORS

wear = cache(files.wear)
RAW = {"frame": "sensor", "gravity": "included"}


def read(folder, path, names=None, **rig):
    sensors = {"sensors": names} if names else {}
    return read_recording(path, write_rig(folder, **sensors, calibration=WINDOW, **rig))


def is_right(recording, limits=(0.1, 0.5)):
    return len(recording.orientation) >= 299 and (errors(recording) < limits).all()


@pytest.mark.parametrize("writer", vendors.FUSED + vendors.RAW)
def test_a_vendor_s_layout(tmp_path, caplog, writer):
    recording = read(tmp_path, *writer(tmp_path / "take", wear()))
    assert is_right(recording, (0.1, 0.5) if writer in vendors.FUSED else (3, 0.7)), errors(recording)
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == []


@pytest.mark.parametrize("writer", [vendors.watches, vendors.apdm, vendors.witmotion, vendors.dot_server])
def test_as_a_spreadsheet_saves_it_again(tmp_path, writer):
    path, names = writer(tmp_path / "take", wear())
    for file in (tmp_path / "take").rglob("*.csv"):
        text = re.sub(r"(?<=\d)\.(?=\d)", ",", file.read_text("utf-8").replace(",", ";")).upper()
        file.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert is_right(read(tmp_path, path, names))


def test_an_opensense_table_without_its_accelerations(tmp_path):
    path, names = vendors.opensense(tmp_path, wear())
    (tmp_path / "walk_linearAccelerations.sto").unlink()
    with pytest.raises(UserError, match=r"OpenSense table has no acceleration.*linearAccelerations\.sto"):
        read(tmp_path, path, names)


def test_a_sensor_s_broken_file_is_the_cause(tmp_path):
    path, names = vendors.phones(tmp_path / "take", wear())
    (path / "Head" / "Accelerometer.csv").write_text("")
    with pytest.raises(UserError, match=r"Accelerometer\.csv: the file is empty"):
        read(tmp_path, path, names)


def test_a_file_for_each_quantity_in_no_vendor_s_format(tmp_path):
    faster = vendors.at_rate(200)
    for site, raw in wear().items():
        write(tmp_path / f"{site}_quat.csv", "time,w,x,y,z", raw.time, raw.wxyz)
        write(tmp_path / f"{site}_acc.csv", "time,x,y,z", faster[site].time, faster[site].specific_force)
    assert is_right(read(tmp_path, tmp_path, acceleration=RAW))


def test_a_gap_in_one_quantity_is_a_gap_of_the_sensor(tmp_path, caplog):
    path, names = vendors.phones(tmp_path / "take", wear())
    file = path / "Head" / "Accelerometer.csv"
    lines = file.read_text().splitlines()
    file.write_text("\n".join(lines[:182] + lines[241:]))
    read(tmp_path, path, names)
    assert re.search("head .* no readings from 3.0 to 4.0 s", caplog.text)


@pytest.mark.parametrize("headings", [True, False])
def test_repeated_names_are_told_apart_by_headings_or_else_numbered(tmp_path, headings):
    above = "," + ",".join(",".join([site] * 7) for site in SENSORS) + "\n"
    header = above * headings + "time" + ",qw,qx,qy,qz,ax,ay,az" * 6
    blocks = [np.c_[raw.wxyz, raw.specific_force] for raw in wear().values()]
    path = write(tmp_path / "table.csv", header, wear()["head"].time, *blocks)
    names = None if headings else {site: number for number, site in enumerate(SENSORS, start=1)}
    assert is_right(read(tmp_path, path, names, acceleration=RAW))


def test_rows_sorted_by_sensor(tmp_path):
    rows = [
        vendors.rows([site] * 300, raw.time, raw.wxyz, raw.specific_force) for site, raw in wear().items()
    ]
    path = write(tmp_path / "table.csv", "sensor,time,qw,qx,qy,qz,ax,ay,az", np.concatenate(rows))
    assert is_right(read(tmp_path, path, acceleration=RAW))


def test_a_packet_id_does_not_split_a_sensor(tmp_path):
    for site, raw in wear().items():
        columns = raw.time, np.arange(300) % 16, raw.wxyz, raw.specific_force
        write(tmp_path / f"{site}.csv", "time,id,qw,qx,qy,qz,ax,ay,az", *columns)
    assert is_right(read(tmp_path, tmp_path, acceleration=RAW))


def test_a_sensor_s_name_on_both_sides_of_the_quantity(tmp_path):
    names = {site: " ".join(reversed(site.split("_"))) for site in SENSORS}
    header = ["time"]
    for name in names.values():
        part, _, side = name.partition(" ")
        header += [xyz(f"{name} q{{}}", "wxyz"), xyz(f"{part} Accel {{}} {side} (mG)")]
    blocks = [np.c_[raw.wxyz, raw.specific_force / 0.00981] for raw in wear().values()]
    path = write(tmp_path / "table.csv", ",".join(header), wear()["head"].time, *blocks)
    assert is_right(read(tmp_path, path, names, acceleration={"columns": xyz("Accel {}").split(",")} | RAW))


def own_clocks(folder, shift):
    for site, raw in wear().items():
        time = raw.time + shift * (site == "head")
        write(folder / f"{site}.csv", "time,qw,qx,qy,qz,ax,ay,az", time, raw.wxyz, raw.specific_force)
    return folder


def test_separate_clocks_are_noticed(tmp_path, caplog):
    read(tmp_path, own_clocks(tmp_path, 0.2), acceleration=RAW, time={"align": "clock"})
    assert "separate clocks" not in caplog.text
    read(tmp_path, tmp_path, acceleration=RAW)
    assert re.search(r"head by 0.20 s.*separate clocks.*align: first_row", caplog.text)
    with pytest.raises(UserError, match="align: first_row"):
        read(tmp_path, own_clocks(tmp_path, 275), acceleration=RAW)


def test_stamps_that_repeat_yield_to_a_rate(tmp_path):
    for site, raw in wear().items():
        columns = np.floor(raw.time), raw.wxyz, raw.specific_force
        write(tmp_path / f"{site}.csv", "time,qw,qx,qy,qz,ax,ay,az", *columns)
    with pytest.raises(UserError, match="give the rig a rate"):
        read(tmp_path, tmp_path, acceleration=RAW)
    assert is_right(read(tmp_path, tmp_path, acceleration=RAW, rate=60))


def test_blank_rows_at_the_start_are_reported(tmp_path, caplog):
    header, _, body = files.table(files.plain_columns()).partition("\n")
    blank = "".join(f"{row / 60:.4f}{',NaN' * 42}\n" for row in range(-240, 0))
    (tmp_path / "table.csv").write_text(f"{header}\n{blank}{body}")
    assert is_right(read_recording(tmp_path / "table.csv"))
    assert "the first 4.0 s of rows are blank" in caplog.text


def test_other_takes_in_subfolders_do_not_disturb(tmp_path):
    files.write_xsens(tmp_path / "earlier", first=9000)
    assert is_right(read_recording(*files.write_xsens(tmp_path)))


def test_an_archive_is_never_unpacked_and_has_limits(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as opened:
        opened.writestr("../../outside/table.csv", files.table(files.plain_columns()))
        opened.writestr("__MACOSX/outside/table.csv", "\0")
    assert is_right(read_recording(tmp_path / "a.zip"))
    assert not (tmp_path.parent.parent / "outside").exists()
    (tmp_path / "cut.zip").write_bytes((tmp_path / "a.zip").read_bytes()[:5000])
    with pytest.raises(UserError, match=r"cut\.zip: not a whole zip archive"):
        read_recording(tmp_path / "cut.zip")
    monkeypatch.setattr(archive, "MAX_UNPACKED", 1000)
    with pytest.raises(UserError, match="unpacked, it is over the limit"):
        read_recording(tmp_path / "a.zip")


SHARED = {
    **dict.fromkeys(("apdm_format7", "bare_xyz_columns", "delsys_repeated_time", "dot_sdk_ticks")),
    **dict.fromkeys(("metamotion_files", "mt_manager_old", "noraxon_names", "opensense_sto")),
    **dict.fromkeys(("row_per_sensor", "sensor_logger_folders", "witmotion_time_of_day", "ximu3_folders")),
    "apple_watch_sign": ("unit: g", "unit: -g"),
    "calibration_in_another_file": ("pose: n", "recording: CASE/input/npose, pose: n"),
    "own_clocks": ("unit: us", "unit: us, align: first_row"),
    "raw_counts": ("frame:", "unit: 1/4096 g, frame:"),
}
"""The reference data's cases, and the change to its rig that a case's note asks for."""


@pytest.mark.parametrize("name", SHARED)
def test_the_reference_cases(reference, tmp_path, name):
    case = reference / "recordings" / name
    rig = (case / "rig.yaml").read_text().replace(*SHARED[name] or ("", ""))
    (tmp_path / "rig.yaml").write_text(rig.replace("CASE", case.as_posix()))
    path = case / re.search(r"input=(\S+)", (case / "NOTE.txt").read_text())[1]
    recording, truth = read_recording(path, tmp_path / "rig.yaml"), np.load(case.parent / "truth.npz")
    frames = slice(150 if "another" in name else 0, None)
    orientation, acceleration = (
        torch.tensor(truth[k][frames]).float() for k in ("imu_orientation", "imu_acceleration")
    )
    assert angle_between(recording.orientation, orientation).mean() < np.radians(1)
    assert (recording.acceleration - acceleration).square().mean().sqrt() < 0.3


def test_the_reference_tables(reference):
    tables = sorted((reference / "recordings" / "tables").glob("*.csv"))
    first, *others = map(read_recording, tables)
    assert len(others) == 5
    for other in others:
        torch.testing.assert_close(other.orientation, first.orientation, atol=1e-4, rtol=0)
        torch.testing.assert_close(other.acceleration, first.acceleration, atol=1e-4, rtol=0)
    with_no_break_space = tables[0].with_name("calib_nbsp.toml")
    assert read_calibration(with_no_break_space)[0] == ["cam_01", "cam_02", "cam_03", "cam_04"]
