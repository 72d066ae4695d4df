import pytest

from zoo.errors import UserError
from zoo.formats.imu.rig import Rig, Window, read_rig, unit_size


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "rig.yaml").write_text(text, encoding=encoding)
    return read_rig(tmp_path / "rig.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ids_stay_text_and_spelling_is_free(tmp_path, encoding):
    text = """format_version: 1
Sensors:
\thead: 0012
\tleft shin: 2e5
\tpelvis: no
\tright_shin:
calibration: {pose: N, start: 1, end: 2.5, facing: {head: +X}}
rate: 100
acceleration: {unit: m/s², columns: [a, b, c]}
"""
    assert read(tmp_path, text, encoding) == Rig(
        sensors={"head": "0012", "left_shin": "2e5", "pelvis": "no"},
        calibration=Window("n", 1.0, 2.5, {"head": "x"}),
        rate=100.0,
        columns={"acceleration": ("a", "b", "c")},
        options={"acceleration.unit": "m/s^2"},
    )


@pytest.mark.parametrize(
    ("unit", "size"),
    [("-g", -9.81), ("-m/s²", -1), ("1/4096 g", 9.81 / 4096), ("-2.5e-1 mG", -0.0024525), ("0.01", 0.01)],
)
def test_a_unit_may_have_a_sign_and_a_factor(tmp_path, unit, size):
    options = read(tmp_path, f"acceleration: {{unit: {unit}}}").options
    assert unit_size("acceleration", options["acceleration.unit"]) == pytest.approx(size)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rate: 60\ncalibraton: {}", "line 2: calibraton is not a key of the rig. Did you mean calibration"),
        ("sensors: {left_foream: a}", "Did you mean left_forearm"),
        ("calibration:\npose: n", "indented under its section, such as calibration"),
        ("sensors:\n  head: a\n  head: b", "line 3: head is given twice"),
        ("sensors: [a, b]", "sensors must hold `key: value` lines"),
        ("calibration: {pose: a, start: 0, end: 1}", "calibration.pose cannot be a. Choose from: n, t"),
        ("calibration: {pose: n, start: 2, end: 1}", "at least 0.25 s after"),
        ("calibration: {pose: n}", "lacks start and end"),
        ("acceleration: {unit: 1/0 g}", "acceleration.unit cannot be 1/0 g"),
        ("time: {unit: -ms}", "time.unit cannot be -ms"),
        ("gyroscope: {unit: 2 g}", "Choose from: rad/s, deg/s"),
        ("magnetometer: {columns: [x, -x, z]}", "names a column twice"),
        ("calibration: {pose: n, start: 0, end: 1, recording: gone}", "there is no .*gone"),
        ("rate: .nan", "rate must be a plain number"),
        ("orientation: {columns: [a, b]}", "list of 3 or 4 or 9"),
        ("lenses: 2\nformat_version: 3", "needs a newer imu-zoo"),
        ("sensors: {head: [", "line 1: not valid YAML"),
        ("# nothing", "the rig is empty"),
        ("rate: " + "[" * 5000, "nested more than"),
        ("sensors: &loop {head: *loop}", "must be a single value"),
        ("rate: !!python/object/apply:float ['60']", "must be a single value"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, text)
