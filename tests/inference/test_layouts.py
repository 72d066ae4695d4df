"""``sensors=``, silent sensors and ``height=``: estimated, streamed and exported."""

import json

import numpy as np
import onnxruntime
import pytest
import roma
import torch

import zoo
from tests.any_layout import Tiny, TinyWindowed
from zoo.core.layouts import with_layout
from zoo.inference.export import export_onnx
from zoo.inference.readings import built_in_height
from zoo.sensors.layout import ALL_SENSORS, SENSORS

WORN = ["right_foot", "head", "left_hand"]


def readings(sensors, frames=30):
    torch.manual_seed(0)
    columns = [ALL_SENSORS.index(name) for name in sensors]
    return roma.random_rotmat((frames, 15))[:, columns], torch.randn(frames, 15, 3)[:, columns]


def streamed(stream, orientation, acceleration):
    poses = [stream(*frame) for frame in zip(orientation, acceleration, strict=True)] + stream.finish()
    return torch.stack([pose.joints for pose in poses if pose is not None])


def close(one, other):
    torch.testing.assert_close(one, other, atol=1e-4, rtol=0)


@pytest.mark.parametrize("kind", [Tiny, TinyWindowed])
def test_a_sensor_is_left_out_while_it_is_silent(kind):
    model, (orientation, acceleration) = kind(), readings(WORN)
    every = model.estimate(orientation, acceleration, sensors=WORN).rotations
    fewer = model.estimate(*readings(WORN[:0:-1]), sensors=WORN[:0:-1]).rotations
    orientation[10:15, 0, 1, 1], acceleration[15:20, 0, 2], acceleration[25:] = np.nan, np.nan, np.nan
    pose = model.estimate(orientation, acceleration, sensors=WORN)
    assert (every - fewer).abs().max() > 0.05 and orientation.isnan().any() and pose.joints.isfinite().all()
    close(pose.rotations[:25], torch.cat([every[:10], fewer[10:20], every[20:25]]))
    close(streamed(model.stream(sensors=WORN), orientation, acceleration), pose.joints)
    with pytest.raises(zoo.UserError, match="infinite"):
        model.estimate(orientation, acceleration / 0, sensors=WORN)


def test_a_bound_entry_picks_its_own_sensors_or_says_that_it_is_bound():
    model, sensors = zoo.load("livepose"), ["sternum", *SENSORS[::-1]]
    expected, (orientation, acceleration) = model.estimate(*readings(SENSORS)).joints, readings(sensors)
    acceleration[:, 0] = np.nan
    close(model.estimate(orientation, acceleration, sensors=sensors).joints, expected)
    close(streamed(model.stream(sensors=sensors), orientation, acceleration), expected)
    with pytest.raises(zoo.UserError, match=r"bound to its 6 sensors, and lacks left_forearm.*anypose"):
        model.stream(sensors="lower_body")
    with pytest.raises(zoo.UserError, match=r"with sensors=\["):
        model.estimate(orientation, acceleration)


@pytest.mark.parametrize("kind", [Tiny, TinyWindowed])
def test_a_larger_body_in_the_same_motion_has_the_same_rotations(kind):
    model, (orientation, acceleration), height = kind(), readings(SENSORS), 1.25 * built_in_height()
    plain = model.estimate(orientation, acceleration)
    tall = model.estimate(orientation, 1.25 * acceleration, height=np.float32(height))
    close(tall.rotations, plain.rotations)
    close((tall.joints, tall.translation), (1.25 * plain.joints, 1.25 * plain.translation))
    close(streamed(model.stream(height=height), orientation, 1.25 * acceleration), tall.joints)


@pytest.mark.parametrize(
    ("height", "message"),
    [(178, "centimetres. Give metres: 1.78"), (5.9, "0.5 to 2.5"), ("tall", "a number")],
)
def test_a_wrong_height_is_refused(height, message):
    with pytest.raises(zoo.UserError, match=message):
        Tiny().stream(height=height)


@pytest.mark.parametrize("kind", [Tiny, TinyWindowed])
def test_an_export_has_its_layout_and_height(kind, tmp_path):
    model, (orientation, acceleration) = kind(), readings(WORN, 26)
    export_onnx(model, tmp_path / "a.onnx", WORN, 1.5)
    session = onnxruntime.InferenceSession(tmp_path / "a.onnx")
    metadata = session.get_modelmeta().custom_metadata_map
    assert (json.loads(metadata["sensors"]), metadata["height"]) == (WORN, "1.5")
    orientation[:, 0], acceleration[:, 0] = 0, 0
    pose = model.estimate(orientation[:, 1:], acceleration[:, 1:], sensors=WORN[1:], height=1.5)
    feed = {"orientation": orientation.numpy(), "acceleration": acceleration.numpy()}
    if kind is Tiny:
        feed = {name: values[0] for name, values in feed.items()} | {"state": np.zeros(3, np.float32)}
    np.testing.assert_allclose(
        session.run(["joints"], feed)[0], pose.joints[0 if kind is Tiny else 20], atol=1e-4
    )


class Narrow(TinyWindowed):
    needs = zoo.Needs(
        sensors=("head",), any_layout=True, layouts=(("head",), ("left_hand", "head")), online_window=(7, 2)
    )


def test_an_entry_with_a_list_of_layouts_refuses_the_others():
    model = Narrow()
    assert model.needs.training_sensors == ("head", "left_hand")
    assert model.estimate(*readings(WORN[1:]), sensors=WORN[1:]).joints.isfinite().all()
    for use in (
        lambda: model.estimate(*readings(WORN), sensors=WORN),
        lambda: model.stream(sensors=WORN),
        lambda: with_layout(model, WORN, trained=True),
        lambda: model.test_step(zoo.Batch.of(*(part[None] for part in readings(WORN[::2])), WORN[::2])),
    ):
        with pytest.raises(zoo.UserError, match=r"cannot take .* nearest is sensors=\[left_hand,head\]"):
            use()


@pytest.mark.parametrize(
    ("worn", "advice"),
    [
        ("six", "[left_forearm,head,right_thigh], which also needs a sensor on right_thigh. "),
        (["left_forearm", "head", "pelvis", "left_thigh"], "[left_forearm,left_thigh,head]. "),
    ],
)
def test_the_suggested_layout_says_if_it_needs_another_sensor(worn, advice):
    with pytest.raises(zoo.UserError) as refusal:
        with_layout(zoo.create_model("mobileposer", "smoke"), worn, trained=True)
    assert advice in str(refusal.value)


def test_an_entry_has_its_own_online_window():
    model, (orientation, acceleration) = Narrow(), readings(["head"])
    seen = []
    model.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].acceleration))
    online = model.estimate(orientation, acceleration, "online")
    assert seen[0][10].equal(acceleration[3:13])
    torch.testing.assert_close(online.rotations, model.estimate(orientation, acceleration).rotations)
    assert model.stream().delay == 2
    torch.testing.assert_close(streamed(model.stream(), orientation, acceleration), online.joints)
    with pytest.raises(zoo.UserError, match="past must be"):
        zoo.Needs(online_window=(0, 5))
