"""The views that ``ui`` saves, and what they look like in Chromium."""

import json
import os
from urllib.parse import parse_qs

import pytest

from tests.runs import client
from tests.tracking.records import MARKUP, logged, logged_by_first_release
from zoo.tracking.dashboard import prepare_pages
from zoo.tracking.overview import DESCRIPTION_TAG, SOURCE_TAG
from zoo.tracking.server import free_port, serving
from zoo.tracking.tracker import MlflowTracker


def scores(sip):
    return {"test/sip_deg": sip, "test/angle_deg": 1.0, "test/position_cm": 1.0, "test/spread/sip_deg": 1.0}


def mixed_runs(experiment):
    logged(experiment, "second", scores(20.0))
    old = logged_by_first_release(experiment, "first", scores(9.0))
    logged(experiment, "third", scores(100.0))
    logged(experiment, "camera", {"test/mpjpe_mm": 3.0})
    MlflowTracker(experiment, "failed").close("FAILED")
    return old


def query(page):
    return {key: value for key, (value,) in parse_qs(page.partition("?")[2]).items()}


def test_each_kind_of_run_gets_a_view_with_its_best_run_first():
    number = mixed_runs("mixed").info.experiment_id
    orders = []
    for page in prepare_pages(client(), "mixed", local=True).values():
        tag = (
            client().get_experiment(number).tags["mlflow.sharedViewState." + query(page)["viewStateShareKey"]]
        )
        state = json.loads(json.loads(tag)["state"])
        order = f"{state['orderByKey']} {'ASC' if state['orderByAsc'] else 'DESC'}"
        orders.append([run.info.run_name for run in client().search_runs([number], order_by=[order])])
    camera, imu = orders
    assert camera[0] == "camera" and imu[:3] == ["first", "second", "third"] and len(imu) == 5


def test_old_runs_of_a_local_store_gain_an_overview_and_lose_nothing():
    old = logged_by_first_release("old", "dip", scores(9.0), **{DESCRIPTION_TAG: "mine"})
    other = logged_by_first_release("old", "dip", scores(8.0))
    assert len(prepare_pages(client(), "old", local=False)) == 1
    assert client().get_run(old.info.run_id).data.tags == old.data.tags
    prepare_pages(client(), "old", local=True)
    run = client().get_run(old.info.run_id)
    assert run.data.tags.items() > old.data.tags.items() and run.data.metrics == old.data.metrics
    assert (run.data.tags[SOURCE_TAG], run.inputs.dataset_inputs[0].dataset.name) == ("imu-zoo train", "cmu")
    assert "sip_deg **8.00**" in client().get_run(other.info.run_id).data.tags[DESCRIPTION_TAG]


def test_a_changed_view_is_kept():
    number, key = (
        logged("changed", "dip", scores(1.0)).info.experiment_id,
        "mlflow.sharedViewState.imu-zoo-imu",
    )
    prepare_pages(client(), "changed", local=True)
    assert key in client().get_experiment(number).tags
    client().set_experiment_tag(number, key, "{}")
    prepare_pages(client(), "changed", local=True)
    assert client().get_experiment(number).tags[key] == "{}"


def test_a_store_that_refuses_the_view_still_gets_a_sorted_link(monkeypatch):
    logged("read-only", "dip", scores(1.0))
    store = client()
    monkeypatch.setattr(store, "set_experiment_tag", lambda *arguments: 1 / 0)
    (page,) = prepare_pages(store, "read-only", local=False).values()
    assert query(page).items() >= {"orderByKey": "metrics.`test/sip_deg`", "orderByAsc": "true"}.items()


@pytest.mark.skipif(not os.environ.get("ZOO_SLOW_TESTS"), reason="starts MLflow's server: ZOO_SLOW_TESTS=1")
def test_the_link_shows_the_scores_on_a_laptop_screen(browser):
    from playwright.sync_api import expect

    mixed_runs("browser")
    odd = logged("browser", MARKUP, {}, command="evaluate", predictions="outside").info
    link = prepare_pages(client(), "browser", local=True)["IMU entries by SIP error"]
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(120_000)
    with serving(free_port(None)) as server:
        page.route(lambda url: not url.startswith(server.address), lambda route: route.abort())
        page.goto(f"{server.address}/{link}")
        for place, name in enumerate(["first", "second", "third"]):
            expect(page.locator(f'[row-index="{place}"]', has_text=name).first).to_be_visible(timeout=120_000)
        for key in ("sip_deg", "angle_deg", "position_cm"):
            heading = page.locator(".ag-header-cell", has_text=f"test/{key}")
            expect(heading).to_be_in_viewport(ratio=0.99, timeout=60_000)
        page.goto(f"{server.address}/#/experiments/{odd.experiment_id}/runs/{odd.run_id}")
        paragraph = page.locator("p", has_text="Outside predictions of")
        assert MARKUP in paragraph.text_content()
        assert paragraph.evaluate("p => [...p.querySelectorAll('*')].map(e => e.tagName)") == ["CODE"]
