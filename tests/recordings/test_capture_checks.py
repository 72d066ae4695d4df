from pathlib import Path

import pytest

from tests.sensors.camera.test_tracking import crowd
from zoo.benchmarks.crowd import RATE
from zoo.errors import UserError
from zoo.recordings.capture_checks import check_agreement
from zoo.sensors.camera.tracking import track_people


def check(order):
    scene = crowd(5)
    cameras, folders = scene.cameras[order], [Path(f"cam{view}") for view in range(5)]
    tracks = track_people(cameras, scene.detections, RATE)
    check_agreement(tracks, scene.detections, cameras, folders, Path("calib.toml"))


def test_swapped_cameras_are_noticed_in_a_crowd(caplog):
    check([0, 1, 2, 3, 4])
    assert not caplog.text
    with pytest.raises(UserError, match="cam0, cam1 do not fit"):
        check([1, 0, 2, 3, 4])
