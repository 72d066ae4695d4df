"""What is ranked with what, on records made by hand."""

import csv
import html
import io
import shutil
import subprocess
from dataclasses import replace
from itertools import count

import pytest

from zoo import UserError
from zoo.compare import comparison
from zoo.compare.columns import explain
from zoo.compare.ranking import rank
from zoo.compare.report import as_html
from zoo.compare.runs import Result, Run, Setting
from zoo.core.registry import model_config

CMU = Setting("cmu", "aaaaaaaa", "test", "builtin", "standard", "offline", 0.0, 1)
CLOCK = count()


def trained(model, seed, sip, given=None, setting=CMU, **tags):
    now = next(CLOCK)
    tags = {
        "command": "train",
        "model": model,
        "seed": str(seed),
        "recipe": "bench",
        "parameters": "9",
    } | tags
    tags = {"device": "cpu", "checkpoint_id": f"c{now}", "training_fingerprint": "ffff"} | tags
    tags |= {"mode": "offline", "protocol": "standard", "noise": "0.0"}
    given = {"data.name": "cmu", "recipe.steps": "5", "out": f"runs/{now}", "seed": str(seed)} | (given or {})
    cost = {
        "train_seconds": 20,
        "train_core_seconds": 10,
        "frames_per_second": 3,
        "frames_per_core_second": 6,
    }
    scores = {"sip_deg": sip, "position_cm": 100 - sip, "joint/position_cm/head": sip / 2}
    return Run(f"run{now}", now, tags, given, cost, (Result(setting, scores),))


def evaluated(run, sip, setting=CMU):
    other = trained(run.tags["model"], 0, sip, setting=setting)
    return replace(other, tags=run.tags | {"command": "evaluate"}, parameters={"ckpt": f"file-of-{run.id}"})


def outside(name, sip, files):
    tags = {"command": "evaluate", "predictions": "outside", "model": name, "checkpoint_id": files}
    return replace(trained(name, 0, sip), tags=tags, parameters={}, cost={})


def rows(ranking):
    return [(row.label, row.values("sip_deg")) for row in ranking.rows]


def test_seeds_make_a_row_and_the_mean_ranks():
    runs = [
        trained(model, seed, sip)
        for model, own in {"a": (1, 9), "b": (3, 4)}.items()
        for seed, sip in enumerate(own)
    ]
    (ranking,) = rank(runs, {})
    assert rows(ranking) == [("b", [3, 4]), ("a", [1, 9])]
    assert [row.label for row in rank(runs, {}, "position_cm")[0].rows] == ["a", "b"]
    first = next(csv.DictReader(io.StringIO(comparison.as_csv([ranking]))))
    assert (first["model"], first["seeds"], first["sip_deg"], first["train_time"]) == (
        "b",
        "2",
        "3.5",
        "10.0",
    )
    assert (float(first["sip_deg_std"]), float(first["lead_p"])) == pytest.approx((0.7071, 0.772), abs=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"data": "hdm05"},
        {"fingerprint": "bbbbbbbb"},
        {"split": "val"},
        {"body": "smpl"},
        {"protocol": "core15"},
        {"mode": "online"},
        {"noise": 1.0},
        {"frame_step": 30},
        {"images": True},
        {"sensors": "head,pelvis"},
    ],
)
def test_other_settings_are_ranked_apart_under_other_titles(change):
    newer, older = rank([trained("a", 0, 1), trained("a", 1, 2, setting=replace(CMU, **change))], {})
    assert (rows(newer), rows(older)) == ([("a", [2])], [("a", [1])]) and newer.title != older.title


def test_a_repeated_seed_or_checkpoint_counts_once():
    old, new, other = trained("a", 0, 1), trained("a", 0, 2), trained("a", 1, 3)
    (ranking,) = rank([old, new, other, evaluated(other, 3)], {})
    assert (rows(ranking), ranking.repeats) == ([("a", [2, 3])], 2)


def test_evaluations_are_grouped_as_their_trainings_are():
    runs = [trained("a", seed, 1, {"model.hidden": size}) for size in "48" for seed in (0, 1)]
    online = [evaluated(run, 10 + n, replace(CMU, mode="online")) for n, run in enumerate(runs)]
    assert rows(rank(runs + online, {})[0]) == [("a hidden=4", [10, 11]), ("a hidden=8", [12, 13])]
    assert rows(rank(online[:2], {})[0]) == [(f"a ckpt=file-of-{runs[n].id}", [10 + n]) for n in (0, 1)]


def test_variants_are_named_by_what_differs():
    same = {"model.depth": "2", "recipe.lr": "0.1"}
    runs = [
        trained("a", 0, 1, same),
        trained("a", 0, 2, same | {"recipe.lr": "0.2"}),
        trained("b", 0, 3, same),
    ]
    runs += [trained("b", 0, 4, {"model.depth": "7"}, recipe="quick")]
    runs += [trained("b", 0, 5, same | {"data.train.cmu": "3", "data.train.demo": "1", "data.train.x": "0"})]
    assert comparison.full_labels(rank(runs, {})[0]) == [
        "1. a recipe.lr=0.1, bench, cmu",
        "2. a recipe.lr=0.2, bench, cmu",
        "3. b, bench, cmu",
        "4. b, quick, cmu",
        "5. b, bench, cmu:3+demo:1",
    ]


def test_names_stay_distinct_when_too_much_differs():
    runs = [
        trained("a", 0, 1, {f"model.k{n}": str(value) for n in range(5)} | {"model.z": z})
        for value in (0, 1)
        for z in "xy"
    ]
    assert len({row.label for row in rank(runs, {})[0].rows}) == 4


def test_fine_tunings_are_grouped_by_their_pre_training_and_bear_its_cost():
    first = [trained("a", seed, 50, {"data.name": data}) for data in ("amass", "demo") for seed in (0, 1)]
    second = [trained("a", n % 2, n, init_id=run.tags["checkpoint_id"]) for n, run in enumerate(first)]
    best, next_best, *_ = rank(first + second, {})[0].rows
    assert best.label.startswith("a init=amass#") and next_best.label.startswith("a init=demo#")
    assert (best.values("sip_deg"), best.train_seconds) == ([0, 1], 20)


def test_fine_tunings_of_different_seeds_all_count_under_one_seed_of_their_own():
    first = [trained("a", seed, 50) for seed in range(3)]
    second = [trained("a", 0, n, init_id=run.tags["checkpoint_id"]) for n, run in enumerate(first)]
    (ranking,) = rank(first + second, {})
    assert (ranking.rows[0].values("sip_deg"), ranking.repeats) == ([0, 1, 2], 0)


def test_a_checkpoint_from_elsewhere_has_no_training_time_and_leaves_the_units():
    (ranking,) = rank([trained("a", 0, 1), evaluated(trained("shipped", 0, 2), 2)], {})
    assert ranking.train_on_cores and [row.train_seconds for row in ranking.rows] == [10, None]


@pytest.mark.parametrize("metric", [None, "sip_deg"])
def test_runs_without_the_metric_are_named(metric):
    other = replace(trained("other", 0, 1), tests=(Result(CMU, {"own": 1.0}),))
    (ranking,) = rank([trained("a", 0, 1), other], {}, metric)
    assert "Not ranked, for lack of sip_deg: runs of other." in comparison.remarks(ranking)


def test_an_exact_fit_has_no_recipe_and_needs_one_seed():
    fits = [trained("fit", 0, 1, {"recipe.steps": "0"}, parameters="0", recipe=r) for r in ("quick", "smoke")]
    (ranking,) = rank([*fits, trained("a", 0, 5), trained("a", 1, 5.1)], {"recipe": ["bench"]})
    assert rows(ranking) == [("fit", [1]), ("a", [5, 5.1])] and ranking.lead(0).seeds_only < 0.05


def test_one_gpu_run_puts_the_whole_table_on_the_wall_clock():
    for device, expected in (("cpu", (10, 6)), ("cuda", (20, 3))):
        (ranking,) = rank([trained("a", 0, 1), trained("b", 0, 2, device=device)], {})
        assert {(row.train_seconds, row.frames_per_second) for row in ranking.rows} == {expected}


def test_outside_predictions_are_ranked_marked_and_never_seeds():
    own = trained("dip", 0, 1)
    files = own.tags["checkpoint_id"]
    rankings = rank([own, outside("dip", 9, files), outside("dip", 2, files)], {"recipe": ["bench"]})
    (ranking,), label = rankings, "dip (outside predictions)"
    assert (rows(ranking), ranking.repeats) == ([("dip", [1]), (label, [2])], 1)
    assert ranking.lead(0) == (None, None)
    assert ranking.train_on_cores and ranking.speed_on_cores
    texts = [comparison.as_text(rankings, [], 5), comparison.as_markdown(rankings, [])]
    texts += [comparison.as_latex(rankings), as_html(rankings, [], {}), comparison.full_labels(ranking)[1]]
    assert all(label in text for text in texts)
    lines = csv.DictReader(io.StringIO(comparison.as_csv(rankings)))
    assert [(line["model"], line["predictions"]) for line in lines] == [("dip", ""), ("dip", "outside")]
    (ranking,) = rank([outside("x", 1, "a"), outside("x", 2, "b")], {})
    assert len({row.label for row in ranking.rows}) == 2


def test_a_run_of_the_first_release_had_the_defaults_of_newer_options():
    hidden = {"model.hidden": str(model_config("dip", "bench")["hidden"])}
    defaults = hidden | {"augment.speed": "1.0", "model.unknown": "None", "sensors": "None"}
    runs = [trained("dip", 0, 1, **{"zoo.record_version": "1"}), trained("dip", 1, 2, defaults)]
    runs += [trained("dip", 2, 3, defaults | {"model.hidden": "3"})]
    runs += [trained("dip", 3, 4, defaults | {"model.added": "1"})]
    assert [values for _, values in rows(rank(runs, {})[0])] == [[1, 2], [3], [4]]
    runs = [trained("gone", 0, 1, **{"zoo.record_version": "1"}), trained("gone", 1, 2, {"model.a": "True"})]
    assert rows(rank(runs, {})[0]) == [("gone a=None", [1]), ("gone a=True", [2])]


def test_a_run_of_the_first_release_lacked_what_the_paper_recipe_has_gained():
    runs = [trained("gaip", 0, 1, recipe="paper", **{"zoo.record_version": "1"})]
    runs += [trained("gaip", 1, 2, {"model.pelvis": "aligned"}, recipe="paper")]
    assert rows(rank(runs, {})[0]) == [("gaip pelvis=world", [1]), ("gaip pelvis=aligned", [2])]


def test_trainings_on_other_sensors_are_not_seeds_when_tested_on_the_same():
    runs = [trained("a", 0, 1), trained("a", 1, 2, sensors="head,pelvis")]
    assert rows(rank(runs, {})[0]) == [("a", [1]), ("a training_sensors=head,pelvis", [2])]


def test_a_metric_that_only_some_seeds_have_says_so():
    new = replace(trained("a", 1, 2), tests=(Result(CMU, {"sip_deg": 2, "limb_direction_deg": 7}),))
    (ranking,) = rank([trained("a", 0, 1), new], {})
    heading, (cells,), _ = comparison.ranked_table(ranking)
    assert (heading[3:5], cells[4]) == (["sip_deg", "limb_direction_deg"], "7.00 (1 of 2 seeds)")
    line = next(csv.DictReader(io.StringIO(comparison.as_csv([ranking]))))
    assert line["partial_metrics"] == "limb_direction_deg:1 position_cm:1"


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_every_column_is_explained(device):
    rankings = rank(
        [trained("a", 0, 1, device=device), trained("b", 0, 2, {"data.name": "x"}, recipe="y")], {}
    )
    page = html.unescape(as_html(rankings, [], {}))
    for name in comparison.ranked_table(rankings[0]).heading[1:]:
        assert explain(name) and f"<dt>{name}</dt><dd>{explain(name)}</dd>" in page
    for text in (comparison.as_text(rankings, [], 5), comparison.as_markdown(rankings, [])):
        assert "sip_deg: orientation error" in text and "mpjpe_mm" not in text


def test_the_csv_only_gains_columns():
    assert comparison.as_csv(rank([trained("a", 0, 1)], {})).startswith(
        "format_version,data,fingerprint,split,body,protocol,mode,noise,frame_step,images,ranked_by,rank,"
        "model,label,recipe,trained_on,seeds,sip_deg,sip_deg_std,position_cm,position_cm_std,parameters,"
        "train_time,train_time_unit,speed,speed_unit,lead_p,runs,"
    )


def test_filters():
    runs = [trained("gaip", 0, 1), trained("dip", 0, 2)]
    assert rows(rank(runs, {"model": ["dip"]})[0]) == [("dip", [2])]
    with pytest.raises(UserError, match="Did you mean gaip"):
        rank(runs, {"model": ["gaipp"]})
    with pytest.raises(UserError, match="at once"):
        rank(
            [*runs, evaluated(runs[0], 3, replace(CMU, mode="online"))],
            {"model": ["dip"], "mode": ["online"]},
        )
    with pytest.raises(UserError, match="Did you mean sip_deg"):
        rank(runs, {}, "sip_dg")


def test_seen_subjects_are_pointed_out():
    run = trained("a", 0, 1)
    run = replace(run, tests=(replace(run.tests[0], seen_subjects=2),))
    assert "Row 1. a has seen" in comparison.as_text(rank([run], {}), [], 5)


def test_the_terminal_shows_the_top_and_the_files_everything():
    rankings = rank([trained("a", 0, n, {"model.hidden": str(n)}) for n in range(300)], {})
    text = comparison.as_text(rankings, [], 5)
    assert "hidden=4 " in text and "hidden=5 " not in text and "295 more" in text
    assert "hidden=299" in comparison.as_markdown(rankings, [])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex on PATH")
def test_the_latex_compiles_whatever_the_names(tmp_path):
    letters = "".join(map(chr, [*range(32, 400), *range(0x2010, 0x2030)])) + "Ёж 日本 😀"
    names = ["[1]", "*", "\\input{x}", *(letters[first : first + 40] for first in range(0, len(letters), 40))]
    rankings = rank([trained(name, 0, 1, setting=replace(CMU, data=letters)) for name in names], {})
    head = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\listoftables"
    (tmp_path / "a.tex").write_text(f"{head}\n{comparison.as_latex(rankings)}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "a.tex"]
    for _ in range(2):  # the second reads the caption back
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
        assert done.returncode == 0, done.stdout[-1000:]


def test_names_stay_text_in_the_report(browser, tmp_path):
    names = ["<script>document.title='ran'</script>", '"><img src=x>', "=1+1", "a|b", "50%_x $\\bad$"]
    setting = replace(CMU, data=names[0])
    runs = [trained(name, 0, n, {"model.k": name}, setting) for n, name in enumerate(names)]
    (tmp_path / "report.html").write_text(as_html(rank(runs, {}), names, {}), encoding="utf-8")
    page = browser.new_page()
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator(".ranked td:nth-child(2)").all_text_contents() == names
    assert page.locator("h2").text_content().startswith(names[0])
    assert (page.locator("script").count(), page.locator("img").count()) == (0, 1)
    assert page.evaluate("document.images[0].naturalWidth") > 500
    assert page.locator(".joints td").all_text_contents() == ["0.0", "0.5", "1.0", "1.5", "2.0"]
