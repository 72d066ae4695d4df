import logging
import os
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.runs import read_json
from tests.training.test_real_sensors import record
from zoo import UserError
from zoo.benchmarks import budget, results, results_pages, results_tables
from zoo.benchmarks.budget import steps_for_budget
from zoo.benchmarks.leaderboard import Benchmark
from zoo.benchmarks.real_scores import RealScores
from zoo.benchmarks.results import Result
from zoo.benchmarks.rows import task_rows
from zoo.cli import main as cli_main
from zoo.cli._leaderboard import main
from zoo.compare.statistics import Share
from zoo.config import searching

CHECKOUT = Path(__file__).parents[2]
ROW = Result(
    "a", "hash", 0, "open", "cmu", "offline", "standard", "0123", 10, 99, sip_deg=20.0, position_cm=9.0
)


def untracked(command):
    return cli_main([*command, "tracking.enabled=false"])


@pytest.fixture(autouse=True)
def restored(monkeypatch):
    """What a job changes in its process."""
    monkeypatch.setenv("MLFLOW_TRACKING_URI", os.environ["MLFLOW_TRACKING_URI"])
    for name in ("handlers", "propagate"):
        monkeypatch.setattr(logging.getLogger("zoo"), name, getattr(logging.getLogger("zoo"), name))


@pytest.fixture
def leaderboard(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        status, output = main(arguments, tmp_path), "".join(capsys.readouterr())
        assert status == code, output
        return output

    return run


@pytest.mark.parametrize("page", results_pages.PAGES)
def test_the_committed_pages_are_what_the_committed_results_generate(page):
    rows = results.read(CHECKOUT / "docs/results.csv")
    assert results_pages.with_tables(CHECKOUT / page, rows) == (CHECKOUT / page).read_text(encoding="utf-8")


def test_the_demo_runs_once_and_goes_on_where_it_was_interrupted(leaderboard, tmp_path):
    command = ("demo=true", "model=linear", "work=work")
    output = leaderboard(*command)
    assert "3 of 3 runs to do" in output and "real sensors are left out" in output
    assert "### Pelvis and shins: DEMO2, online" in output
    job, *_ = Benchmark.demo(tmp_path / "work/demo").jobs(["linear"], [0, 1, 2])
    rows = {(row.sensors, row.data, row.mode): row for row in results.read(Path("work/demo/results.csv"))}
    assert set(rows) == set(product(results.LAYOUTS, ("demo", "demo2"), ("offline", "online")))
    row, scores = rows["six", "demo2", "online"], read_json(job.folder, "six-online/metrics.json")
    assert row.sip_deg == round(scores["sets"]["demo2"]["mean"]["sip_deg"], 4) and len(row.subjects) > 1
    assert fmean(share.score for share in row.subjects.values()) == pytest.approx(row.sip_deg, abs=1e-3)
    assert "0 of 3 runs to do" in leaderboard(*command) and not Path("docs").exists()

    (job.folder / "six-online.done").unlink()
    with job._lock(0):
        assert "taken by another process" in leaderboard(*command, "only=runs")
    job.run(untracked)
    assert job.finished() and job.log.read_text().count("$ imu-zoo") == 3

    results.write(old := Path("docs/results.csv"), [replace(ROW, entry="dip", trained_on="cmu")])
    before, written = old.read_bytes(), Benchmark.demo(tmp_path / "work/demo").update_results(old, ["linear"])
    assert old.read_bytes() == before and [row.key for row in results.read(written)] == [
        row.key for row in rows.values()
    ]


def test_a_causal_entry_is_scored_once_and_shipped_weights_are_apart(tmp_path):
    benchmark = Benchmark.demo(tmp_path)
    *_, shipped = benchmark.jobs(["livepose"], [0])
    shipped.run(untracked)
    offline, online, *_ = benchmark.rows(["livepose"])
    assert list(shipped.tasks) == ["six-offline"] and replace(offline, mode="online") == online
    assert offline.weights == "shipped" and not benchmark.outdated([offline])


def test_real_scores_are_those_of_evaluate(cli, tmp_path):
    record(folder := tmp_path / "data/opensense", ("pelvis", "left_shin", "right_shin", "left_thigh"))
    RealScores("anypose", folder, ("six", "pelvis_shins"), ("online",))(tmp_path / "task")
    own, still = task_rows(tmp_path / "task", {"weights": "shipped"})
    options = ("data=recordings", "data.root=data", "sensors=pelvis_shins", "mode=online")
    cli("evaluate", "ckpt=anypose", *options, "tracking.enabled=false", "out=run")
    wanted = read_json("run/metrics.json")["sets"]["recordings"]
    assert (own.entry, own.sensors, own.data, own.mode) == ("anypose", "pelvis_shins", "opensense", "online")
    assert own.sip_deg == round(wanted["mean"]["sip_deg"], 4) and still.weights == "baseline"
    assert still.sip_deg == round(wanted["never_moving"]["mean"]["sip_deg"], 4) != own.sip_deg


def test_steps_are_found_from_the_median_turn(tmp_path, monkeypatch):
    timed, seconds = budget._step_seconds, iter([9.0, 0.3, 0.1, 0.7])
    monkeypatch.setattr(budget, "_ROUNDS", 3)
    monkeypatch.setattr(budget, "BUDGET", 3000)
    monkeypatch.setattr(budget, "_step_seconds", lambda *given: timed(*given) and next(seconds))
    *_, row = Benchmark.demo(tmp_path).steps_table(["linear", "transpose"]).splitlines()
    entry, _, _, milliseconds, now, _, steps = row.split()
    assert (entry, milliseconds, now, steps) == ("transpose,", "300", "6", "10000")
    monkeypatch.undo()
    assert [steps_for_budget(*times) for times in ((30, 0.011), (0, 0.7), (200, 1))] == [10900, 210, 0]


def test_the_jobs_follow_from_the_registry(tmp_path):
    benchmark = Benchmark.demo(tmp_path)
    jobs = benchmark.jobs(["transpose", "kinefuse", "anypose"], [0, 1])
    assert [(str(job), len(job.tasks)) for job in jobs] == [
        ("transpose, six, seed 0", 2),
        ("kinefuse, basic, seed 0", 1),
        ("kinefuse, hard, seed 0", 1),
        ("anypose, six, seed 0", 6),
        ("anypose, shipped", 6),
        ("transpose, six, seed 1", 2),
        ("anypose, six, seed 1", 6),
    ]
    assert len({job.folder for job in jobs}) == len(jobs)
    (tmp_path / "model").mkdir()
    folders = []
    for text in ("penalty: 1", "penalty: 1\nsummary: words\nrecipes: {paper: {lr: 1}}", "penalty: 2"):
        (tmp_path / "model/mine.yaml").write_text(f"name: mine\n_target_: zoo.models.linear.Linear\n{text}\n")
        with searching([tmp_path]):
            folders.append(benchmark.jobs(["mine"], [0])[0].folder)
    assert folders[0] == folders[1] != folders[2]


def test_new_results_replace_only_their_own_rows():
    earlier = [replace(ROW, entry=entry, seed=seed) for entry in ("a", "b", "c", "gone") for seed in (0, 1)]
    apart = [
        replace(ROW, entry="b", weights="shipped"),
        replace(ROW, entry="never moving", weights="baseline"),
    ]
    assert results.merged(apart, [replace(ROW, entry="b", settings="other")], ["b"])[::2] == apart
    new = [replace(ROW, sip_deg=1.0), replace(ROW, entry="b", settings="other")]
    assert results.merged(earlier, new, ["a", "b", "c"]) == [new[0], earlier[1], new[1], *earlier[4:6]]


def test_rows_of_earlier_settings_and_of_unknown_entries_are_pointed_out(leaderboard):
    results.write(Path("docs/results.csv"), [replace(ROW, entry="linear"), replace(ROW, entry="gone")])
    output = leaderboard("only=csv")
    assert "rows of gone were removed" in output and "Run again with model=linear." in output


def test_a_csv_in_a_legacy_code_page_is_refused(tmp_path):
    results.write(file := tmp_path / "results.csv", [replace(ROW, entry="ёж")])
    file.write_bytes(file.read_text("utf-8").encode("cp1251"))
    with pytest.raises(UserError, match="line 2: the encoding is not UTF-8"):
        results.read(file)


def scored(entry, seed, data, *subjects, **others):
    shares = {f"s{number}": Share(number + 1, sip) for number, sip in enumerate(subjects)}
    sip = fmean(subjects, range(1, len(subjects) + 1))
    return replace(ROW, entry=entry, seed=seed, data=data, sip_deg=sip, subjects=shares, **others)


def test_the_pages_alone_are_made_from_the_csv(leaderboard):
    """``uneven`` is worse than ``a`` on one subject alone, and ``even`` a little on all."""
    entries = {"a": (10, 19, 22), "even": (11, 20, 23), "uneven": (10, 19, 31), "far": (30, 39, 42)}
    rows = [
        scored(entry, seed, data, *(sip + seed / 10 + harder for sip in sips))
        for (entry, sips), seed, (data, harder) in product(
            entries.items(), range(3), (("cmu", 0), ("hdm05", 4))
        )
    ]
    rows += [scored("a", 0, data, 1, 1, 1, weights="shipped") for data in ("cmu", "hdm05")]
    rows += [scored("legs", 0, "cmu", 5, sensors="pelvis_shins"), scored("half done", 0, "cmu", 2)]
    results.write(Path("docs/results.csv"), rows)
    for page, name in zip(results_pages.PAGES, ("summary", "layouts", "details"), strict=False):
        Path(page).write_text(f"before\n<!-- leaderboard: {name} -->\nstale\n<!-- /leaderboard -->\nafter\n")
    leaderboard("only=pages")
    readme, page, *_ = (Path(name).read_text("utf-8") for name in results_pages.PAGES)
    assert "| far | 41.1 ± 0.1 |  |\n| legs |  | 5.0 |\n| a (shipped) | 1.0 |  |\n" in readme
    assert readme.startswith("before\n") and readme.endswith("after\n") and "stale" not in readme
    assert "| 1 | a | 3 | 21.1 ± 0.1 | 19.1 ± 0.1 | 23.1 ± 0.1 | 9.0 ± 0.0 | 2, 4 | 2-4 |\n" in page
    assert "|  | a (shipped) |  | 1.0 | 1.0 | 1.0 | 9.0 |  |  |\n\n### Pelvis and shins" in page
    assert "half done" not in page
    with pytest.raises(UserError, match="different 'cmu' data"):
        results_tables.tables([ROW, replace(ROW, entry="b", data_fingerprint="4567")])
    Path("README.md").write_text("no markers")
    assert "must have each table between" in leaderboard("only=pages", code=1)


def test_the_first_format_is_read_and_compared_by_seeds(tmp_path):
    heading = "format_version,entry,settings,seed,trained_on,data,mode,protocol,data_fingerprint,steps,"
    heading += "parameters,train_core_seconds,frames_per_core_second,sip_deg,angle_deg,position_cm,mesh_cm,"
    heading += "jerk_error_km_s3,jitter_km_s3,mpjpe_mm,mpjpe_imu_related_mm,mpjpe_others_mm,bone_spread_mm"
    lines = [
        "1,a,hash,0,cmu,cmu,offline,standard,0123,10,99,,,20.0,,9.0,,,,,,,",
        "1,a,hash,1,cmu,cmu,offline,standard,0123,10,99,,,20.2,,9.0,,,,,,,",
        "1,fit,hash,0,cmu,cmu,offline,standard,0123,0,0,,,30.0,,9.0,,,,,,,",
        "1,algtri,hash,0,cmu,cmu,offline,world16,0123,0,0,1,2,,,,,,,27.0,33.0,21.0,23.0",
    ]
    (tmp_path / "old.csv").write_text("\n".join([heading, *lines]))
    rows = results.read(tmp_path / "old.csv")
    assert rows[0] == replace(ROW, trained_on="cmu") and (rows[3].sensors, rows[3].simulator) == ("", "basic")
    tables = results_tables.tables(rows)
    assert "| unknown | 2 |" in tables["layouts"] and "| algtri | 1 | 27.0 |" in tables["simulators"]
    results.write(tmp_path / "new.csv", rows)
    assert results.read(tmp_path / "new.csv") == rows


@given(st.text("a1=+,'\"|_", min_size=1), st.none() | st.floats(0, 1e6))
def test_the_csv_keeps_what_it_is_given(tmp_path, entry, sip):
    rows = [replace(ROW, entry=entry, sip_deg=sip, subjects={f"{entry}:": Share(3, sip or 0.0)})]
    results.write(tmp_path / "results.csv", rows)
    assert results.read(tmp_path / "results.csv") == rows


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n2,", "\n3,", "format_version is '3'"),
        (",subjects", ",people", "no column subjects"),
        (":1:", ":0:", "not SUBJECT:CLIPS:SCORE"),
        (",trained,", ",mine,", "weights is 'mine'"),
        ("20.0", "high", "line 2: sip_deg is 'high'"),
        (",", ";", "no column"),
    ],
)
def test_a_damaged_csv_is_refused(tmp_path, old, new, message):
    results.write(file := tmp_path / "results.csv", [replace(ROW, subjects={"02": Share(1, 7.0)})])
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(UserError, match=message):
        results.read(file)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("root=nowhere", "cmu is missing"),
        ("model=x", "model=x is not"),
        ("seed=a", "whole"),
        ("job=2", "jobs?"),
    ],
)
def test_mistakes(leaderboard, tmp_path, argument, message):
    assert message in leaderboard(argument, code=1) and not list(tmp_path.iterdir())
