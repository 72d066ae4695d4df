import numpy as np
import pytest
import torch
from PIL import Image

from tests.data.camera_writers import write_totalcapture, write_video
from zoo.body.bones import BONES
from zoo.errors import UserError
from zoo.formats.camera.images import image_crops, video_crops, video_length
from zoo.formats.datasets.totalcapture import read_cameras, read_joints, read_take


@pytest.fixture
def take(tmp_path):
    write_totalcapture(tmp_path, ["s1_rom1"], frames=4)
    return [
        next(tmp_path.rglob(f"*{end}")) for end in ("pos.txt", "ori.txt", ".sensors", "ref.txt", "bone.txt")
    ]


def test_totalcaptures_spine_is_the_joint_of_that_name(take):
    header, first = (line.split() for line in take[0].read_text().splitlines()[:2])
    height = float(first[3 * header.index("Spine") + 1]) * 0.0254
    assert read_joints(take[0])[0, BONES.names.index("spine"), 1] == pytest.approx(height)
    assert float(first[3 * header.index("Spine1") + 1]) * 0.0254 != pytest.approx(height)


def test_totalcapture_reads_the_same_however_it_was_saved(take):
    clean = read_take(*take)
    lines = take[2].read_text().splitlines()
    take[2].write_text("\n".join(line + " 1 2 3 4 5 6" * (line[0] > "9") for line in lines))  # as AuxFields
    for path in take:
        text = path.read_text().upper().replace("\t", "  ").replace(".", ",").replace("\n", "\r\n\r\n")
        path.write_text(text, encoding="utf-16")
    again = read_take(*take)
    assert torch.equal(again.rotations, clean.rotations)
    assert all(map(torch.equal, again.measured["head"], clean.measured["head"]))


def test_totalcapture_streams_are_cut_to_the_shortest(take):
    take[1].write_text("\n".join(take[1].read_text().splitlines()[:-1]))
    motion = read_take(*take)
    assert len(motion.rotations) == len(motion.translation) == len(motion.measured["pelvis"][0]) == 3


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (0, "LeftHand", "Paw", "does not name the joint LeftHand"),
        (1, "\n", "\n1 2 3\n", "line 2: 3 values where 84 belong"),
        (2, "Head\t", "Head\tx", "line 3"),
        (3, "L_UpLeg", "Thigh", "no sensor L_UpLeg"),
    ],
)
def test_damaged_totalcapture_files_are_named(take, file, old, new, message):
    take[file].write_text(take[file].read_text().replace(old, new, 1))
    with pytest.raises(UserError, match=f"{take[file].name}.*{message}"):
        read_take(*take)


def test_a_cut_calibration_is_refused(take, tmp_path):
    path = tmp_path / "calibration.cal"
    assert read_cameras(path).size.tolist() == [[1920, 1080]] * 8
    path.write_text("\n".join(path.read_text().splitlines()[:-1]))
    with pytest.raises(UserError, match="not a whole"):
        read_cameras(path)


def test_video_frames_come_by_number_in_any_order(tmp_path):
    path, numbers = tmp_path / "video.mp4", [99, 3, 57, 57, 58, 0]
    write_video(path, [np.full((32, 32, 3), 80 * (frame % 4), np.uint8) for frame in range(100)])
    crops = torch.tensor([8.0, 8, 16]).expand(6, 3)
    assert (video_crops(path, numbers, crops, 4)[:, 0, 2, 2] / 80).round().tolist() == [
        n % 4 for n in numbers
    ]
    assert video_length(path) == 100
    with pytest.raises(UserError, match="frame 100 is missing"):
        video_crops(path, [100], crops, 4)
    path.write_text("no video")
    with pytest.raises(UserError, match="not a readable MP4"):
        video_length(path)


def test_a_crop_puts_a_pixel_where_the_soft_argmax_expects_it(tmp_path):
    picture = np.zeros((40, 60), np.uint8)
    picture[9:12, 49:52] = 255
    Image.fromarray(picture).save(tmp_path / "dot.png")
    image = image_crops([tmp_path / "dot.png"], torch.tensor([[35.3, -6.6, 32.0]]), 16)[0, 0].float()
    centres = (torch.arange(16) + 0.5) * 2
    place = [(image.sum(axis) * centres).sum() / image.sum() for axis in (0, 1)]
    assert (35.3 + place[0], -6.6 + place[1]) == pytest.approx((50, 10), abs=0.05)


def test_totalcaptures_sternum_and_feet_are_read_where_a_file_has_them(take):
    assert {"sternum", "left_foot", "right_foot"} < read_take(*take).measured.keys()
    take[3].write_text(take[3].read_text().replace("L_Foot", "Other"))
    measured = read_take(*take).measured
    assert "left_foot" not in measured and len(measured) == 12
