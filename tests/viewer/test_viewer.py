from dataclasses import replace

import numpy as np
import pytest
import roma
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.viewer.scenes import NASTY, excerpt, scene, walk
from zoo import UserError
from zoo.body.bones import BONES, FROM_SMPL, LIMB_SENSORS
from zoo.body.skeleton import SKELETON
from zoo.viewer import file as viewer
from zoo.viewer.file import read_viewer, write_viewer
from zoo.viewer.posing import body_track, joints_scene, joints_track, motion_scene
from zoo.viewer.sampling import lowest
from zoo.viewer.scene import side_by_side

OFFSETS = torch.tensor(SKELETON.offsets)


@pytest.fixture
def through(tmp_path):
    def write_and_read(written):
        write_viewer(tmp_path / "a.html", written)
        assert (tmp_path / "a.html").stat().st_size < 3_000_000
        return read_viewer(tmp_path / "a.html")

    return write_and_read


@given(st.integers(1, 9), st.sampled_from([0.01, 1, 1000, 250_000]), st.text(max_size=50))
def test_tracks_return_to_the_millimetre_and_text_exactly(through, frames, reach, text):
    track = np.random.default_rng(frames).uniform(-reach, reach, (frames, 26, 3))
    read = through(scene(excerpt(text, figures=(track,), truth=None), title=text, labels=(text,)))
    assert np.abs(read.excerpts[0].figures[0] - track).max() < 0.000501
    assert (read.title, read.labels, read.excerpts[0].name) == (text, (text,), text)


def test_markup_and_broken_file_names_stay_data(through, tmp_path):
    names = (*NASTY, "caf\udce9")
    read = through(scene(*map(excerpt, names), notes=names))
    assert tuple(e.name for e in read.excerpts) == read.notes == names
    assert (tmp_path / "a.html").read_text(encoding="utf-8").count("</script>") == 2


def test_values_that_are_not_finite_spoil_only_their_frame(through):
    track = walk(4)
    track[1], track[2, 0] = np.nan, np.inf
    read = through(scene(excerpt(figures=(track,), truth=None))).excerpts[0].figures[0]
    assert np.allclose(read[[0, 3]], track[[0, 3]], atol=1e-3)


def test_what_does_not_fit_is_left_out_evenly_or_cut(through):
    noise = np.random.default_rng(0).normal(size=(16_000, 32, 3))
    read = through(scene(*(excerpt(str(n), figures=(noise[:2000],), truth=None) for n in range(9))))
    kept = [int(e.name) for e in read.excerpts]
    assert (kept[0], kept[-1]) == (0, 8) and max(np.diff(kept)) == 2 and read.seconds == pytest.approx(600)
    (cut,) = through(scene(excerpt(figures=(noise,), truth=None), title="x" * 4_000_000)).excerpts
    assert np.allclose(cut.figures[0], noise[:8000], atol=1e-3)


def test_an_hour_is_shown_from_its_start_to_its_end(through, monkeypatch):
    warnings = []
    monkeypatch.setattr(viewer.log, "warning", warnings.append)
    frames = 3600 * 60
    path = torch.arange(frames)[:, None] * torch.tensor([0, 0, 1 / 60])
    read = through(motion_scene("hour", "m", torch.eye(3).expand(frames, 24, 3, 3), path, OFFSETS))
    first, last = read.excerpts[0], read.excerpts[-1]
    assert read.seconds == 3600 and first.start == 0 and last.start + len(last) / last.fps == 3600
    assert f"holds {2 * len(read.excerpts)}.0 of the 60.0 minutes" in warnings[0]
    assert last.figures[0][0, 0] == pytest.approx([0, 0.99, last.start], abs=2e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('id="scene"', 'id="other"', "no viewer"),
        ('"format_version":1', '"format_version":2', "newer"),
        ('"frames":91', '"frames":92', "damaged"),
        ('"frames":91', '"frames":-91', "damaged"),
        ('"frames":91', '"frames":91000000', "damaged"),
        ('"labels":["model"]', '"labels":[]', "damaged"),
        ('"data":"e', '"data":"A', "damaged"),
        ("<body>", "<body>" + " " * 2 * viewer.MAX_BYTES, "over the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_other_files_are_refused(tmp_path, old, new, message):
    path = tmp_path / "a.html"
    write_viewer(path, scene())
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(UserError, match=message):
        read_viewer(path)


def test_side_by_side_keeps_what_all_share():
    one = scene(excerpt("a", 0.1), excerpt("b"), excerpt("c", remark="Worst"), excerpt("d"))
    two = scene(excerpt("c", remark="Best"), excerpt("a", 0.2), excerpt("d", truth=walk() + 0.1))
    both = side_by_side({"one": one, "two": two}, "Both")
    (shared,) = both.excerpts
    assert (both.title, both.labels, shared.name) == ("Both", ("one", "two"), "a")
    assert [(track - shared.truth).max() for track in shared.figures] == pytest.approx([0.1, 0.2])

    for other in (scene(excerpt("z")), replace(one, joints=BONES.names)):
        with pytest.raises(UserError, match="share no clip"):
            side_by_side({"one": one, "other": other}, "")


@given(st.lists(st.floats(0, 9) | st.just(np.nan), min_size=1, max_size=40), st.integers(1, 9))
def test_moments_are_the_lowest_that_keep_their_distance(values, apart):
    expected = []
    for _, place in sorted((value, place) for place, value in enumerate(values) if not np.isnan(value)):
        if all(abs(place - other) >= apart for other in expected):
            expected.append(place)
    assert lowest(np.array(values), 3, apart) == expected[:3]


def test_both_skeletons_put_their_markers_in_the_same_places():
    rotation = roma.rotvec_to_rotmat(torch.tensor([0.3, 2.0, -0.5]))
    whole = body_track(rotation.expand(1, 24, 3, 3), OFFSETS, LIMB_SENSORS)
    assert torch.allclose(joints_track(whole[:, FROM_SMPL], LIMB_SENSORS)[:, 16:], whole[:, 24:], atol=1e-5)


@pytest.mark.parametrize("rotation", [(0.0, 0, 0), (np.pi / 2, 0, 0), (np.pi, 0, 0), (0.8, 0.3, 0.6)])
def test_a_cameras_world_is_stood_upright(rotation):
    joints = torch.tensor(walk(5)[:, FROM_SMPL]).float() @ roma.rotvec_to_rotmat(torch.tensor(rotation)).T
    heights = joints_scene("t", "m", joints, 25, ()).excerpts[0].figures[0][0, :, 1]
    assert heights.min() == pytest.approx(0.03, abs=0.01)
    assert heights[BONES.names.index("head")] == pytest.approx(1.55, abs=0.02)
