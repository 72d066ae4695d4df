import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from zoo.benchmarks.headings import Sensor, joint_heading, swing_heading

TIME = np.arange(600) / 100


def worn(bone, place):
    """An ideal sensor at ``place`` on a bone that hangs from a shaking joint."""

    def position(time):
        return 0.05 * np.sin(np.outer(time, [3, 5, 7])) + bone(time).apply(place)

    force = (position(TIME - 1e-3) + position(TIME + 1e-3) - 2 * position(TIME)) / 1e-6 + [0, 0, 9.81]
    gyroscope = (bone(TIME - 1e-4).inv() * bone(TIME + 1e-4)).as_rotvec() / 2e-4
    return Sensor(100.0, bone(TIME), bone(TIME).inv().apply(force), gyroscope)


def swaying(*rates):
    return lambda time: Rotation.from_rotvec(0.4 * np.sin(np.outer(time, rates)))


@settings(max_examples=5)
@given(st.floats(-np.pi, np.pi))
def test_a_joint_shows_the_heading_between_its_sensors(angle):
    parent, child = worn(swaying(2, 4, 1), [0.05, 0, 0.2]), worn(swaying(6, 1, 2), [0, 0.05, -0.15])
    assert abs(np.angle(np.exp(1j * (joint_heading(parent, child.turned(angle)) + angle)))) < np.radians(1)


@given(st.floats(-1.5, 1.5), st.floats(-np.pi, np.pi))
def test_a_leg_swings_about_the_left_axis(error, course):
    z_along_x = Rotation.from_euler("y", np.pi / 2)
    pelvis = worn(lambda time: swaying(0, 0, 0)(time) * z_along_x, [0, 0, 0]).turned(course)
    leg = worn(swaying(0, 6, 0), [0, 0, -0.2]).turned(course + error)
    assert abs(swing_heading(leg, pelvis, (1, 5)) + error) < 1e-6
