"""The real page in headless Chromium. POPSIM_CHROMIUM names the browser if it is not on PATH."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

import popsim

pytestmark = pytest.mark.browser
LESSON = Path(__file__).parents[2] / "configs" / "papers" / "ecovirtual" / "lesson.yaml"
NAMES = (os.environ.get("POPSIM_CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def expect():
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)  # the first run of a model compiles it
    return expect


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, NAMES)), None)
    assert path, "Install Chromium, or set POPSIM_CHROMIUM."
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-gpu", *QUIET])


@pytest.fixture
def explore(browser, tmp_path):
    """Starts `popsim explore`, and gives its process, its page and the addresses that it loaded."""
    with contextlib.ExitStack() as stack:

        def start(spec):
            command = [sys.executable, "-m", "popsim", "explore", str(spec), "--no-browser"]
            server = stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True)
            )
            stack.callback(server.terminate)
            page, loaded = browser.new_page(viewport={"width": 1280, "height": 720}), []
            stack.callback(page.close)
            page.on("request", lambda request: loaded.append(request.url))
            page.goto(server.stdout.readline().strip())
            return server, page, loaded

        yield start


def drag(page, name, share):
    """Pulls a slider's handle to a share of its track."""
    slider = page.locator(".bk-Slider").filter(
        has=page.get_by_text(re.compile(rf"(^|\(){name}\)?:"))
    )
    track = slider.locator(".noUi-base").bounding_box()
    slider.get_by_role("slider").hover()
    page.mouse.down()
    page.mouse.move(track["x"] + share * track["width"], track["y"], steps=8)
    page.mouse.up()
    return slider.get_by_role("slider")


def test_the_lesson_from_tangent_to_collapse_to_saved_spec(explore, expect, tmp_path):
    _, page, _ = explore(LESSON)
    growth, series = page.get_by_alt_text("growth"), page.get_by_alt_text("series")
    expect(page.get_by_text("final_mean_N = 100")).to_be_visible()
    curve, path = growth.get_attribute("src"), series.get_attribute("src")

    drag(page, "tangent at", 0.3)
    expect(growth).not_to_have_attribute("src", curve)
    assert series.get_attribute("src") == path

    drag(page, "N added in event 1", 0.15)
    drag(page, "number of steps", 0.9)
    threshold = float(drag(page, "a", 0.7).get_attribute("aria-valuenow"))
    expect(page.get_by_text("persists = false")).to_be_visible()
    assert series.get_attribute("src") != path

    page.get_by_role("button", name="Save the spec").click()
    expect(page.get_by_text("Saved lesson-explored.yaml")).to_be_visible()
    saved = popsim.run(tmp_path / "lesson-explored.yaml")
    assert (saved.params["a"], saved.metrics["persists"]) == (threshold, False)


def test_the_figures_fill_the_window_as_it_changes(explore, expect):
    _, page, _ = explore(LESSON)
    figures = page.get_by_alt_text("growth"), page.get_by_alt_text("series")
    for width, height in ((1280, 720), (1900, 500)):
        before = figures[1].get_attribute("src")
        if page.viewport_size["width"] != width:
            page.set_viewport_size({"width": width, "height": height})
            expect(figures[1]).not_to_have_attribute("src", before)
        boxes = [figure.bounding_box() for figure in figures]
        assert sum(box["width"] * box["height"] for box in boxes) > 0.65 * width * height
        assert all(box["x"] + box["width"] <= width for box in boxes)
        assert all(box["y"] + box["height"] <= height for box in boxes)


def test_a_slider_grows_when_it_is_left_at_its_open_end(explore, expect):
    _, page, _ = explore(LESSON)
    expect(page.get_by_alt_text("growth")).to_be_visible()
    expect(drag(page, "a", 1.05)).to_have_attribute("aria-valuemax", "199.0")


def test_the_page_stays_on_this_machine_and_stops_when_asked(explore, expect):
    import psutil

    server, page, loaded = explore(LESSON)
    expect(page.get_by_alt_text("growth")).to_be_visible()
    assert {urlsplit(url).hostname for url in loaded if url[:5] != "data:"} == {"127.0.0.1"}
    sockets = psutil.Process(server.pid).net_connections()
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
    assert page.request.get(page.url.rsplit("/", 1)[0], max_redirects=0).status == 404
    server.send_signal(signal.SIGINT)
    assert server.wait(20) == 130


def test_the_users_text_is_not_markup(explore, expect, tmp_path):
    name = "<i id=mine>a</i> $$x^2$$ </script>"
    params = f"{{r: {{default: 0.5, about: '{name}'}}}}"
    model = f"{{name: '{name}', state: {{N: '{name}'}}, params: {params}, next: {{N: r * N}}}}"
    (tmp_path / "a.yaml").write_text(f"model: {model}\ninitial: {{N: 1}}")
    _, page, _ = explore("a.yaml")
    expect(page.get_by_alt_text("series")).to_be_visible()
    expect(page.get_by_text(name).first).to_be_visible()
    assert page.locator("#mine").count() == 0
