import json
import re

import pytest
import torch

import zoo
from tests.formats.text_writers import acclaim_files, amc_text
from zoo.body.kinematics import positions, to_global
from zoo.body.skeleton import SKELETON
from zoo.errors import UserError
from zoo.formats.motion.amc import find_skeleton, read_amc, read_bone_rotations
from zoo.formats.motion.asf import read_asf


@pytest.fixture
def take(tmp_path):
    return acclaim_files(tmp_path / "01.asf", tmp_path / "01_01.amc", frames=6)


def tips(path):
    asf = read_asf(find_skeleton(path))
    world, found = read_bone_rotations(path, asf)
    found = {"root": found}
    for name, bone in list(asf.bones.items())[1:]:
        found[name] = found[bone.parent] + world[name] @ bone.vector
    return found


def test_known_positions(reference, cmu_takes):
    known = json.loads((reference / "parity/cmu_02_01_positions.json").read_text())
    found = tips(cmu_takes / "02_01.amc")
    for name, expected in known["bone_tips_m"].items():
        assert torch.allclose(
            found[name][known["frames_from_zero_at_120_hz"]], torch.tensor(expected), atol=1e-4
        )


def test_a_bone_turns_in_its_own_axes(take):
    zeroed = re.sub(r"-?\d+\.\d+", "0", amc_text(1))
    take.write_text(zeroed.replace("ltibia 0", "ltibia 90"))
    found = tips(take)  # the splayed shin swings straight back only if it turns about its splayed x
    assert torch.allclose(
        found["ltibia"] - found["lfemur"], torch.tensor([0, 0, -7 * 0.0254 / 0.45]), atol=1e-5
    )


def test_limbs_point_as_in_the_source(take):
    theirs, motion = tips(take), read_amc(take)
    ours = dict(
        zip(
            SKELETON.names,
            positions(to_global(motion.rotations), torch.tensor(SKELETON.offsets)).unbind(1),
            strict=True,
        )
    )
    for start, end, source_start, source_end in [
        ("left_hip", "left_knee", "lhipjoint", "lfemur"),
        ("right_knee", "right_ankle", "rfemur", "rtibia"),
        ("left_shoulder", "left_elbow", "lclavicle", "lhumerus"),
        ("right_elbow", "right_wrist", "rhumerus", "rwrist"),
    ]:
        cosine = torch.cosine_similarity(ours[end] - ours[start], theirs[source_end] - theirs[source_start])
        assert cosine.min() > 0.99999
    assert motion.fps == 120 and motion.translation[-1, 2] == pytest.approx(5 / 120, abs=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.upper().replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(".", ",").replace(" ", "\t").encode(),
        lambda text: ("Take à deux\n" + text.replace("\n", " # note\n\n")).encode("latin-1"),
    ],
)
def test_files_as_people_save_them(take, change):
    clean = zoo.read(take).joints
    for path in (take, take.with_name("01.asf")):
        path.write_bytes(change(path.read_text()))
    assert torch.equal(zoo.read(take).joints, clean)


def test_bones_in_another_order_in_one_frame(take):
    clean, lines = read_amc(take).rotations, take.read_text().split("\n")
    lines[5], lines[6] = lines[6], lines[5]
    take.write_text("\n".join(lines))
    assert torch.equal(read_amc(take).rotations, clean)


@pytest.mark.parametrize(
    ("name", "pattern", "new", "message"),
    [
        ("01_01.amc", r"rfingers \S+\n$", "", "frame 6 does not have 'rfingers' once"),
        ("01_01.amc", r"\n3\n", "\n4\n", "frame 4 follows frame 2"),
        ("01_01.amc", r"ltibia \S+", "ltibia x", r"line \d+: 'ltibia x' is not all numbers"),
        ("01_01.amc", r"ltibia \S+", "ltibia nan", "not a finite number in frame 0"),
        ("01_01.amc", "ltibia", "tail", "no such bone"),
        ("01.asf", ":hierarchy", "", "no ':hierarchy' section"),
        ("01.asf", "length 0.45", "length 0", "length unit"),
        ("01.asf", "lfemur", "thigh", "not a CMU-style skeleton"),
    ],
)
def test_broken_files_name_their_fault(take, name, pattern, new, message):
    take.with_name(name).write_text(re.sub(pattern, new, take.with_name(name).read_text()))
    with pytest.raises(UserError, match=message):
        zoo.read(take)


def test_another_subjects_skeleton_is_not_taken(take):
    with pytest.raises(UserError, match=r"Put 13\.asf beside it"):
        zoo.read(take.rename(take.with_name("13_01.amc")))
    assert len(zoo.read(take.with_name("13_01.amc").rename(take.with_name("walk.amc")))) == 3
    with pytest.raises(UserError, match="skeleton without motion"):
        zoo.read(take.with_name("01.asf"))
