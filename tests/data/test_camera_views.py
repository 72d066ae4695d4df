import pickle

import numpy as np
import pytest
import torch
from PIL import Image

from tests.data.camera_writers import write_h36m, write_totalcapture
from tests.data.modules import Counting, module
from zoo.body.bones import BONES, LIMB_SENSORS, bones_of, sensor_bones
from zoo.body.rotations import angle_between, rotate
from zoo.data import camera_views
from zoo.data.augment import Augment
from zoo.data.batch import Needs
from zoo.data.sources.demo import Demo
from zoo.data.sources.h36m import Human36M
from zoo.data.sources.totalcapture_raw import TotalCaptureRaw
from zoo.data.views import LazyImages
from zoo.errors import UserError
from zoo.sensors.camera.triangulation import triangulate

FUSION = Needs(sensors=LIMB_SENSORS, cameras=True)
IMAGES = Needs(sensors=(), cameras=True, image_size=32)
TAKES = ("s1_acting1", "s1_acting3", "s2_acting2", "s4_rom3", "s4_walking2")


def demo(needs, **more):
    return module({"demo": Demo(subjects=6, takes=1, seconds=4)}, needs, **more)


def error_mm(batch):
    points, found = triangulate(batch.views.cameras[:, None], batch.views.keypoints, batch.views.confidence)
    return 1000 * (points - batch.world_joints).norm(dim=-1)[found].mean()


def names(data, split):
    return [clip.name for _, clip in data.clips(split)]


@pytest.fixture(scope="module")
def totalcapture(tmp_path_factory):
    root = tmp_path_factory.mktemp("tc")
    return root, *write_totalcapture(root, TAKES, videos=True)


def test_cameras_alone_err_by_25_to_30_mm_on_mirrored_windows_too():
    assert 25 < error_mm(demo(FUSION, augment=Augment()).sampler.sample((0,), 400, 1)) < 30


def test_every_entry_is_scored_on_the_same_detections_and_noisy_imus():
    alone, fused = (
        next(demo(needs).sequences("test")) for needs in (Needs(sensors=(), cameras=True), FUSION)
    )
    exact = next(demo(Needs(sensors=LIMB_SENSORS)).sequences("test"))
    assert torch.equal(alone.views.keypoints, fused.views.keypoints)
    assert 3 < angle_between(fused.orientation, exact.orientation).mean().rad2deg() < 8
    assert exact.views is None
    assert demo(FUSION).describe("demo").endswith("simulated cameras and detections")


def test_lazy_images_are_the_eager_ones_and_survive_a_worker(monkeypatch):
    needs = Needs(sensors=(), cameras=True, image_size=32, frame_step=50)
    eager = next(demo(needs).sequences("test"))
    monkeypatch.setattr(camera_views, "MAX_EAGER_PIXELS", 0)
    lazy = pickle.loads(pickle.dumps(next(demo(needs).sequences("test")))).views.images
    assert isinstance(lazy, LazyImages) and len(lazy) == eager.lengths[0] < 6
    assert (lazy[1:3] != eager.views.images[1:3]).float().mean() < 1e-3
    whole = next(demo(Needs()).sequences("test"))
    assert torch.equal(eager.translation, whole.translation[:, ::50])


def test_totalcapture_serves_six_sensor_entries_with_real_readings(totalcapture):
    root, clip, _ = totalcapture
    data = module({"tc": TotalCaptureRaw(str(root))})
    assert names(data, "test") == ["s4_rom3", "s4_walking2"] and names(data, "val") == ["s2_acting2"]
    batch = next(data.sequences("test"))
    assert torch.allclose(batch.orientation[0], clip.imu_orientation, atol=1e-4)
    assert torch.allclose(batch.acceleration[0], clip.imu_acceleration, atol=1e-3)
    assert torch.allclose(batch.rotations[0, :, :10], clip.rotations[:, :10], atol=1e-4)
    assert torch.allclose(batch.translation[0], clip.translation, atol=1e-4)
    assert data.describe("tc") == "recorded motion, real IMUs"


def test_totalcapture_gives_camera_entries_the_papers_protocol(totalcapture):
    root, clip, cameras = totalcapture
    data = module({"tc": TotalCaptureRaw(str(root))}, FUSION, Augment(speed=2))
    assert (names(data, "train"), names(data, "test")) == (["s1_acting1"], ["s1_acting3", "s4_walking2"])
    batch = next(data.sequences("test"))
    assert torch.allclose(batch.views.cameras.position[0], cameras.position[::2], atol=1e-4)
    assert torch.allclose(batch.world_joints[0, :, 3], clip.joints[::8, 8], atol=1e-4)
    assert torch.allclose(batch.orientation[0, :, 0], clip.sensor_orientation[::8, 8], atol=1e-4)
    assert error_mm(batch) < 50
    window = data.sampler.sample((0,), 16, 5)
    assert torch.allclose(window.world_joints[:, :, 0], window.translation, atol=1e-4)


def test_the_exemption_from_unseen_subjects_is_narrow_and_visible(totalcapture, tmp_path, caplog):
    source, other = TotalCaptureRaw(str(totalcapture[0])), Counting(tmp_path, {"a_1": 5})
    data = module({"tc": source}, FUSION)
    data.check_unseen(data.trained_people())
    assert "seen in training (totalcapture/s1)" in caplog.text and "seen in training" in data.describe("tc")
    with pytest.raises(UserError, match="totalcapture/s4"):
        data.check_unseen({"totalcapture/s4"})
    other.person = lambda subject: "totalcapture/s1"
    mixed = module({"tc": source, "other": other}, FUSION)
    with pytest.raises(UserError, match="totalcapture/s1"):
        mixed.check_unseen(mixed.trained_people())
    unseen = module({"tc": TotalCaptureRaw(str(totalcapture[0]), subjects=["s4"])}, FUSION)
    assert names(unseen, "test") == ["s4_walking2"] and "seen in training" not in unseen.describe("tc")


def test_video_frames_match_their_poses_and_a_short_video_is_a_missing_view(totalcapture):
    batch = next(module({"tc": TotalCaptureRaw(str(totalcapture[0]))}, IMAGES).sequences("val"))
    brightness = batch.views.images[:, :, 0, 16, 16].float()
    assert torch.allclose(brightness[:, 0], 8.0 * torch.arange(24), atol=3.5)
    assert batch.views.confidence[0, -2:, :, 0].tolist() == [[1, 1, 1, 1], [1, 1, 1, 0]]


def test_real_and_virtual_cameras_mix_in_one_batch(totalcapture, tmp_path):
    sources = {
        "tc": TotalCaptureRaw(str(totalcapture[0]), cameras=[1, 3, 5]),
        "other": Counting(tmp_path, {"a_1": 24}),
    }
    batch = module(sources, FUSION).sampler.sample((0,), 40, 2)
    assert set(batch.names) == {"s1_acting1", "a_1"} and batch.views.keypoints.shape == (40, 2, 3, 16, 2)
    assert error_mm(batch) < 50


def test_missing_parts_of_totalcapture_are_named(tmp_path, caplog):
    write_totalcapture(tmp_path, TAKES[:2], frames=4)
    (tmp_path / "imu" / "s1" / "s1_acting3_calib_imu_ref.txt").unlink()
    with pytest.raises(UserError, match=r"no file \*cam1.mp4 for s1_acting1"):
        module({"tc": TotalCaptureRaw(str(tmp_path))}, IMAGES).sampler.sample((0,), 1, 1)
    assert "calib_imu_ref.txt for s1_acting3" in caplog.text


def test_h36m_has_its_split_missing_views_and_exact_bone_directions(tmp_path):
    joints, cameras = write_h36m(tmp_path)
    data = module({"h36m": Human36M(str(tmp_path))}, FUSION)
    assert names(data, "test") == ["S9/Walking-1", "S9/Walking-2"] and names(data, "val") == ["S8/Walking-2"]
    batch, bones = next(data.sequences("test")), sensor_bones(LIMB_SENSORS)
    assert torch.allclose(batch.world_joints[0], joints, atol=1e-5)
    assert torch.allclose(
        batch.views.cameras.project(joints[0])[0], cameras.project(joints[0]) / 2, atol=0.01
    )
    assert torch.allclose(
        rotate(batch.orientation[0], torch.tensor(BONES.offsets)[bones]),
        bones_of(joints)[:, bones],
        atol=1e-5,
    )
    assert not batch.views.confidence[0, 0, 3].any() and batch.views.confidence[0, 1, 3].any()
    assert data.describe("h36m") == "recorded motion, synthetic IMUs, real cameras, simulated detections"
    with pytest.raises(UserError, match="cannot serve the sensors head, pelvis"):
        module({"h36m": Human36M(str(tmp_path))})


def test_h36m_pictures_are_found_by_frame_number(tmp_path):
    write_h36m(tmp_path, frames=2)
    data = module({"h36m": Human36M(str(tmp_path))}, IMAGES)
    with pytest.raises(UserError, match=r"img_000001.jpg: no such file"):
        next(data.sequences("val"))
    for camera in ("54138969", "55011271", "58860488", "60457274"):
        folder = tmp_path / "processed" / "S8" / "Walking-2" / "imageSequence" / camera
        folder.mkdir(parents=True)
        for number in (1, 6):
            Image.fromarray(np.full((1000, 1000), 30 * number, np.uint8)).save(
                folder / f"img_{number:06d}.jpg"
            )
    assert next(data.sequences("val")).views.images[:, :, 0, 16, 16].tolist() == [[30, 30, 30, 0], [180] * 4]


def test_other_labels_are_refused(tmp_path):
    with pytest.raises(UserError, match="has no human36m"):
        Human36M(str(tmp_path)).takes()
    np.save(tmp_path / "human36m-multiview-labels-GTbboxes.npy", {"table": [1]})
    with pytest.raises(UserError, match="not the expected labels"):
        Human36M(str(tmp_path)).takes()
