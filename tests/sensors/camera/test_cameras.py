from dataclasses import replace

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.data.camera_writers import motion, rig, seeded
from zoo.benchmarks.cameras import intersect_in_a_loop, measure
from zoo.body.body import Body
from zoo.body.bones import BONES
from zoo.sensors.camera import render
from zoo.sensors.camera.model import Cameras, look_at
from zoo.sensors.camera.simulator import detect, hidden_joints
from zoo.sensors.camera.triangulation import intersect, triangulate


def camera(distortion, fisheye=False):
    matrix = [[1000, 0, 960], [0, 900, 540], [0, 0, 1]]
    return Cameras.of(torch.eye(3).tolist(), [0, 0, 1], matrix, [1920, 1080], distortion, fisheye)


def scene(seed, views=4):
    points = torch.rand(6, 16, 3, generator=seeded(seed)) * 2 + torch.tensor([3.0, 0, -4])
    cameras = rig(points, views, seed)
    return cameras, points, cameras.project(points[:, None])


def test_projection_follows_opencvs_formulas():
    point = torch.tensor([[0.6, 0.8, 1.0]])  # x = 0.3, y = 0.4, r^2 = 0.25
    gain = 1 - 0.2 * 0.25 + 0.1 * 0.25**2 + 0.05 * 0.25**3
    x, y = (
        0.3 * gain + 2 * 0.01 * 0.12 + 0.02 * (0.25 + 0.18),
        0.4 * gain + 0.01 * (0.25 + 0.32) + 2 * 0.02 * 0.12,
    )
    assert camera([-0.2, 0.1, 0.01, 0.02, 0.05]).project(point)[0].tolist() == pytest.approx(
        [960 + 1000 * x, 540 + 900 * y]
    )
    angle = 0.4636476 * (1 + 0.1 * 0.4636476**2 + 0.2 * 0.4636476**8)
    assert camera([0.1, 0, 0, 0.2], True).project(point)[0].tolist() == pytest.approx(
        [960 + 600 * angle, 540 + 720 * angle]
    )


@given(st.floats(-0.3, 0.3), st.floats(0, 0.1), st.floats(-0.01, 0.01), st.booleans())
def test_undistortion_inverts_the_lens(k1, k2, p, fisheye):
    lens, plane = camera([k1, k2, p, -p], fisheye), torch.rand(50, 2, generator=seeded()) * 1.2 - 0.6
    assert torch.allclose(
        lens.undistort(lens.project(torch.nn.functional.pad(plane, (0, 1)))), plane, atol=2e-6
    )


def test_a_pixel_beyond_the_lens_has_no_ray():
    assert camera([-0.4]).undistort(torch.tensor([[1900.0, 1000.0], [960, 540]])).isnan()[:, 0].tolist() == [
        True,
        False,
    ]


@given(st.integers(0, 2**32), st.integers(3, 8), st.booleans())
def test_exact_views_triangulate_to_a_hundredth_of_a_millimetre(seed, views, fisheye):
    cameras, points, _ = scene(seed, views)
    cameras = replace(cameras, fisheye=(torch.arange(views) % 2 == 0) & fisheye)
    pixels = cameras.project(points[:, None])
    result, found = triangulate(cameras, pixels, 0.01 + torch.rand(6, views, 16, generator=seeded(seed)))
    assert found.all() and (result - points).norm(dim=-1).max() < 1e-5


@given(st.integers(0, 2**32))
def test_noisy_views_give_the_last_singular_vector(seed):
    cameras, _, pixels = scene(seed)
    plane = cameras.undistort(pixels + 30 * torch.randn(pixels.shape, generator=seeded(seed)))
    confidence = 0.05 + torch.rand(6, 4, 16, generator=seeded(seed))
    exact = intersect_in_a_loop(cameras, plane, confidence).float()
    assert torch.allclose(intersect(cameras, plane, confidence)[0], exact, atol=1e-5)


def test_missing_views_and_joints_are_left_out_of_values_and_gradients():
    cameras, points, pixels = scene(0)
    confidence = torch.ones(6, 4, 16)
    pixels[:, 0, 0], pixels[:, 1, 1], confidence[:, 1, 1] = torch.nan, 1e9, 0
    confidence[:, 1:, 2] = confidence[:, :, 3] = 0
    result, found = triangulate(cameras, pixels.requires_grad_(), confidence.requires_grad_())
    assert found[0, :5].tolist() == [True, True, False, False, True]
    assert torch.allclose(result, points * found[..., None], atol=1e-5)
    result.sum().backward()
    assert pixels.grad.isfinite().all() and confidence.grad.isfinite().all()
    assert not triangulate(cameras[[0, 0]], pixels[:, [0, 0]], confidence[:, :2])[1].any()


def test_gradients_are_exact():
    cameras, _, pixels = scene(0, 3)
    pixels = pixels[0, :, :2].double() + torch.randn(3, 2, 2, generator=seeded())
    inputs = pixels.requires_grad_(), torch.tensor([[0.3, 1], [1, 0.5], [0.8, 0.2]]).double().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda *x: triangulate(cameras.to(torch.float64), *x)[0], inputs, atol=1e-7
    )


def facing(position):
    rotation, translation = look_at(torch.tensor([position]), torch.zeros(3))
    return replace(Cameras.stack([camera([])]), rotation=rotation, translation=translation)


def test_occlusion_depends_on_the_view():
    joints = BONES.rest_positions()
    assert not hidden_joints(facing([0.0, 0, 4]).to_camera_frame(joints)).any()
    from_left = hidden_joints(facing([4.0, 0.5, 0]).to_camera_frame(joints))[0]
    assert from_left[BONES.index("right_shoulder", "right_wrist", "left_wrist")].tolist() == [
        True,
        True,
        False,
    ]


def test_the_detector_errs_more_when_hidden_and_its_confidence_partly_shows_it():
    joints = motion(200)[1]
    cameras = rig(joints)
    pixels, confidence = (part[0] for part in detect(cameras[None], joints[None], seeded()))
    error, hidden = (
        (pixels - cameras.project(joints[:, None])).norm(dim=-1),
        hidden_joints(cameras.to_camera_frame(joints[:, None])),
    )
    shown = confidence > 0
    assert 0.001 < (~shown).float().mean() < 0.05
    assert error[shown & hidden].mean() > 2 * error[shown & ~hidden].mean()
    assert -0.7 < torch.corrcoef(torch.stack([confidence[shown], error[shown].log()]))[0, 1] < -0.2
    assert not detect(cameras[None], joints[None, :2] + 50, seeded())[1].any()


def test_pictures_show_each_limb_where_it_projects_unless_occluded():
    body, cameras, joints = Body(), facing([0.0, 0, 4])[None], BONES.rest_positions()
    crops = render.crops_around(cameras.project(joints))
    middles = cameras.project((joints[[4, 1]] + joints[[5, 2]]) / 2)[0, 0]
    x, y = ((middles - crops[0, 0, :2]) / crops[0, 0, 2] * 64).long().T
    many = (body.template.expand(40, -1, -1), cameras[[0] * 40], crops.expand(40, 1, 3), 64, list(range(40)))
    thighs = render.render(body, *many)[:, 0, :, y, x].int()
    red, cyan = thighs[:, 0, 0] > 2 * thighs[:, 1, 0], thighs[:, 1, 1] > 2 * thighs[:, 0, 1]
    assert 0.7 < (red & cyan).float().mean() < 1


def test_the_nearest_triangle_wins_a_pixel():
    corners = torch.tensor([[-0.5, -0.5], [3.0, -0.5], [-0.5, 3.0]]).expand(2, 3, 2)
    nearest = render._rasterise(corners, torch.tensor([[2.0] * 3, [1.0] * 3]), torch.zeros(2).long(), 1, 3)
    assert nearest.tolist() == [[[1, 1, 1], [1, 1, -1], [1, -1, -1]]]


def test_the_benchmark_reports_its_figures():
    figures = measure(seconds=4, repeats=1)
    assert figures.keys() == {
        "triangulation_fps",
        "loop_fps",
        "triangulation_speedup",
        "kinefuse_fps",
        "adadeepfuse_fps",
    }
    assert min(figures.values()) > 0
