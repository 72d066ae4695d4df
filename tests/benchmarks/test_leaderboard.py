import logging
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.runs import read_json
from zoo import UserError
from zoo.benchmarks import results, results_pages
from zoo.benchmarks.leaderboard import Benchmark
from zoo.benchmarks.results import Result
from zoo.cli import main as cli_main
from zoo.cli._leaderboard import main
from zoo.config import searching

CHECKOUT = Path(__file__).parents[2]
ROW = Result(
    "a", "hash", 0, "cmu", "cmu", "offline", "standard", "0123", 10, 99, sip_deg=20.0, position_cm=9.0
)


@pytest.fixture
def leaderboard(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("handlers", "propagate"):  # to have them restored
        monkeypatch.setattr(logging.getLogger("zoo"), name, getattr(logging.getLogger("zoo"), name))

    def run(*arguments, code=0):
        status, output = main(arguments, tmp_path), "".join(capsys.readouterr())
        assert status == code, output
        return output

    return run


@pytest.mark.parametrize("page", results_pages.PAGES)
def test_the_committed_pages_are_what_the_committed_results_generate(page):
    rows = results.read(CHECKOUT / "docs/results.csv")
    assert results_pages.with_tables(CHECKOUT / page, rows) == (CHECKOUT / page).read_text(encoding="utf-8")


def test_the_demo_runs_once_and_goes_on_where_it_was_interrupted(leaderboard, monkeypatch, tmp_path):
    command = ("demo=true", "model=linear", "work=work")
    assert "1 of 1 runs to do" in leaderboard(*command)
    (job,) = Benchmark.demo(tmp_path / "work/demo").jobs(["linear"], [0, 1, 2])
    rows = results.read(Path("work/demo/results.csv"))
    assert [(row.data, row.mode) for row in rows] == [
        ("demo", "offline"),
        ("demo", "online"),
        ("demo2", "offline"),
    ]
    assert rows[2].sip_deg == round(read_json(job.folder, "away/metrics.json")["test"]["sip_deg"], 4)
    assert "0 of 1 runs to do" in leaderboard(*command) and not Path("docs").exists()

    (job.folder / "away.done").unlink()
    with job._lock(0):
        assert "taken by another process" in leaderboard(*command)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "restored after the test")
    job.run(cli_main)
    assert job.finished() and job.log.read_text().count("$ imu-zoo") == 4


def test_the_jobs_follow_from_the_registry(tmp_path):
    benchmark = Benchmark.demo(tmp_path)
    jobs = benchmark.jobs(["dip", "kinefuse"], [0, 1])
    assert [(job.entry, job.seed, len(job.commands)) for job in jobs] == [
        ("dip", 0, 3),
        ("kinefuse", 0, 1),
        ("dip", 1, 3),
    ]
    (tmp_path / "model").mkdir()
    folders = []
    for text in ("penalty: 1", "penalty: 1\nsummary: words\nrecipes: {paper: {lr: 1}}", "penalty: 2"):
        (tmp_path / "model/mine.yaml").write_text(f"name: mine\n_target_: zoo.models.linear.Linear\n{text}\n")
        with searching([tmp_path]):
            folders.append(benchmark.jobs(["mine"], [0])[0].folder)
    assert folders[0] == folders[1] != folders[2]


def test_new_results_replace_only_their_own_rows():
    earlier = [replace(ROW, entry=entry, seed=seed) for entry in ("a", "b", "c", "gone") for seed in (0, 1)]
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


def test_the_pages_alone_are_made_from_the_csv(leaderboard):
    rows = [replace(ROW, seed=seed, sip_deg=20.0 + seed) for seed in range(3)]
    rows += [replace(ROW, entry="fit", parameters=0, sip_deg=10.0), replace(ROW, data="hdm05", sip_deg=30.0)]
    results.write(Path("docs/results.csv"), rows)
    for page, name in zip(results_pages.PAGES, ("headline", "offline"), strict=True):
        Path(page).write_text(f"before\n<!-- leaderboard: {name} -->\nstale\n<!-- /leaderboard -->\nafter\n")
    leaderboard("only=pages")
    readme, page = (Path(name).read_text("utf-8") for name in results_pages.PAGES)
    assert "| fit | 10.0 | 9.0 |  |  |\n| a | 21.0 ± 1.0 | 9.0 ± 0.0 |  | 30.0 |\n" in readme
    assert readme.startswith("before\n") and readme.endswith("after\n") and "stale" not in readme
    assert "yes (p=0.003)" in page
    with pytest.raises(UserError, match="different 'cmu' data"):
        results_pages.tables([ROW, replace(ROW, entry="b", data_fingerprint="4567")])
    Path("README.md").write_text("no markers")
    assert "must have each table between" in leaderboard("only=pages", code=1)


@given(st.text("a1=+,'\"|_", min_size=1), st.none() | st.floats(0, 1e6))
def test_the_csv_keeps_what_it_is_given(tmp_path, entry, sip):
    rows = [replace(ROW, entry=entry, sip_deg=sip)]
    results.write(tmp_path / "results.csv", rows)
    assert results.read(tmp_path / "results.csv") == rows


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n1,", "\n2,", "format_version is '2'"),
        ("20.0", "high", "line 2: sip_deg is 'high'"),
        (",", ";", "no column"),
    ],
)
def test_a_damaged_csv_is_refused(tmp_path, old, new, message):
    results.write(file := tmp_path / "results.csv", [ROW])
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
