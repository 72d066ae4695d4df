"""The viewer in Chromium. Set ZOO_SCREENSHOTS=DIR to keep a picture of each test's last state."""

import io
import os
import socket
import urllib.request
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from tests.runs import DATA, client, started, wait_for
from tests.viewer.scenes import NASTY, excerpt, scene, walk
from zoo.body.bones import BONES, FROM_SMPL
from zoo.viewer.file import write_viewer
from zoo.viewer.scene import side_by_side

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=60_000)


@pytest.fixture
def page(browser, request):
    """It starts paused, as for people who ask for less motion. No script may fail in it."""
    page = browser.new_page(viewport={"width": 800, "height": 500}, reduced_motion="reduce", has_touch=True)
    page.set_default_timeout(120_000)
    failures = []
    page.on("pageerror", lambda error: failures.append(error))
    yield page
    if folder := os.environ.get("ZOO_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{request.node.name}.png"))
    page.close()
    assert not failures


@pytest.fixture
def show(page, tmp_path):
    def show(shown):
        write_viewer(tmp_path / "a.html", shown)
        page.goto((tmp_path / "a.html").as_uri())
        page.wait_for_selector("#curve[aria-valuenow]")

    asked = []
    page.on("request", lambda request: asked.append(request.url))
    yield show
    assert set(asked) == {(tmp_path / "a.html").as_uri()}


def picture(within):
    """The stage's RGB values from 0 to 1, once it has caught up."""
    stage = within.locator("#stage")
    stage.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return imread(io.BytesIO(stage.screenshot(style="#labels { visibility: hidden }")))[..., :3]


def white(pixels):
    return pixels.min(-1) > 0.6


def blue(pixels):
    return (pixels[..., 2] > np.maximum(0.7, pixels[..., 1])) & (pixels[..., 0] < 0.45)


def red(pixels):
    return (pixels[..., 0] > 0.6) & (pixels[..., 1] < 0.3)


def expect_frame(within, frame):
    expect(within.locator("#curve")).to_have_attribute("aria-valuenow", str(frame))


def test_a_click_on_the_curve_shows_that_frame_in_the_colour_of_its_error(page, show):
    show(scene())
    truth, estimate = np.split(picture(page), 2, axis=1)
    assert white(truth).sum() > 1500 and blue(estimate).sum() > 1500 and not red(estimate).any()
    box = page.locator("#curve").bounding_box()
    page.mouse.click(box["x"] + (52 + box["width"] - 8) / 2, box["y"] + 20)
    expect(page.locator("#labels b").last).to_have_text("15.0 cm")
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] + 10, box["y"] - 50)
    page.mouse.up()
    expect(page.locator("#labels b").last).to_have_text("30.0 cm")
    truth, estimate = np.split(picture(page), 2, axis=1)
    assert white(truth).sum() > 1500 and red(estimate).sum() > 1500 and not blue(estimate).any()


def test_playing_and_the_keys(page, show):
    bent = walk()
    bent[:, 22, 1] += 0.24
    show(scene(excerpt(), excerpt("bent", figures=(bent,), remark="Worst", focus=40, start=61.0)))
    for key, frame in (
        ("End", 90),
        ("ArrowLeft", 89),
        ("Shift+ArrowLeft", 59),
        ("Home", 0),
        ("ArrowDown", 40),
    ):
        page.keyboard.press(key)
        expect_frame(page, frame)
    expect(page.locator("#time")).to_have_text("1:02.33 / 1:04")
    expect(page.locator("#labels b").last).to_have_text("1.0 cm")
    page.select_option("#joint", label="left hand")
    expect(page.locator("#labels b").last).to_have_text("24.0 cm")
    page.select_option("#clip", index=0)
    expect_frame(page, 0)
    page.keyboard.press("]")
    expect(page.locator("#speed")).to_have_value("2")
    page.get_by_label("Play", exact=True).click()
    expect(page.locator("#curve")).not_to_have_attribute("aria-valuenow", "0")
    page.keyboard.press(" ")
    expect(page.locator("#play")).to_have_attribute("aria-label", "Play")


def test_mouse_and_fingers_orbit_and_zoom(page, show):
    def span():
        """The width of the truth's outstretched arms."""
        return np.ptp(white(picture(page)[:, :400]).any(0).nonzero()[0])

    def touch(*steps):
        for kind, *places in steps:
            points = [{"x": x, "y": 200, "id": finger} for finger, x in enumerate(places)]
            session.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})

    show(scene())
    session, start = page.context.new_cdp_session(page), span()
    page.mouse.move(400, 200)
    page.mouse.down()
    page.mouse.move(280, 200)
    page.mouse.up()
    assert span() < 0.5 * start
    touch(("Start", 280), ("Move", 400), ("End",))
    assert span() == pytest.approx(start, abs=2)
    touch(("Start", 300, 400), ("Move", 275, 425), ("End",))
    assert span() == pytest.approx(1.5 * start, rel=0.05)
    page.keyboard.press("r")
    page.mouse.wheel(0, 400)
    assert span() == pytest.approx(0.62 * start, rel=0.05)


def test_models_stand_side_by_side_and_names_stay_text(page, show):
    scenes = {name: scene(excerpt(NASTY[0], 0.1 * number), notes=NASTY) for number, name in enumerate(NASTY)}
    show(replace(side_by_side(scenes, NASTY[0]), subtitle=NASTY[2]))
    page.keyboard.press("End")
    expect(page.locator("#labels b")).to_have_text(["", "0.0 cm", "10.0 cm", "20.0 cm", "30.0 cm"])
    expect(page.locator("#labels span")).to_have_text(["Truth", *NASTY])
    texts = [page.text_content(part) for part in ("#title", "#subtitle", "#clip", "#notes")]
    assert texts == [NASTY[0], NASTY[2], f"{NASTY[0]} · 0:00–0:03", " ".join(NASTY)]  # noqa: RUF001
    assert page.title() == NASTY[0] and page.evaluate("window.hit") is None
    panels = np.split(picture(page), 5, axis=1)
    assert blue(panels[1]).sum() > 500 and red(panels[4]).sum() > 500 and not red(panels[1]).any()


def test_a_long_name_stays_beside_its_colour(page, show):
    show(side_by_side({name: scene(excerpt("walk", 0.1)) for name in ("dip", "dip hidden=8 " * 20)}, "title"))
    dot, name = (page.locator(f"#labels {part}").last.bounding_box() for part in ("i", "span"))
    assert name["y"] < dot["y"] < name["y"] + name["height"]
    assert page.locator("#labels span").nth(1).evaluate("span => span.scrollWidth <= span.clientWidth")


def test_sixteen_joints_without_truth_are_followed_and_the_cut_is_told(page, show):
    track = walk(600)[:, [*FROM_SMPL, 24, 25]] + [900, 0, 0]
    show(scene(excerpt(figures=(track,), truth=None), joints=BONES.names, seconds=3600))
    page.keyboard.press("End")
    expect(page.locator("#notes")).to_contain_text("holds 0:20 of the 60:00 minutes")
    expect(page.locator("#ramp")).to_be_hidden()
    columns = blue(picture(page)).nonzero()[1]
    assert len(columns) > 1500 and columns.mean() == pytest.approx(400, abs=25)


def test_a_damaged_file_says_so(page, tmp_path):
    path = tmp_path / "a.html"
    write_viewer(path, scene())
    path.write_text(path.read_text("utf-8").replace('"data":"e', '"data":"A'), "utf-8")
    page.goto(path.as_uri())
    expect(page.locator("#problem")).to_contain_text("cannot be shown")


@pytest.mark.skipif(not os.environ.get("ZOO_SLOW_TESTS"), reason="starts MLflow's server: ZOO_SLOW_TESTS=1")
def test_inside_mlflows_artifact_page(page, cli):
    cli("evaluate", "ckpt=livepose", *DATA, "pictures=true", "tracking.experiment=viewer")
    experiment = client().get_experiment_by_name("viewer").experiment_id
    run = client().search_runs([experiment])[0].info.run_id
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"http://127.0.0.1:{port}"

    def answers():
        with suppress(OSError):
            return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{address}/health")

    store = ("--backend-store-uri", os.environ["MLFLOW_TRACKING_URI"])
    command = ("-m", "mlflow", "server", "--host", "127.0.0.1", "--port", port, "--workers", 1, *store)
    offline = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
    with started(*command, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false", **offline) as server:
        wait_for(answers, server)
        page.route(lambda url: url.startswith("http") and not url.startswith(address), lambda to: to.abort())
        page.set_viewport_size({"width": 1500, "height": 900})
        page.goto(f"{address}/#/experiments/{experiment}/runs/{run}/artifacts/viewer.html")
        inner = page.frame_locator("iframe[sandbox]")
        expect(inner.locator("#title")).to_have_text("livepose on demo")
        inner.locator("#curve").click()
        expect(inner.locator("#curve")).not_to_have_attribute("aria-valuenow", "0")
        inner.locator("#curve").press("Home")
        expect_frame(inner, 0)
        pixels = picture(inner)
        assert white(pixels).sum() > 1500 and blue(pixels).sum() > 200
