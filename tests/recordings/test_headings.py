"""Headings from the motion, on a generated body whose true readings are known."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import roma
import torch
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from zoo.body.body import Body
from zoo.body.rotations import about, angle_between, rotate
from zoo.body.skeleton import SKELETON, opposite
from zoo.formats.imu.rig import Window
from zoo.recordings.calibrate import calibrate
from zoo.recordings.headings import facing_from_motion
from zoo.recordings.read import read_recording
from zoo.recordings.readings import Resampled, Track
from zoo.sensors.imu.calibration import pose_orientations
from zoo.sensors.imu.noise import add_noise
from zoo.sensors.imu.synthesis import acceleration_of, synthesise
from zoo.sensors.layout import ALL_SENSORS, LAYOUTS, SENSORS

WINDOW = Window("n", 0.2, 1.5)
SEEDS = st.integers(0, 10**6)
FEW = settings(max_examples=6, deadline=None, derandomize=True, phases=[Phase.generate])


@cache
def motion(kind="walk", seconds=20, pose="n"):
    """True readings of all sites: two seconds in the pose, then a winding walk, exercises, or nothing."""
    time = torch.arange(seconds * 60) / 60
    effort = ((time - 2) / 1.5).clamp(0, 1) * (kind != "still")
    effort = effort**2 * (3 - 2 * effort)
    walking, squat = effort * (kind == "walk"), effort * (kind == "exercise") * (1.1 * time).sin() ** 2
    course = 1.5 * effort * (0.6 * time).sin()
    local = {"pelvis": about("y", course) @ about("x", 0.3 * squat), "head": about("x", 0.2 * squat)}
    for side, sign in (("left", 1), ("right", -1)):
        step = sign * (5.5 * time).sin()
        lift = (sign * (5.5 * time + 2.1).sin()).clamp(min=0) ** 2
        hang = about("z", -sign * torch.pi / 2 * (effort if pose == "t" else torch.ones_like(time)))
        reach = effort * (kind == "exercise") * ((1.7 + 0.2 * sign) * time).sin() ** 2
        local[f"{side}_hip"] = about("x", -0.35 * walking * (0.3 + step) - 1.2 * squat)
        local[f"{side}_knee"] = about("x", walking * (0.1 + lift) + 1.4 * squat)
        local[f"{side}_shoulder"] = about("x", 0.3 * walking * step - 0.8 * reach) @ hang
        local[f"{side}_elbow"] = about("y", -sign * effort * (0.4 + 0.6 * reach))
    rotations = torch.stack(
        [local.get(name, torch.eye(3).expand(len(time), 3, 3)) for name in SKELETON.names], 1
    )
    sideways = 0.1 * walking * (5.5 * time).sin() + 0.3 * (effort - walking) * (1.9 * time).sin()
    forwards = walking * (1.1 + 0.3 * (1.3 * time).sin()) + 0.3 * (effort - walking) * (1.4 * time).sin()
    velocity = rotate(about("y", course), torch.stack([sideways, 0 * time, forwards], 1))
    orientation, position = synthesise(Body(), rotations, velocity.double().cumsum(0) / 60)
    return orientation, acceleration_of(position).float()


class Wearer:
    """Sensors that sit askew, in a z-up world in which the subject faces no axis in particular.

    The pelvis sensor's z axis points backwards, but for a turn by ``pelvis`` degrees.
    """

    def __init__(self, sites=SENSORS, seed=0, pelvis=0.0, noise=0.0, **what):
        self.sites, self.rng = tuple(sites), np.random.default_rng(seed)
        columns = [ALL_SENSORS.index(site) for site in sites]
        self.truth = [array[:, columns] for array in motion(**what)]
        generator = torch.Generator().manual_seed(seed)
        noisy = add_noise(*(array[None] for array in self.truth), generator, noise) if noise else None
        self.sensed = [array[0] for array in noisy] if noisy else self.truth
        self.mounts = roma.rotvec_to_rotmat(torch.tensor(self.rng.normal(size=(len(sites), 3))).float())
        if "pelvis" in sites:
            self.mounts[sites.index("pelvis")] = about("y", torch.tensor(180.0 + pelvis).deg2rad())
        self.course = self.rng.uniform(-180, 180)
        self.window = replace(WINDOW, pose=what.get("pose", "n"))
        self.time = np.arange(len(self.truth[0])) / 60

    def readings(self, off=None, magnetometers=True):
        """``off`` has the degrees by which some sensors' worlds are turned, at all times or at each."""
        angles = [self.course + (off or {}).get(site, 0) + 0 * self.time for site in self.sites]
        world = about("z", torch.tensor(np.stack(angles, 1)).float().deg2rad())
        world = world @ about("x", torch.tensor(torch.pi / 2))
        orientation, acceleration = world @ self.sensed[0] @ self.mounts, rotate(world, self.sensed[1])
        shared = {"time": self.time, "up": "z", "has_heading": magnetometers}
        tracks = {
            site: Track(where=site, orientation=orientation[:, i], acceleration=acceleration[:, i], **shared)
            for i, site in enumerate(self.sites)
        }
        return Resampled(orientation, acceleration, torch.zeros(acceleration.shape[:2], dtype=bool)), tracks

    def calibrated(self, off=None, magnetometers=True, given=None, **window):
        return calibrate(
            *self.readings(off, magnetometers), replace(self.window, **window), None, given=given
        )

    def errors(self, recording, frames=slice(None)):
        """By site, the mean angle in degrees from the true orientation."""
        angles = angle_between(recording.orientation, self.truth[0])[frames].mean(0).rad2deg()
        return dict(zip(self.sites, angles.tolist(), strict=True))

    def worst(self, recording, frames=slice(None)):
        return max(self.errors(recording, frames).values())

    def heading_errors(self, recording):
        """By site, the turn in degrees that would best give the true horizontal accelerations."""
        found, true = (torch.complex(a[..., 2], a[..., 0]) for a in (recording.acceleration, self.truth[1]))
        return dict(zip(self.sites, (true * found.conj()).sum(0).angle().rad2deg().tolist(), strict=True))

    def worst_heading(self, recording):
        return max(map(abs, self.heading_errors(recording).values()))

    def scattered(self, limit=180):
        return {site: self.rng.uniform(-limit, limit) for site in self.sites}


@FEW
@given(
    SEEDS, st.sampled_from(["six", "all", "lower_body", "upper_body"]), st.sampled_from(["walk", "exercise"])
)
def test_a_right_recording_is_left_as_it_is(seed, layout, kind):
    wearer = Wearer(LAYOUTS[layout], seed, noise=1.0, kind=kind)
    checked, kept = wearer.calibrated(), wearer.calibrated(headings="keep")
    assert torch.allclose(checked.orientation, kept.orientation, atol=1e-4)
    assert torch.allclose(checked.acceleration, kept.acceleration, atol=1e-3)


@pytest.mark.parametrize("kind", ["walk", "exercise", "still"])
def test_nothing_is_said_of_a_right_recording(caplog, kind):
    caplog.set_level(logging.INFO)
    wearer = Wearer(ALL_SENSORS, kind=kind)
    assert wearer.worst(wearer.calibrated()) < 0.1 and not caplog.text


@pytest.mark.parametrize("site", SENSORS)
def test_one_sensor_is_turned_back_and_named(caplog, site):
    wearer = Wearer()
    recording = wearer.calibrated({site: 60})
    errors = wearer.heading_errors(recording)
    assert abs(errors.pop(site)) < 8 and max(map(abs, errors.values())) < (8 if site == "pelvis" else 0.1)
    (message,) = caplog.messages
    assert float(message.partition(f"turned: {site} by ")[2].split()[0]) == pytest.approx(-60, abs=8)
    assert wearer.worst_heading(wearer.calibrated({site: 60}, headings="keep")) == pytest.approx(60, abs=0.1)


@FEW
@given(SEEDS, st.sampled_from(list(LAYOUTS)), st.sampled_from(["walk", "exercise"]), st.sampled_from("nt"))
def test_any_headings_without_magnetometers(seed, layout, kind, pose):
    wearer = Wearer(LAYOUTS[layout], seed, noise=0.5, kind=kind, pose=pose)
    recording = wearer.calibrated(wearer.scattered(), magnetometers=False)
    assert wearer.worst_heading(recording) < 15 and wearer.worst(recording) < 10


@FEW
@given(SEEDS)
def test_scattered_headings_with_magnetometers(seed):
    wearer = Wearer(seed=seed, noise=0.5)
    recording = wearer.calibrated(wearer.scattered(90))
    assert wearer.worst_heading(recording) < 25 and wearer.worst(recording) < 10


@FEW
@given(SEEDS, st.floats(45, 315))
def test_the_pelvis_sensor_may_sit_at_any_angle(seed, angle):
    wearer = Wearer(seed=seed, pelvis=angle)
    assert wearer.worst_heading(wearer.calibrated()) < 15


@pytest.mark.parametrize(("angle", "axis"), [(0, "-z"), (90, "x"), (180, "z"), (270, "-x"), (135, None)])
def test_the_forward_axis_for_a_rig(angle, axis):
    wearer = Wearer(pelvis=angle)
    assert facing_from_motion(*wearer.readings(), WINDOW) == (axis and {"pelvis": axis})
    assert wearer.worst_heading(wearer.calibrated()) < (0.1 if axis else 5)
    assert facing_from_motion(*Wearer(pelvis=angle, kind="still").readings(), WINDOW) is None


def test_a_stated_facing_is_followed_even_against_the_motion(caplog):
    wearer = Wearer()
    for facing, wrong in (({"pelvis": "-z"}, False), ({"pelvis": "z"}, True)):
        checked, kept = (wearer.calibrated(facing=facing, headings=mode) for mode in ("auto", "keep"))
        assert torch.allclose(checked.orientation, kept.orientation, atol=1e-4)
        assert ("the motion contradicts it: pelvis by" in caplog.text) == wrong


@pytest.mark.parametrize("off", [{}, {"left_shin": 70}, {"pelvis": 70}])
def test_a_world_axis_is_that_of_the_sensors_which_agree(off):
    wearer = Wearer()
    wearer.course = 90.0
    assert wearer.worst_heading(wearer.calibrated(off, facing="x")) < (8 if off else 0.1)


def test_steady_drift_is_followed():
    wearer = Wearer(seconds=240)
    off = {
        site: angle + wearer.rng.uniform(-1, 1) * wearer.time for site, angle in wearer.scattered().items()
    }
    recording = wearer.calibrated(off | {"pelvis": 0}, magnetometers=False)
    assert wearer.worst(recording) < 5 and wearer.worst(recording, slice(-600, None)) < 10


@pytest.mark.parametrize("spell", [(30, 60), (-10, 8)], ids=["on the way", "during calibration"])
def test_a_spell_near_steel_is_undone(caplog, spell):
    wearer = Wearer(seconds=90)
    off = {"left_shin": np.interp(wearer.time, np.add.outer(spell, [0, 4]).ravel(), [0, 50, 50, 0])}
    errors = wearer.errors(wearer.calibrated(off))
    assert errors.pop("left_shin") < 5 and max(errors.values()) < 0.1
    assert "drift against pelvis, and were turned by up to: left_shin" in caplog.text


@pytest.mark.parametrize("silent", ["pelvis", "left_shin"])
def test_what_a_silent_sensor_reads_does_not_count(silent):
    wearer, results = Wearer(seconds=40), []
    for junk in (0.0, 30.0):
        readings, tracks = wearer.readings({"left_shin": 60, "head": -70})
        readings.lost[600:1500, SENSORS.index(silent)] = True
        readings.acceleration[readings.lost] = junk
        results.append(calibrate(readings, tracks, WINDOW, None))
    assert results[0].orientation.equal(results[1].orientation) and wearer.worst(results[0]) < 4


def test_calibration_in_another_recording():
    wearer = Wearer()
    readings, tracks = wearer.readings({"right_shin": -60})
    recording = calibrate(
        readings.part(slice(240, None)), tracks, WINDOW, None, standing=readings.part(slice(0, 120))
    )
    assert angle_between(recording.orientation, wearer.truth[0][240:]).mean(0).rad2deg().max() < 3


def test_a_subject_who_stands_still_gives_warnings(caplog):
    Wearer(kind="still", noise=1.0).calibrated(magnetometers=False)
    assert "does not tell the heading of" in caplog.text and "faced" not in caplog.text
    Wearer(["head"], kind="still").calibrated()
    assert "in doubt which way the subject faced" in caplog.text


@pytest.mark.parametrize("pose", "nt")
@pytest.mark.parametrize("part", ["shin", "forearm", "thigh"])
def test_swapped_sides(caplog, part, pose):
    wearer = Wearer([*SENSORS, "left_thigh", "right_thigh"][: 8 if part == "thigh" else 6], pose=pose)
    readings, tracks = wearer.readings()
    tracks = {opposite(site) if site.endswith(part) else site: track for site, track in tracks.items()}
    calibrate(readings, tracks, wearer.window, None)
    swaps = [message.partition(" seem")[0] for message in caplog.messages if "swapped" in message]
    assert swaps == [f"left_{part} and right_{part}"]


@pytest.mark.parametrize("chosen", [SENSORS, LAYOUTS["phone_watch_earbuds"]])
def test_given_sensors_owe_nothing_to_the_others(chosen):
    wearer = Wearer(ALL_SENSORS, noise=0.5)
    off = wearer.scattered()
    whole = wearer.calibrated(off, magnetometers=False, given=chosen)
    readings, tracks = wearer.readings(off, magnetometers=False)
    names = [site for site in ALL_SENSORS if site in chosen]
    readings = readings.part(columns=[ALL_SENSORS.index(site) for site in names])
    alone = calibrate(readings, {site: tracks[site] for site in names}, WINDOW, None)
    assert torch.allclose(whole.select(names).orientation, alone.orientation, atol=1e-5)
    assert wearer.worst(whole) < 10
    assert angle_between(whole.orientation[60], pose_orientations("n", ALL_SENSORS)).max() < 0.05


def test_the_case_of_turned_shins(reference, caplog):
    folder, truth = reference / "recordings/own_headings", np.load(reference / "recordings/truth.npz")
    recording = read_recording(folder / "input", folder / "rig.yaml")
    angles = angle_between(recording.orientation, torch.tensor(truth["imu_orientation"]).float())
    residual = recording.acceleration - torch.tensor(truth["imu_acceleration"])
    assert angles.mean().rad2deg() < 1 and residual.square().sum(-1).mean().sqrt() < 0.3
    assert "left_shin" in caplog.text and "right_shin" in caplog.text
