"""One motion in random conventions and layouts, with right and wrong rigs: it is read rightly, or refused."""

from functools import cache

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tests.formats import convention_writers as conventions
from tests.formats import imu_writers, vendor_writers
from tests.formats.imu_writers import WINDOW, errors, write_rig
from zoo.errors import UserError
from zoo.recordings.read import read_recording

wear = cache(imu_writers.wear)
UNITS = [sign + unit for unit in conventions.ACCELERATION_UNITS for sign in ("", "-")]


def axes(letter):
    ways = ("x y z", "y x -z", "x y -z", "y z x", "-x -y z")
    return [[name[:-1] + letter + name[-1] for name in way.split()] for way in ways]


FUSED = {
    "orientation.order": ["wxyz", "xyzw"],
    "orientation.inverse": ["false", "true"],
    "orientation.up": list(conventions.WORLDS),
    "acceleration.unit": UNITS,
    "acceleration.frame": ["world", "sensor"],
    "acceleration.gravity": ["removed", "included"],
}
RAW = {
    "acceleration.unit": UNITS,
    "acceleration.columns": axes("a"),
    "gyroscope.unit": list(conventions.GYROSCOPE_UNITS),
    "gyroscope.columns": axes("g"),
    "magnetometer.columns": axes("m"),
}


def draw(random, choices, keys):
    return {key: random.choice(choices[key]) for key in keys}


def is_mirrored(true, stated):
    """The opposite sign in a world that is upside down, which docs/recording-checks.md cannot tell."""
    flips = [
        true[key].startswith("-") != stated[key].startswith("-")
        for key in ("acceleration.unit", "orientation.up")
        if key in true
    ]
    return flips == [True, True] and true["orientation.up"][-1] == stated["orientation.up"][-1]


def assert_right(recording, is_raw):
    assert len(recording.orientation) >= 299
    assert (errors(recording) < ((3, 0.7) if is_raw else (0.1, 0.5))).all()


@pytest.mark.parametrize("choices", [FUSED, RAW], ids=["fused", "raw"])
@settings(max_examples=15)
@given(random=st.randoms(use_true_random=True))
def test_any_convention_in_any_layout(tmp_path_factory, caplog, choices, random):
    folder, true = tmp_path_factory.mktemp("take"), draw(random, choices, choices)
    stated = true | draw(random, choices, random.sample(list(choices), random.randint(1, 3)))
    assume(not is_mirrored(true, stated))
    path = random.choice(conventions.LAYOUTS)(folder / "input", wear(), true)

    def read(convention):
        caplog.clear()
        return read_recording(path, write_rig(folder, calibration=WINDOW, **conventions.rig_of(convention)))

    assert_right(read(true), choices is RAW)
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == []
    try:
        recording = read(stated)
    except UserError:
        return
    assert_right(recording, choices is RAW)


@settings(max_examples=12)
@given(random=st.randoms(use_true_random=True))
def test_a_rig_that_overrides_a_vendor(tmp_path_factory, random):
    folder, writer = tmp_path_factory.mktemp("take"), random.choice(vendor_writers.FUSED)
    path, names = writer(folder / "input", wear())
    ((key, value),) = draw(random, FUSED, random.sample(list(FUSED), 1)).items()
    section, name = key.split(".")
    rig = write_rig(folder, sensors=names, calibration=WINDOW, **{section: {name: value}})
    try:
        recording = read_recording(path, rig)
    except UserError:
        return
    assert_right(recording, is_raw=False)
