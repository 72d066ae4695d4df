"""``inspect`` says what a recording holds, and its rig gives the motion that made the recording."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from tests.formats import imu_writers as files
from tests.formats import vendor_writers as vendors
from tests.formats.imu_writers import IDS, errors, write_rig, write_xsens
from tests.formats.vendor_writers import write, xyz
from tests.runs import TOOLS, finished, started
from zoo.formats.imu.rig import read_rig
from zoo.recordings.read import read_recording, read_worn
from zoo.recordings.sites import guess_site
from zoo.sensors.layout import LAYOUTS, SENSORS

wear = cache(files.wear)
RIG = Path("new.yaml")


def inspected(cli, path, *options):
    return cli("inspect", f"input={path}", f"output={RIG}", *options).out


@pytest.mark.parametrize(
    "writer", [vendors.one_zip, vendors.phones, vendors.apdm, vendors.opensense, vendors.delsys]
)
def test_where_names_tell_the_sites_the_rig_needs_no_edit(cli, tmp_path, writer):
    path, _ = writer(tmp_path / "take", wear())
    said = inspected(cli, path)
    assert said.count(" 5.0 s ") == 6 and "Still: 0.0 to 1." in said and "To do" not in said
    assert RIG.read_text().count("# guess: from the name") == 6
    assert (errors(read_recording(path, RIG)) < (3, 0.7)).all()


def test_the_user_names_only_the_sites(cli, tmp_path):
    folder, _ = write_xsens(tmp_path / "take")
    assert "imu-zoo inspect" in cli("predict", f"input={folder}", "output=a.bvh", code=1).err
    assert "Name the sites of 6" in inspected(cli, folder)
    text = RIG.read_text()
    for site, device in IDS.items():
        text = re.sub(f"# SITE(?=: .{device})", site, text)
    RIG.write_text(text)
    assert (errors(read_recording(folder, RIG)) < 0.02).all()


def test_lengths_rates_gaps_and_a_broken_sensor(cli, tmp_path):
    worn = files.wear(np.arange(800) / 100, sensors=LAYOUTS["lower_body"])
    worn["left_foot"], worn["right_foot"] = worn["left_foot"][:650], worn["right_foot"][np.r_[:301, 400:800]]
    folder, _ = write_xsens(tmp_path / "take", worn, rate=100)
    (folder / "MT_01-000_head.txt").touch()
    said = cli("inspect", f"input={folder}").out
    assert re.search(
        r"left_foot +6\.5 s +orientation \(quaternion, 100 Hz\), acceleration \(m/s\^2, 100 Hz\)", said
    )
    assert "left_foot.txt: ends 1.5 s early" in said and "no readings from 3.0 to 4.0 s" in said
    assert "7 sensors" in said and "head.txt: the file is empty" in said
    assert "format_version: 2" in said and not list(tmp_path.glob("*.yaml"))


def test_columns_units_and_clocks_of_an_unknown_logger_are_guessed(cli, tmp_path):
    for number, (site, raw) in enumerate(wear().items()):
        header = f"millis,{xyz('Quat{}', '0123')},{xyz('Accel{}')}"
        write(
            tmp_path / "take" / f"{site}.csv",
            header,
            1000 * (raw.time + 40 * number),
            raw.wxyz,
            raw.specific_force / 9.81,
        )
    inspected(cli, "take")
    assert (
        read_rig(RIG).options.items()
        >= {"time.unit": "ms", "time.align": "first_row", "acceleration.unit": "g"}.items()
    )
    assert (errors(read_recording(Path("take"), RIG)) < 0.02).all()


def test_the_rig_does_not_hide_an_accelerometer_that_points_down(cli, tmp_path):
    for site, raw in wear().items():
        columns = raw.time, -raw.specific_force / 9.81, np.degrees(raw.gyroscope), raw.magnetometer
        write(tmp_path / "take" / f"{site}.csv", "time,ax,ay,az,gx,gy,gz,mx,my,mz", *columns)
    inspected(cli, "take")
    assert read_rig(RIG).options.items() >= {"acceleration.unit": "-g", "gyroscope.unit": "deg/s"}.items()
    assert errors(read_recording(Path("take"), RIG))[0] < 5


def test_a_table_in_the_project_s_conventions_gets_no_calibration(cli, tmp_path):
    path = files.write_table(tmp_path, files.plain_columns())
    inspected(cli, path)
    assert read_rig(RIG).calibration is None and (errors(read_recording(path, RIG)) < 0.02).all()


def test_a_given_rig_is_kept_and_never_overwritten_unasked(cli, tmp_path):
    write_xsens(tmp_path / "pose", files.wear(np.arange(90) / 60))
    window = files.WINDOW | {"recording": "../pose", "facing": {"pelvis": "-z"}, "headings": "keep"}
    folder, rig = write_xsens(tmp_path / "walk", calibration=window, rate=60)
    inspected(cli, folder, f"rig={rig}")
    given, written = read_rig(rig), read_rig(RIG)
    assert written.sensors == given.sensors and written.calibration.recording.samefile("pose")
    assert replace(written.calibration, recording=None) == replace(given.calibration, recording=None)
    before = RIG.read_text()
    assert "already exists" in cli("inspect", f"input={folder}", f"output={RIG}", code=1).err
    assert RIG.read_text() == before


def test_what_cannot_be_told_is_left_blank(cli, tmp_path):
    folder, _ = write_xsens(tmp_path / "take", state_rate=False)
    assert "does not state its rate" in inspected(cli, folder)
    assert re.search(r"(?m)^rate: +# fill in", RIG.read_text())
    folder, _ = write_xsens(tmp_path / "moving", files.wear(np.arange(200, 400) / 60))
    assert "Still: never" in inspected(cli, folder, "overwrite=true")
    assert re.search(r"start: +# fill in", RIG.read_text())


def test_opensense_s_settings_name_the_sensors(cli, tmp_path):
    folder, _ = write_xsens(tmp_path / "take")
    bones = ("radius_l", "radius_r", "tibia_l", "tibia_r", "head", "pelvis")
    sensors = "".join(
        f'<ExperimentalSensor name="_{device}"><name_in_model>{bone}_imu</name_in_model></ExperimentalSensor>'
        for device, bone in zip(IDS.values(), bones, strict=True)
    )
    (folder / "mapping.xml").write_text(f"<OpenSimDocument>{sensors}</OpenSimDocument>")
    inspected(cli, folder)
    assert read_rig(RIG).sensors == IDS


def test_a_name_stays_text_in_the_rig(cli, tmp_path):
    names = {site: f"{{{site}}} #1 & [2]" for site in SENSORS}
    folder, _ = vendors.dot_sdk(tmp_path / "take", wear())
    for site, name in names.items():
        next(folder.glob(f"*{vendors.NAMES[site]}*")).rename(folder / f"{name}.csv")
    inspected(cli, folder, f"rig={write_rig(tmp_path, calibration=files.WINDOW)}")
    assert read_rig(RIG).sensors == {site: f"{name}.csv" for site, name in names.items()}


def test_sites_from_names():
    names = ("wrist_L", "RightForeArm", "LTibia", "r shank #2", "Chest", "Thigh LT", "hand_r", "imu3", "foot")
    assert [guess_site([name]) for name in names] == [
        *SENSORS[:4],
        "sternum",
        "left_thigh",
        "right_hand",
        None,
        None,
    ]


def test_it_loads_neither_lightning_nor_torch_s_compiler(tmp_path):
    folder, _ = write_xsens(tmp_path)
    with started("-X", "importtime", TOOLS / "inspect.py", f"input={folder}") as process:
        said = finished(process)
    imported = {line.rpartition("|")[2].strip() for line in said.splitlines() if "|" in line}
    assert "6 sensors" in said and "roma.mappings" in imported
    assert not imported & {"lightning", "torch._dynamo", "torch_geometric"}


@pytest.mark.parametrize(("name", "others"), [("ximu3", []), ("opensense", ["sternum"])])
def test_real_folders_as_they_are(cli, reference, name, others):
    folder = reference / "samples" / name
    assert "To do" not in inspected(cli, folder)
    assert set(read_worn(folder, RIG).sensors) == {*LAYOUTS["lower_body"], *others}
