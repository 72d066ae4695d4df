import pytest
import torch

import zoo
from tests.runs import read_json
from zoo.compare.clip_scores import by_subject, read_clips

OPTIONS = {"subjects": 12, "takes": 2, "seconds": 1}


@pytest.mark.parametrize("protocol", ["standard", "core15"])
def test_each_clip_has_the_scores_that_it_would_get_alone(cli, tmp_path, protocol):
    data = [f"data.{key}={value}" for key, value in OPTIONS.items()]
    cli("evaluate", "ckpt=livepose", *data, f"protocol={protocol}", "tracking.enabled=false", "out=run")
    clips = read_clips(tmp_path / "run/clips.csv")["demo"]
    found, model, whole = {clip.clip: clip for clip in clips}, zoo.load("livepose"), zoo.PoseMetrics(protocol)
    for batch in zoo.create_datamodule("demo", **OPTIONS).sequences("test"):
        with torch.no_grad():
            rotations = model(batch).rotations
        for row, (name, length) in enumerate(zip(batch.names, batch.lengths, strict=True)):
            alone, clip = whole(rotations[row, :length], batch.rotations[row, :length]), found.pop(name)
            assert {key: clip.scores[key] for key in alone} == pytest.approx(
                {key: value.item() for key, value in alone.items()}, rel=1e-4
            )
            assert clip.frames == length
    scores = read_json("run/metrics.json")["test"]
    assert not found and scores["mesh_cm"] == pytest.approx(whole.compute()["mesh_cm"].item(), rel=1e-5)
    assert len(by_subject(clips, "sip_deg", scores["sip_deg"])) == len({clip.subject for clip in clips}) > 1
