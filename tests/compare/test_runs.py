"""Records of both versions, read from a store and ranked."""

import csv
import shutil
from urllib.parse import urlparse
from urllib.request import url2pathname

from tests.runs import client
from tests.tracking.records import CMU, logged, logged_by_first_release
from zoo.compare import comparison
from zoo.compare.command import read_rankings
from zoo.compare.runs import STANDARD_LAYOUT


def scores(sip):
    return {"test/sip_deg": sip, "test/spread/sip_deg": sip / 4, "test/joint/angle_deg/head": sip / 2}


def test_both_versions_are_read_whole_and_share_a_row():
    logged_by_first_release("versions", "dip", scores(8.0))
    new = logged("versions", "dip", scores(12.0), seed=1, sensors=STANDARD_LAYOUT)
    (ranking,), notes = read_rankings(client(), "versions", {}, None)
    (row,) = ranking.rows
    found = [row.values(key) for key in ("sip_deg", "spread/sip_deg", "joint/angle_deg/head")]
    assert found == [[8, 12], [2, 3], [4, 6]] and not notes

    shutil.rmtree(url2pathname(urlparse(new.info.artifact_uri).path))
    (ranking,), (note,) = read_rankings(client(), "versions", {}, None)
    assert ranking.rows[0].values("sip_deg") == [8, 12] and "per-joint errors of 1 run" in note


def test_runs_are_ranked_within_a_layout():
    logged_by_first_release("layouts", "six", scores(1.0))
    logged("layouts", "two", scores(2.0), sensors="head,pelvis")
    sets = {"cmu": CMU | {"sensors": ["pelvis", "head"]}}
    logged("layouts", "two for this set", scores(3.0), sets, sensors=STANDARD_LAYOUT)
    for name, own in (("camera", CMU), ("fusion", sets["cmu"])):
        logged("layouts", name, {"test/mpjpe_mm": 4.0} | scores(1.0), {"cmu": own}, protocol="world16")
    rankings = read_rankings(client(), "layouts", {}, None)[0]
    assert [(one.title.partition("offline")[2], [row.label for row in one.rows]) for one in rankings] == [
        ("", ["camera", "fusion"]),
        (", sensors head + pelvis", ["two", "two for this set"]),
        ("", ["six"]),
    ]


def test_runs_are_paired_if_they_have_their_clips_and_else_compared_by_seeds():
    for seed in (0, 1):
        noise = seed / 10
        for model, own in {"a": (2, 20, 20), "b": (5, 20, 20)}.items():
            subjects = {name: sip + noise for name, sip in zip(("02", "49", "*86*"), own, strict=True)}
            values = scores(sum(own) / 3 + noise)
            run = logged("paired", model, values, subjects=subjects, seed=seed, monitor="sip_deg")
        logged("paired", "without clips", scores(16 + noise), seed=seed)
        logged_by_first_release("paired", "first release", scores(17 + noise), seed=seed)
    assert "is: `*86*` **20.10**, 02 **5.10**, 49 **20.10**." in run.data.tags["mlflow.note.content"]
    rankings, notes = read_rankings(client(), "paired", {}, None)
    leads = [row[-1] for row in comparison.ranked_table(rankings[0]).rows]
    assert leads == ["no (p=0.423)", *["yes (p=0.005, seeds only)"] * 2, ""] and not notes
    assert "paired on 3 test subjects" in comparison.as_text(rankings, [], 9)
    first, second, *_ = csv.DictReader(comparison.as_csv(rankings).splitlines())
    assert float(first["lead_p"]) < 0.01 < 0.4 < float(first["lead_p_paired"]) and not second["lead_p_paired"]

    shutil.rmtree(url2pathname(urlparse(run.info.artifact_uri).path))
    (ranking,), notes = read_rankings(client(), "paired", {}, None)
    assert "seeds only" in str(ranking.lead(0)) and "clips' scores of 1 run" in notes[-1]
