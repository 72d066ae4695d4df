"""What a run's record holds."""

import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st

from tests.runs import client
from tests.tracking.records import CMU, MARKUP, logged
from zoo.tracking.overview import DESCRIPTION_TAG, SOURCE_TAG, description, literal
from zoo.tracking.record import DETAILS, key_name, read_details
from zoo.tracking.tracker import MlflowTracker, tracked


def test_spreads_and_joints_go_to_a_table_and_all_else_to_metrics():
    details = {
        "test/spread/sip_deg": 2.0,
        "test/joint/angle_deg/head": 3.0,
        "test_a/b/joint/angle_deg/head": 4.0,
        "val/spread/sip_deg": 5.0,
    }
    metrics = {"test/sip_deg": 1.0, "train/joint/a/b": 6.0, "spread/own": 7.0}
    run = logged("record", "dip", {**details, **metrics, "test/joint/angle_deg/neck": float("nan")})
    assert run.data.metrics == metrics and read_details(client(), run.info.run_id) == details
    table = client().load_table(run.info.experiment_id, DETAILS, [run.info.run_id])
    assert table.query("set == 'test' and joint == 'head'")["angle_deg"].item() == 3.0


def test_details_wait_for_a_store_that_is_down(monkeypatch, caplog):
    with tracked(MlflowTracker("record", "dip")) as tracker, monkeypatch.context() as patch:
        patch.setattr(tracker._client, "log_dict", lambda *arguments: 1 / 0)
        tracker.log({"test/spread/sip_deg": 2.0}, 0)
        assert not client().list_artifacts(tracker.run_id)
    assert read_details(client(), tracker.run_id) == {"test/spread/sip_deg": 2.0}
    assert "incomplete" not in caplog.text


@given(st.text("a/. (", min_size=1, max_size=8))
@example("a" * 249 + "/b")
def test_mlflow_takes_every_name(name):
    from mlflow.utils.validation import _validate_metric_name

    _validate_metric_name(key_name(name))
    assert key_name(key_name(name)) == key_name(name)


def test_an_entrys_own_values_may_be_tensors_with_any_name():
    run = logged("record", "dip", {"acc@5": torch.tensor(0.5), "/a//b": 1})
    assert run.data.metrics == {"acc_5": 0.5, "_/a/_/b": 1}


def test_a_run_has_its_datasets_source_and_description():
    sets = {"cmu": CMU, "hdm05": {"fingerprint": "f" * 16}}
    run = logged("record", "dip", {"test/sip_deg": 12.345}, sets, sensors="head,pelvis", noise=1.0)
    datasets = {(one.dataset.name, one.dataset.digest) for one in run.inputs.dataset_inputs}
    assert datasets == {("cmu", "01234567"), ("hdm05", "ffffffff")}
    assert run.data.tags[SOURCE_TAG] == "imu-zoo train"
    assert run.data.tags[DESCRIPTION_TAG] == (
        "dip trained on cmu, recipe bench, seed 0. Test data: cmu (recorded motion, synthetic IMUs); hdm05. "
        "Scored with: test split, standard protocol, offline mode, sensor noise 1.0. Sensors: head, pelvis."
        "\n\nTest scores: sip_deg **12.35**."
    )


@pytest.mark.parametrize("edit", ["", "\n\nMy best so far."])
def test_resuming_renews_the_description_unless_it_was_edited(edit):
    first = logged("record", "dip", {"test/sip_deg": 1.0})
    edited = first.data.tags[DESCRIPTION_TAG] + edit
    client().set_tag(first.info.run_id, DESCRIPTION_TAG, edited)
    with tracked(MlflowTracker("record", "dip", first.info.run_id)) as tracker:
        tracker.describe({"command": "train"}, {"recipe": {"steps": 5}})
        tracker.log({"test/sip_deg": 2.0}, 6)
    run = client().get_run(first.info.run_id)
    assert run.data.tags[DESCRIPTION_TAG] == (edited if edit else edited.replace("1.00", "2.00"))
    assert len(run.inputs.dataset_inputs) == 1


def test_evaluations_say_where_their_poses_came_from():
    tags = {"command": "evaluate", "model": "dip"}
    assert description(tags, {"ckpt": "runs/a_b"}) == "dip from checkpoint `runs/a_b`."
    assert description(tags | {"predictions": "outside"}, {}) == "Outside predictions of dip."


@pytest.mark.parametrize(
    ("text", "markdown"),
    [
        ("dip_imu+cmu:0.5", "`dip_imu+cmu:0.5`"),
        ("tcn_kinematic", "tcn_kinematic"),
        ("_a_", "`_a_`"),
        ("www.example.test", "`www.example.test`"),
        ("a\n# b", "`a # b`"),
        (MARKUP, f"`` {MARKUP} ``"),
    ],
)
def test_text_that_could_be_markup_becomes_a_code_span(text, markdown):
    assert literal(text) == markdown
