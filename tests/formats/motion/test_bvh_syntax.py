import re

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import zoo
from tests.formats.writers import clip, own_file
from zoo.errors import UserError
from zoo.formats.detect import read_motions
from zoo.formats.motion.bvh_file import parse_bvh

SMALL = """HIERARCHY
ROOT a
{
  OFFSET 0 0 0
  CHANNELS 5 Zrotation Xposition Yposition Zposition Xrotation
  JOINT b c
  {
    OFFSET 0 2 0
    CHANNELS 1 Yrotation
    End Site
    {
      OFFSET 1 0 0
    }
  }
}
MOTION
Frames: 2
Frame Time: 0.0083
90 1.5 2 3 90 90
0 0 0 0 0 0
"""


def parse(tmp_path, text):
    (tmp_path / "a.bvh").write_text(text)
    return parse_bvh(tmp_path / "a.bvh")


def test_channels_apply_in_their_order(tmp_path):
    bvh = parse(tmp_path, SMALL)
    assert [joint.name for joint in bvh.joints] == ["a", "b c", ""]
    expected = torch.tensor([[1.5, 2, 3], [1.5, 2, 5], [0.5, 2, 5]], dtype=torch.float64)
    assert torch.allclose(bvh.pose(bvh.values)[1][0], expected)


@pytest.mark.parametrize(
    ("written", "fps"),
    [
        ("0.0083", 120),
        (".0333333", 30),
        ("0.016", 60),
        ("0,04", 25),
        ("0.016683", 59.941),
        ("1e-2", 100),
        ("0.5", 2),
    ],
)
def test_rounded_frame_times(tmp_path, written, fps):
    assert parse(tmp_path, SMALL.replace("0.0083", written)).fps == pytest.approx(fps, abs=1e-3)


@pytest.mark.parametrize(("offset", "height"), [("0 2.1 0", 2), ("0 90 0", 92)])
def test_position_channels_replace_the_offset_or_add_to_it(tmp_path, offset, height):
    bvh = parse(tmp_path, SMALL.replace("OFFSET 0 0 0", f"OFFSET {offset}"))
    assert bvh.pose(bvh.values)[1][0, 0, 1] == height


SAVED = {
    "utf-16": lambda text: text.encode("utf-16"),
    "mark and crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "decimal comma": lambda text: text.replace(".", ",").encode(),
    "lower case": lambda text: text.lower().encode(),
    "title and comment": lambda text: ("Take 1, été\n\n" + text.replace("{", "{\n# note", 1)).encode(
        "latin-1"
    ),
    "braces inline": lambda text: re.sub(r"\s+\{\s+", "{ ", text).encode(),
    "empty lines and tabs": lambda text: text.replace("\n", " \n\n").replace(" ", "\t").encode(),
    "wrapped frames": lambda text: re.sub(r"((?:-?[\d.]+ ){20})", r"\1\n", text).encode(),
    "one frame too many declared": lambda text: text.replace("Frames: 8", "Frames: 9").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(tmp_path, way):
    clean = own_file(tmp_path / "clean.bvh", clip(0, 8))
    (tmp_path / "other.txt").write_bytes(SAVED[way](clean.read_text()))
    assert torch.allclose(zoo.read(tmp_path / "other.txt").joints, zoo.read(clean).joints, atol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Frames: 2", "Frames: 99999999999999999999", "has 2 of its"),
        ("0 0 0 0 0 0\n", "0 0 0\n", "frame 1 has 3 values for 6 channels; is it cut short\\?$"),
        ("3 90 90", "3 90 90 7", "frame 0 has 7 values for 6 channels"),
        ("3 90 90", "3 nan 90", "'nan' in frame 0 is not a finite number"),
        ("3 90 90", "3 1e39 90", "'1e39' in frame 0 is not a finite number"),
        ("Yrotation", "Wrotation", "'Wrotation' in joint 'b c' is not a channel"),
        ("    OFFSET 0 2 0\n", "", "no OFFSET"),
        ("}\nMOTION", "MOTION", "not closed"),
        ("MOTION", "", "not a whole BVH"),
        ("JOINT b c", "JOINT b { OFFSET 0 0 0 " * 300, "over the limit"),
    ],
)
def test_broken_files_name_their_fault(tmp_path, old, new, message):
    with pytest.raises(UserError, match=message):
        parse(tmp_path, SMALL.replace(old, new))


def test_a_file_without_a_rate_needs_one(tmp_path):
    path = own_file(tmp_path / "a.bvh", clip(0, 8))
    path.write_text(re.sub("Frame Time: .*", "Frame Time: 0", path.read_text()))
    with pytest.raises(UserError, match="option fps"):
        zoo.read(path)
    assert len(zoo.read(path, fps=30)) == 15


@given(
    st.floats(0, 1),
    st.integers(0, 40),
    st.sampled_from(["", "}", "{", " 0 ", " 1e29 ", "\n", "JOINT x", "-"]),
)
def test_damage_gives_a_motion_or_a_message(tmp_path, where, lost, added):
    text = own_file(tmp_path / "a.bvh", clip(0, 3)).read_text()
    start = int(where * len(text))
    (tmp_path / "a.bvh").write_text(text[:start] + added + text[start + lost :])
    try:
        assert read_motions(tmp_path / "a.bvh")[0].rotations.isfinite().all()
    except UserError as error:
        assert "a.bvh" in str(error)
